"""What a run will take, found from its masks without assembling anything."""

import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypedDict

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import peak_bytes, size_text
from hpcfem.assembly.plan import make_plan
from hpcfem.equilibrium.search import first_mesh, tracers_to_build
from hpcfem.errors import no_effect
from hpcfem.geometry.base import Mesh
from hpcfem.geometry.registry import suitable_geometries
from hpcfem.parallel.nodes import Nodes, Placement, cluster_nodes, place
from hpcfem.request.problem import Problem

_MIB = 2**20
_SECONDS_PER_NANOSECOND = 1e-9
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


def _estimate(
    mesh: Mesh, ranks: int, uses_petsc: bool, distributed: bool | None, nodes: Nodes
) -> tuple[MatrixEstimate, _Needs]:
    discretisation = mesh.discretisation
    demand = mesh.objective.demand(mesh.rows)
    plan = make_plan(discretisation, ranks)
    if distributed is None:
        distributed = _MEMORY_MARGIN * max(peak_bytes(plan, demand, petsc=True, distributed=False)) > nodes.memory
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


def _placement(needs: Sequence[_Needs], ranks: int, nodes: Nodes) -> Placement:
    """The matrices come one after another, so each rank needs the memory of its largest share."""
    by_matrix = [each.bytes_by_rank for each in needs] or [[_BARE_RANK_BYTES] * ranks]
    return place([_MEMORY_MARGIN * max(sizes) for sizes in zip(*by_matrix, strict=True)], nodes)


def _sbatch_line(needs: Sequence[_Needs], ranks: int, placement: Placement, arguments: Sequence[str]) -> str:
    options = [f"--ntasks={ranks}", f"--nodes={placement.nodes}"]
    if placement.nodes > 1:
        options.append(f"--ntasks-per-node={placement.ranks_per_node}")
    minutes = _START_MINUTES + math.ceil(_TIME_MARGIN * sum(each.seconds for each in needs) / 60)
    options += [f"--mem={math.ceil(placement.memory / _MIB)}M", f"--time={minutes}"]
    if any(each.is_distributed for each in needs):
        arguments = [*arguments, "--set", "solver.distributed=true"]
    return shlex.join(["sbatch", *options, "slurm/model.sbatch", *arguments])


def _misfits(placement: Placement, nodes: Nodes) -> Iterator[str]:
    """Why sbatch may refuse the line."""
    if placement.memory > nodes.memory:
        whose = "most nodes have" if nodes.count is None else "a node of this partition has"
        yield (
            f"one rank asks for {size_text(placement.memory)}, which is more than {whose}. "
            "Choose a partition with large nodes, or a coarser mesh."
        )
    elif nodes.count is not None and placement.nodes > nodes.count:
        yield (
            f"the job asks for {placement.nodes} nodes of {nodes.cpus} CPUs, and this partition has {nodes.count}. "
            "Lower --ranks, or name another partition in SBATCH_PARTITION."
        )


def _unread_keys(problem: Problem) -> list[str]:
    """The given keys that no geometry would read. A run may find more, once it knows which geometry serves."""
    read: set[str] = set()
    for tracer in tracers_to_build(problem):
        for geometry in suitable_geometries(problem, tracer):
            read.update(geometry.keys_read(problem, tracer))
    return [key for key in problem.settings.given_keys() if key not in read]


def dry_run(problem: Problem, ranks: int, uses_petsc: bool, arguments: Sequence[str]) -> DryRun:
    """The first matrix of each tracer that needs one. `arguments` are those that the job script should get."""
    nodes = cluster_nodes()
    distributed = problem.settings.solver.distributed
    estimates = {}
    needs = []
    for tracer in tracers_to_build(problem):
        mesh = first_mesh(problem, tracer, Job())
        if mesh is not None:
            estimates[tracer.name], own_needs = _estimate(mesh, ranks, uses_petsc, distributed, nodes)
            needs.append(own_needs)
    placement = _placement(needs, ranks, nodes)
    return DryRun(
        ranks=ranks,
        tracers=estimates,
        may_refine=problem.settings.may_refine and bool(estimates),
        sbatch=_sbatch_line(needs, ranks, placement, arguments),
        cautions=[*problem.cautions, *map(no_effect, _unread_keys(problem)), *_misfits(placement, nodes)],
    )
