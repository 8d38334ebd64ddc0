"""How much memory a model will take, known before anything large is allocated."""

from dataclasses import dataclass

from hpcfem.assembly.plan import Plan
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import FLOAT_BYTES
from hpcfem.parallel.matrices import SPARSE_ENTRY_BYTES
from hpcfem.parallel.resources import node_memory, process_memory
from hpcfem.parallel.world import MESSAGE_BYTES, SOLVER_RANK, World

# Python with its libraries, and what PETSc adds to that.
_INTERPRETER_BYTES = 2.1e8
_PETSC_BYTES = 2e7
# The mask, costs and bands.
_PLAN_BYTES_PER_COEFFICIENT = 100
# The solver's vectors.
_SOLVER_BYTES_PER_COEFFICIENT = 100
# Tiles hold some zeros beside the bands.
_TILE_PADDING = 1.15
# The copies that are allowed for: of a piece that is being gathered, and of the solver's Hessian.
_GATHER_COPIES = 3
_HESSIAN_COPIES = 5
# The batches that two threads hold while the last is added.
_BATCHES_AT_ONCE = 3
# Before there is a plan, this many doubles are allowed for each pair of test functions.
_DOUBLES_PER_TEST_PAIR = 14
# Orbits reach about a quarter of the (coefficient, test function) pairs, each with three moments.
_MATRIX_BYTES_PER_PAIR = 3 * SPARSE_ENTRY_BYTES / 4
# Below this the machine is not asked, which saves small models the time.
_SURELY_FREE = 6e8


@dataclass(frozen=True)
class Demand:
    """What the solver will need: its rows, and the bytes for each (row, coefficient) if it works on a dense matrix."""

    constraints: int
    dense_bytes: int = 0
    separable: bool = True


def size_text(size: float) -> str:
    """A number of bytes in MiB, GiB or TiB."""
    for unit, scale in (("TiB", 2**40), ("GiB", 2**30)):
        count = size / scale
        if count >= 999:  # Three figures would need an exponent.
            return f"{count:,.0f} {unit}"
        if count >= 1:
            return f"{count:.3g} {unit}"
    return f"{size / 2**20:.0f} MiB"


def _entry_bytes(plan: Plan) -> int:
    return FLOAT_BYTES if plan.dense else SPARSE_ENTRY_BYTES


def _solving_bytes(plan: Plan, demand: Demand, held: int) -> float:
    """What a rank needs to solve with `held` entries of the moment matrix."""
    if not held:
        return 0
    coefficients, columns = plan.shape
    tile_bytes_per_entry = FLOAT_BYTES * _TILE_PADDING * demand.constraints / columns
    matrices = held * (_entry_bytes(plan) + tile_bytes_per_entry)
    dense_copies = demand.dense_bytes * demand.constraints * coefficients
    squares = FLOAT_BYTES * (_HESSIAN_COPIES * demand.constraints**2 + columns * min(columns, coefficients))
    return matrices + dense_copies + squares + _SOLVER_BYTES_PER_COEFFICIENT * coefficients


def peak_bytes(plan: Plan, demand: Demand, *, petsc: bool, distributed: bool) -> list[float]:
    """Each rank's peak, which comes while it assembles, gathers or solves."""
    coefficients, _ = plan.shape
    entry_bytes = _entry_bytes(plan)
    base = _INTERPRETER_BYTES + _PLAN_BYTES_PER_COEFFICIENT * coefficients
    if petsc:
        base += _PETSC_BYTES
    peaks = []
    for rank, share in enumerate(plan.shares):
        # The entries that the rank assembles, and those that it holds for the solve.
        assembled = plan.entries(share.touched)
        if distributed:
            held = assembled
        elif rank == SOLVER_RANK:
            held = plan.bands.entries
        else:
            held = 0
        block = assembled * entry_bytes
        stages = [block, _solving_bytes(plan, demand, held)]
        if plan.overhang + 1 == coefficients:  # Each batch, too, is then a whole matrix.
            stages.append((1 + _BATCHES_AT_ONCE) * block)
        if petsc:
            copying_to_petsc = 2 * block
            gathering = block + FLOAT_BYTES * held + min(_GATHER_COPIES * held * entry_bytes, MESSAGE_BYTES)
            stages += [copying_to_petsc, gathering]
        peaks.append(base + max(stages))
    return peaks


def _refusal(needed: float, available: float, place: str, about: str = "about") -> InputError:
    return InputError(
        f"this mesh needs {about} {size_text(needed)} of memory {place}, but {size_text(available)} is available. "
        "Lower mesh.shells or mesh.actions, or run on more nodes."
    )


def check_mesh_size(coefficients: int, tests: int, world: World) -> None:
    """Refuse a mesh that is too large even to be planned. Not collective."""
    planning = _PLAN_BYTES_PER_COEFFICIENT * coefficients + FLOAT_BYTES * _DOUBLES_PER_TEST_PAIR * tests**2
    if planning <= _SURELY_FREE:
        return
    available = min(node_memory(), process_memory())
    if planning > available:
        matrix = coefficients * tests * _MATRIX_BYTES_PER_PAIR
        raise _refusal(planning + matrix / world.size, available, "on each rank", "at least")


def _shortage(peaks: list[float], world: World) -> InputError | None:
    """The error to raise if any node is short of memory. Collective."""
    if sum(peaks) < _SURELY_FREE * len(peaks):
        return None
    needed = sum(peaks[rank] for rank in world.node_mates())
    available = node_memory()
    error = None
    if peaks[world.rank] > process_memory():
        error = _refusal(peaks[world.rank], process_memory(), "in one process")
    elif needed - _INTERPRETER_BYTES > available:  # This interpreter already has its memory.
        error = _refusal(needed, available, "on one node")
    return next(filter(None, world.collect(error)), None)


def choose_route(plan: Plan, demand: Demand, world: World, distributed: bool | None) -> bool:
    """Whether to solve on all ranks. Refuses a problem that fits in neither way. Collective."""
    if distributed and not demand.separable:
        raise InputError(
            "solver.distributed needs the dual solver, which takes a positive diagonal objective.quadratic and only "
            "exact constraints. Give it those, or remove solver.distributed."
        )
    if not demand.separable or world.size == 1:
        routes = [False]
    elif distributed is None:
        routes = [False, True]
    else:
        routes = [distributed]
    for on_all_ranks in routes:
        peaks = peak_bytes(plan, demand, petsc=world.comm is not None, distributed=on_all_ranks)
        shortage = _shortage(peaks, world)
        if shortage is None:
            return on_all_ranks
    assert shortage is not None
    raise shortage
