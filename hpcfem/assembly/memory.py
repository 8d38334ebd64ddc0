"""How much memory a model will take, known before anything large is allocated."""

from dataclasses import dataclass

from hpcfem.assembly.plan import Plan
from hpcfem.errors import InputError
from hpcfem.parallel.resources import node_memory, process_memory
from hpcfem.parallel.world import MESSAGE_BYTES, World

_INTERPRETER, _PETSC = 2.1e8, 2e7
# The mask, costs and bands; and the solver's vectors.
_BYTES_PER_COEFFICIENT, _SOLVER_BYTES_PER_COEFFICIENT = 100, 100
# Below this the machine is not asked, which saves small models the time.
_SURELY_FREE = 6e8


@dataclass(frozen=True)
class Demand:
    """What the solver will need: its rows, and the bytes for each (row, coefficient) if it works on a dense matrix."""

    constraints: int
    dense_bytes: int = 0
    separable: bool = True


def size_text(size: float) -> str:
    for unit, scale in (("TiB", 2**40), ("GiB", 2**30)):
        if size >= scale:
            return f"{size / scale:.3g} {unit}" if size < 999 * scale else f"{size / scale:,.0f} {unit}"
    return f"{size / 2**20:.0f} MiB"


def peak_bytes(plan: Plan, demand: Demand, *, petsc: bool, distributed: bool) -> list[float]:
    """Each rank's peak. Rank 0 is the solver rank."""
    unknowns, columns = plan.shape
    stored = 8 if plan.dense else 12
    base = _INTERPRETER + _PETSC * petsc + _BYTES_PER_COEFFICIENT * unknowns
    peaks = []
    for rank, share in enumerate(plan.shares):
        entries = plan.entries(share.touched)
        assembling = entries * stored * (2 if petsc else 1)
        held = entries if distributed else plan.bands.entries * (rank == 0)
        gathering = entries * stored + 8 * held + min(held * 3 * stored, MESSAGE_BYTES) if petsc else 0
        # Tiles hold some zeros beside the bands.
        solving = held * (stored + 8 * 1.15 * demand.constraints / columns)
        if held:
            solving += demand.dense_bytes * demand.constraints * unknowns + 8 * (5 * demand.constraints**2 + columns**2)
            solving += _SOLVER_BYTES_PER_COEFFICIENT * unknowns
        peaks.append(base + max(assembling, gathering, solving))
    return peaks


def _refusal(needed: float, available: float, place: str, about: str = "about") -> InputError:
    return InputError(
        f"this mesh needs {about} {size_text(needed)} of memory {place}, but {size_text(available)} is available. "
        "Lower mesh.shells or mesh.actions, or run on more nodes."
    )


def check_mesh_size(coefficients: int, tests: int, world: World) -> None:
    """Refuse a mesh that is too large even to be planned. Not collective."""
    planning = _BYTES_PER_COEFFICIENT * coefficients + 8 * 14 * tests**2
    if planning > _SURELY_FREE and planning > (available := min(node_memory(), process_memory())):
        # Orbits reach about a quarter of the entries, for three moments of twelve bytes.
        raise _refusal(planning + coefficients * tests * 9 / world.size, available, "on each rank", "at least")


def _shortage(peaks: list[float], world: World) -> InputError | None:
    """The error to raise if any node is short of memory. Collective."""
    if sum(peaks) < _SURELY_FREE * len(peaks):
        return None
    needed, error = sum(peaks[rank] for rank in world.node_mates()), None
    if peaks[world.rank] > process_memory():
        error = _refusal(peaks[world.rank], process_memory(), "in one process")
    elif needed - _INTERPRETER > (available := node_memory()):
        error = _refusal(needed, available, "on one node")
    return next(filter(None, world.collect(error)), None)


def choose_route(plan: Plan, demand: Demand, world: World, distributed: bool | None) -> bool:
    """Whether to solve on all ranks. Refuses a problem that fits in neither way. Collective."""
    if distributed and not demand.separable:
        raise InputError(
            "solver.distributed needs the dual solver, which takes a positive diagonal objective.quadratic and only "
            "exact constraints. Give it those, or remove solver.distributed."
        )
    can_spread = demand.separable and world.size > 1
    for route in (False, True) if distributed is None and can_spread else (bool(distributed) and can_spread,):
        shortage = _shortage(peak_bytes(plan, demand, petsc=world.comm is not None, distributed=route), world)
        if shortage is None:
            return route
    assert shortage is not None
    raise shortage
