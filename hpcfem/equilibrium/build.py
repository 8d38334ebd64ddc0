"""From a problem to a finished model."""

import time

from hpcfem.assembly.job import Job
from hpcfem.density.analytic import Hernquist
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.response import with_response
from hpcfem.equilibrium.rotation_curves import rotation_curves
from hpcfem.equilibrium.search import tracers_to_build
from hpcfem.equilibrium.sources import sources_of
from hpcfem.equilibrium.summary import Summary
from hpcfem.equilibrium.verdict import build_components
from hpcfem.errors import located, no_effect
from hpcfem.numerics.jit import cache_folder
from hpcfem.parallel.resources import peak_memory
from hpcfem.parallel.world import World
from hpcfem.request.problem import Problem
from hpcfem.request.sections import validated
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer


def _build_tiny_models() -> None:
    for method in ("smooth", "nodal"):
        settings = validated(Settings, {"solver": {"method": method, "nearest": True}, "mesh": {"shells": 20}})
        build_model(Problem((Tracer(Hernquist()),), settings=settings), Job())


def warm_up(world: World, *, everywhere: bool = True) -> None:
    """Fill the kernel cache from one rank a node; and, if `everywhere`, read it on the others. Collective."""
    folder = cache_folder()
    is_first_on_node = world.node_mates()[0] == world.rank
    is_cold = folder is not None and not (folder / "warm").exists()
    if is_first_on_node and (is_cold or everywhere):
        _build_tiny_models()
        if folder is not None:
            (folder / "warm").touch()
    world.wait()
    if everywhere and not is_first_on_node:
        _build_tiny_models()
    world.wait()


def _withdraw_keys_in_use(problem: Problem, components: dict[str, Component]) -> None:
    """Withdraw the caution on any key that one tracer ignores and another reads."""
    for caution in map(no_effect, problem.settings.given_keys()):
        ignoring = [each.figures["cautions"] for each in components.values() if caution in each.figures["cautions"]]
        if len(ignoring) < len(tracers_to_build(problem)):
            for cautions in ignoring:
                cautions.remove(caution)


def build_model(problem: Problem, job: Job) -> Equilibrium:
    """Collective. Every rank gets the model."""
    start = time.perf_counter()
    job.distributed = problem.settings.solver.distributed
    if job.world.size > 1:
        warm_up(job.world, everywhere=False)
    with job.world.shared_failure():
        _ = problem.potential  # A fault in it shows here, on every rank.
    problem, flattening = with_response(problem, job)
    potential = problem.potential
    components: dict[str, Component] = {}
    for tracer in tracers_to_build(problem):
        with located(problem.place(tracer) if len(problem.tracers) > 1 else ""), job.within(tracer.name):
            components |= build_components(problem, tracer, job)
    _withdraw_keys_in_use(problem, components)
    components = {tracer.name: components[tracer.name] for tracer in problem.tracers}
    sources = sources_of(problem, rotation_curves(problem, components, flattening))
    run = Summary(
        ranks=job.world.size,
        threads=job.threads.shared,
        distributed=job.was_distributed,
        seconds={"assembly": 0.0, "gather": 0.0, "solve": 0.0, **job.seconds, "total": time.perf_counter() - start},
        peak_bytes=job.world.collect(peak_memory()),
        notes=problem.notes,
        cautions=problem.cautions,
    )
    if job.distributed and not job.was_distributed:  # There is one rank, or no matrix.
        run["cautions"].append(no_effect("solver.distributed"))
    return Equilibrium(potential, components, problem.units, problem.text, run, sources)
