"""From a problem to a model."""

import time
from typing import Any

from hpcfem.api.spherical_model import SphericalModel
from hpcfem.assembly.job import Job
from hpcfem.density.analytic import Hernquist
from hpcfem.equilibrium.component import Component
from hpcfem.errors import located
from hpcfem.geometry.sphere.nodal.geometry import solve_nodal
from hpcfem.geometry.sphere.smooth.geometry import solve_smooth
from hpcfem.numerics.jit import cache_folder
from hpcfem.parallel.resources import peak_memory
from hpcfem.parallel.world import World
from hpcfem.request.controls import CONTROLS, refuse_controls
from hpcfem.request.problem import Problem, Tracer
from hpcfem.request.settings import Settings, validated


def warm_up(world: World, *, everywhere: bool = True) -> None:
    """Build tiny models on one rank a node, which fills the kernel cache, and then on the others, which read it."""
    folder = cache_folder()
    is_first, is_cold = world.node_mates()[0] == world.rank, folder is not None and not (folder / "warm").exists()
    for turn in (is_first and (is_cold or everywhere), not is_first and everywhere):
        for method in ("smooth", "nodal") if turn else ():
            settings = validated(Settings, {"solver": {"method": method, "nearest": True}, "mesh": {"shells": 20}})
            build_model(Problem((Tracer(Hernquist()),), settings=settings), Job())
        if turn and folder is not None:
            (folder / "warm").touch()
        world.wait()


def _sphere(problem: Problem, tracer: Tracer, job: Job) -> Component:
    settings = problem.settings
    with job.world.shared_failure(), located(problem.place(tracer) * (len(problem.tracers) == 1)):
        refuse_controls(tracer, CONTROLS[1:], "a sphere", "Remove it; hpcfem sample --spin makes a sphere rotate.")
        target = problem.target(tracer)
        _ = target.grid
    return (solve_smooth if settings.solver.method == "smooth" else solve_nodal)(target, settings, job)


def build_component(problem: Problem, tracer: Tracer, job: Job) -> Component:
    with located(problem.place(tracer) if len(problem.tracers) > 1 else ""):
        if problem.is_spherical:
            return _sphere(problem, tracer, job)
        from hpcfem.geometry.disc.df import solve_disc
        from hpcfem.geometry.flattened.geometry import solve_flattened

        return (solve_disc if tracer.profile.symmetry == "disc" else solve_flattened)(problem, tracer, job)


def build_model(problem: Problem, job: Job) -> Any:
    """Collective. Every rank gets the model."""
    start = time.perf_counter()
    job.distributed = problem.settings.solver.distributed
    if job.world.size > 1:
        warm_up(job.world, everywhere=False)
    components = {tracer.name: build_component(problem, tracer, job) for tracer in problem.tracers}
    seconds = {"assembly": 0.0, "gather": 0.0, "solve": 0.0, **job.seconds, "total": time.perf_counter() - start}
    run = {
        "ranks": job.world.size,
        "threads": job.threads[0],
        "distributed": job.was_distributed,
        "seconds": seconds,
        "peak_bytes": job.world.collect(peak_memory()),
        "notes": problem.remarks("notes"),
        "cautions": problem.remarks("cautions"),
    }
    if problem.is_spherical:
        return SphericalModel(problem.potential, components, problem.units, problem.text, run)
    from hpcfem.api.flattened_model import FlattenedModel
    from hpcfem.potential.total import gravity_of

    return FlattenedModel(gravity_of(problem), components, problem.units, problem.text, run)
