"""What a run will take, found from its masks without assembling anything."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import peak_bytes
from hpcfem.assembly.plan import make_plan
from hpcfem.equilibrium.search import first_mesh
from hpcfem.errors import no_effect
from hpcfem.geometry.base import Mesh
from hpcfem.geometry.registry import suitable_geometries
from hpcfem.request.problem import Problem

_MIB = 2**20
_SECONDS_PER_NANOSECOND = 1e-9
# Beyond this a distributed solve is suggested, as few nodes would hold the gathered matrix.
_LARGE_NODE_BYTES = 200 * 2**30
# Roughly what the solver takes for each entry of the matrix.
_SOLVER_SECONDS_PER_ENTRY = 3e-7
# A job asks for these multiples of the predictions, and for time to start up and to compile.
_MEMORY_MARGIN = 1.25
_TIME_MARGIN = 3
_START_MINUTES = 5
# Ample for a rank that holds no matrix.
_BARE_RANK_BYTES = 500_000_000


class MatrixEstimate(TypedDict):
    """`imbalance` is the slowest rank's excess over the mean, as a fraction of it."""

    unknowns: int
    constraints: int
    pairs: int
    skipped_pairs: int
    nonzeros: int
    distributed: bool
    peak_bytes: list[int]
    assembly_seconds: float
    imbalance: float


class DryRun(TypedDict):
    """The keys that `hpcfem run --dry-run --json` prints."""

    ranks: int
    tracers: dict[str, MatrixEstimate]
    may_refine: bool
    sbatch: str
    cautions: list[str]


@dataclass(frozen=True)
class _Needs:
    """What a batch job needs for one matrix. It goes through PETSc even on one rank."""

    bytes_by_rank: list[int]
    is_distributed: bool = False
    seconds: float = 0.0


def _estimate(mesh: Mesh, ranks: int, uses_petsc: bool, distributed: bool | None) -> tuple[MatrixEstimate, _Needs]:
    discretisation = mesh.discretisation
    demand = mesh.objective.demand(mesh.rows)
    plan = make_plan(discretisation, ranks)
    if distributed is None:
        distributed = max(peak_bytes(plan, demand, petsc=True, distributed=False)) > _LARGE_NODE_BYTES
    is_distributed = distributed and demand.separable and ranks > 1

    def peaks(*, petsc: bool) -> list[int]:
        return [round(size) for size in peak_bytes(plan, demand, petsc=petsc, distributed=is_distributed)]

    all_pairs = len(plan.costs) * math.prod(discretisation.tests.element_shape)
    slowest_cost = max(plan.cost([share.elements]) for share in plan.shares)
    mean_cost = plan.costs.sum() / ranks
    unknowns, _ = plan.shape
    estimate = MatrixEstimate(
        unknowns=unknowns,
        constraints=demand.constraints,
        pairs=discretisation.mask.pairs,
        skipped_pairs=all_pairs - discretisation.mask.pairs,
        nonzeros=plan.bands.entries,
        distributed=is_distributed,
        peak_bytes=peaks(petsc=uses_petsc),
        assembly_seconds=slowest_cost * _SECONDS_PER_NANOSECOND,
        imbalance=slowest_cost / mean_cost - 1,
    )
    seconds = estimate["assembly_seconds"] + _SOLVER_SECONDS_PER_ENTRY * plan.bands.entries
    return estimate, _Needs(peaks(petsc=True), is_distributed, seconds)


def _memory_text(size: float) -> str:
    return f"{math.ceil(_MEMORY_MARGIN * size / _MIB)}M"


def _sbatch_line(needs: Sequence[_Needs], ranks: int, arguments: Sequence[str]) -> str:
    """The matrices come one after another, so the job needs the memory of the largest and the time of all."""
    largest = max(needs, key=lambda each: max(each.bytes_by_rank), default=_Needs([_BARE_RANK_BYTES] * ranks))
    if largest.is_distributed:
        memory = [f"--mem-per-cpu={_memory_text(max(largest.bytes_by_rank))}"]
        arguments = [*arguments, "--set", "solver.distributed=true"]
    else:
        memory = ["--nodes=1", f"--mem={_memory_text(sum(largest.bytes_by_rank))}"]
    minutes = _START_MINUTES + math.ceil(_TIME_MARGIN * sum(each.seconds for each in needs) / 60)
    return shlex.join(["sbatch", f"--ntasks={ranks}", *memory, f"--time={minutes}", "slurm/model.sbatch", *arguments])


def _unread_keys(problem: Problem) -> list[str]:
    """The given keys that no geometry would read. A run may find more, once it knows which geometry serves."""
    read: set[str] = set()
    for tracer in problem.tracers:
        for geometry in suitable_geometries(problem, tracer):
            read.update(geometry.keys_read(problem, tracer))
    return [key for key in problem.settings.given_keys() if key not in read]


def dry_run(problem: Problem, ranks: int, uses_petsc: bool, arguments: Sequence[str]) -> DryRun:
    """The first matrix of each tracer that needs one. `arguments` are those that the job script should get."""
    estimates = {}
    needs = []
    for tracer in problem.tracers:
        mesh = first_mesh(problem, tracer, Job())
        if mesh is not None:
            estimates[tracer.name], own_needs = _estimate(mesh, ranks, uses_petsc, problem.settings.solver.distributed)
            needs.append(own_needs)
    return DryRun(
        ranks=ranks,
        tracers=estimates,
        may_refine=problem.settings.may_refine and bool(estimates),
        sbatch=_sbatch_line(needs, ranks, arguments),
        cautions=[*problem.cautions, *map(no_effect, _unread_keys(problem))],
    )
