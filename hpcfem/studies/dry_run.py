"""What a run will take, found from its masks without assembling anything."""

import math
import shlex
from typing import Any

from hpcfem.assembly.discretisation import Discretisation
from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import Demand, peak_bytes, size_text
from hpcfem.assembly.plan import make_plan
from hpcfem.equilibrium.search import first_mesh
from hpcfem.request.problem import Problem

# Beyond this a distributed solve is suggested, as few nodes would hold the gathered matrix.
_LARGE_NODE = 200 * 2**30
_SECONDS_PER_ENTRY = 3e-7


def _estimate(mesh: Discretisation, demand: Demand, ranks: int, petsc: bool, distributed: bool | None) -> dict:
    plan = make_plan(mesh, ranks)
    if distributed is None:
        distributed = max(peak_bytes(plan, demand, petsc=True, distributed=False)) > _LARGE_NODE
    distributed = distributed and demand.separable and ranks > 1
    slowest = max(plan.cost([share.elements]) for share in plan.shares)
    return {
        "unknowns": plan.shape[0],
        "constraints": demand.constraints,
        "pairs": mesh.mask.pairs,
        "skipped_pairs": len(plan.costs) * math.prod(mesh.tests.element_shape) - mesh.mask.pairs,
        "nonzeros": plan.bands.entries,
        "distributed": distributed,
        "peak_bytes": [round(size) for size in peak_bytes(plan, demand, petsc=petsc, distributed=distributed)],
        "job_bytes": [round(size) for size in peak_bytes(plan, demand, petsc=True, distributed=distributed)],
        "assembly_seconds": slowest / 1e9,
        "imbalance": slowest * ranks / plan.costs.sum() - 1,
    }


def _sbatch_line(matrices: list[dict], ranks: int, arguments: list[str]) -> str:
    """A quarter more memory than predicted, and three times the time."""
    smallest: dict = {"job_bytes": [5e8] * ranks, "distributed": False}
    largest = max(matrices, key=lambda each: each["job_bytes"][0], default=smallest)
    if largest["distributed"]:
        memory = [f"--mem-per-cpu={math.ceil(1.25 * max(largest['job_bytes']) / 2**20)}M"]
        arguments = [*arguments, "--set", "solver.distributed=true"]
    else:
        memory = ["--nodes=1", f"--mem={math.ceil(1.25 * sum(largest['job_bytes']) / 2**20)}M"]
    seconds = sum(each["assembly_seconds"] + _SECONDS_PER_ENTRY * each["nonzeros"] for each in matrices)
    words = ["sbatch", f"--ntasks={ranks}", *memory, f"--time={5 + math.ceil(3 * seconds / 60)}", "slurm/model.sbatch"]
    return shlex.join([*words, *arguments])


def dry_run(problem: Problem, ranks: int, petsc: bool, arguments: list[str]) -> dict[str, Any]:
    """The first matrix of each tracer that needs one. `arguments` are those that the job script should get."""
    tracers = {}
    for tracer in problem.tracers:
        mesh = first_mesh(problem, tracer, Job())
        if mesh is not None:
            demand = mesh.objective.demand(mesh.rows)
            tracers[tracer.name] = _estimate(
                mesh.discretisation, demand, ranks, petsc, problem.settings.solver.distributed
            )
    sbatch = _sbatch_line(list(tracers.values()), ranks, arguments)
    for estimate in tracers.values():
        del estimate["job_bytes"]
    refines = problem.settings.solver.method == "smooth" and not problem.settings.mesh.is_fixed
    return {"ranks": ranks, "tracers": tracers, "may_refine": refines and bool(tracers), "sbatch": sbatch}


def describe_dry_run(report: dict[str, Any]) -> str:
    rows = [] if report["tracers"] else [("matrices", "none: every DF follows from an Abel inversion")]
    for name, each in report["tracers"].items():
        solver, *others = each["peak_bytes"]
        memory = f"{size_text(solver)} on the solver rank"
        if others:
            memory += f", up to {size_text(max(others))} on each other rank, {size_text(solver + sum(others))} in all"
        rows += [
            (name, f"{each['unknowns']:,} unknowns, {each['constraints']:,} constraints"),
            ("  pairs", f"{each['pairs']:,} visited, {each['skipped_pairs']:,} skipped"),
            ("  non-zeros", f"{each['nonzeros']:,}"),
            ("  memory", memory + " (distributed solve)" * each["distributed"]),
            ("  assembly", f"roughly {each['assembly_seconds']:.2g} s on {report['ranks']} × 1 thread"),
        ]
    rows += [("note", "this is the first mesh; finer ones may follow if it misses the tolerance")] * report[
        "may_refine"
    ]
    return "\n".join(f"{label:<12} {text}" for label, text in [*rows, ("submit", report["sbatch"])])
