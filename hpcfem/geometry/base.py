"""What the loop of hpcfem.equilibrium asks of a geometry and of its meshes."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

from hpcfem.assembly.discretisation import Discretisation
from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.objective import Objective, Solution
from hpcfem.constraints.rows import Rows
from hpcfem.files.tree import Tree
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import Nodes, Validation
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import Potential
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

# The keys that every geometry reads.
COMMON_KEYS = frozenset(
    {"solver.method", "solver.nearest", "solver.integrate_orbits", "solver.distributed", "mesh.shells"}
)


@dataclass(frozen=True)
class Solved:
    """A DF, with what its summary and its result file say of how it was made.

    If it is that of several tracers together, `parts` holds the share of each, by name.
    """

    df: DistributionFunction
    figures: TracerSummary
    arrays: dict[str, Floats] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    parts: dict[str, "Solved"] = field(default_factory=dict)


class Basis(NamedTuple):
    """The matrix of the DF's coefficients, their values under no constraints, and what makes a DF of a solution."""

    matrix: MomentMatrix
    reference: Floats
    solved: Callable[[Solution], Solved]


@dataclass(frozen=True)
class Attempt:
    """One DF and its errors. One that follows from a formula has no mesh, and misses no row.

    `violation` and `unmet` are those of its `Solution`. `obstacle` says why no DF can exist, once that is known.
    """

    solved: Solved
    validation: Validation
    mesh: "Mesh | None" = None
    violation: float = 0.0
    unmet: str = ""
    obstacle: "Obstacle | None" = None

    @property
    def error(self) -> float:
        return max(self.validation.errors.values())


class Obstacle(NamedTuple):
    """Words for the rows that cannot be met, and a sentence on what to change."""

    unmet: str
    mend: str


class Refinement(NamedTuple):
    """Meshes are refined until the error is below `headroom` × the tolerance, as it may be larger between the nodes.

    Refining stops after `most_rounds`, or if the error is above `stall_ratio` × that of `stall_rounds` before.
    """

    headroom: float = 0.8
    most_rounds: int = 4
    stall_ratio: float = 1.2
    stall_rounds: int = 1


class Mesh(Protocol):
    """One tracer at one level of refinement."""

    @property
    def discretisation(self) -> Discretisation: ...

    @property
    def rows(self) -> list[Rows]: ...

    @property
    def objective(self) -> Objective: ...

    def basis(self, matrix: MomentMatrix) -> Basis:
        """Called only on the ranks that solve."""

    def finished(self, draft: Solved, solution: Solution, job: Job) -> Solved:
        """The solver's DF, with whatever needs the work of every rank. Collective."""
        return draft

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        """The DF's errors, on points or orbits that the solver did not see. Collective."""

    def true_moments(self, df: DistributionFunction, job: Job) -> Floats | None:
        """The DF's columns of the matrix by a better quadrature, if the matrix's own can limit the accuracy."""
        return None

    def pilot(self) -> "Mesh | None":
        """A cheap mesh to solve first, if its DF can show this one where to put its orbits."""
        return None

    def guided_by(self, pilot: Attempt) -> "Mesh":
        return self

    def refined(self, attempt: Attempt) -> "Mesh | None":
        """The next mesh to try, if there may be one."""
        return None


class StoredTracer(NamedTuple):
    """A tracer as a result file holds it. `record` is its DF's."""

    record: Tree
    summary: TracerSummary
    nodes: Nodes
    arrays: dict[str, Floats]


class Geometry(Protocol):
    """One way to build one tracer's DF."""

    settings: Settings
    # A tracer that sets one of these controls is offered only to the geometries that act on it.
    holds_sigma_R: ClassVar[bool] = False
    may_respond: ClassVar[bool] = False
    # It takes either figures that turn, or those at rest.
    turns: ClassVar[bool] = False

    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        """Refuses what it cannot do. `settings` holds only the keys that it reads. Must not communicate."""

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool: ...

    @classmethod
    def leaves_to_another(cls, problem: Problem, tracer: Tracer) -> bool:
        """Whether this tracer's DF comes as a part of another's."""
        return False

    @classmethod
    def load(cls, stored: StoredTracer, potential: Potential) -> DistributionFunction: ...

    @classmethod
    def keys_read(cls, problem: Problem, tracer: Tracer) -> Collection[str]:
        """The dotted keys of the settings that it reads. The user is told of any other that was given."""

    def first_meshes(self) -> Iterator[Mesh]:
        """The meshes to start from, in turn, until one of them is refined to the tolerance."""

    @property
    def tolerance(self) -> float:
        return self.settings.solver.tolerance

    @property
    def refinement(self) -> Refinement:
        return Refinement()

    @property
    def mend(self) -> str:
        """What to change if no DF meets the rows."""
        return "Loosen that constraint."

    @property
    def quotes_mass(self) -> bool:
        """Whether its DF's mass is quick enough to find that every summary gives it."""
        return True

    def closed_form(self, job: Job) -> Attempt | None:
        """A DF that needs no mesh. Collective."""
        return None

    def completed(self, attempt: Attempt, solve: Callable[[Mesh], Attempt]) -> Attempt:
        """The best attempt, with anything that is left until last. Collective."""
        return attempt

    def cautions(self, is_met: bool) -> list[str]:
        """What theory has to say about the request."""
        return []
