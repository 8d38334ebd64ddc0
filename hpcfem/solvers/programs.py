"""Linear and quadratic programs over non-negative coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.assembly.journal import Journal
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.tiles import TiledMatrix
from hpcfem.solvers.dual import DiagonalQuadratic, solve_dual
from hpcfem.solvers.libraries import Constraints, by_highs, by_piqp

# The most Newton steps on the dual: when PIQP can take over, and when it cannot.
_DUAL_STEPS = 100
_DUAL_ONLY_STEPS = 300
# A row of HiGHS's solution that is this near to a bound is taken to lie on it.
_ACTIVE_DISTANCE = 1e-6


@dataclass(frozen=True)
class Objective:
    """C·c + cᵀ W c / 2. W is None, a vector that holds its diagonal, or a positive semi-definite matrix."""

    linear: Floats
    quadratic: Floats | sparse.csr_array | None = None

    @property
    def is_separable(self) -> bool:
        """Whether W is a positive diagonal."""
        return isinstance(self.quadratic, np.ndarray) and self.quadratic.ndim == 1 and bool((self.quadratic > 0).all())

    def part(self, columns: slice) -> "Objective":
        """The terms of some coefficients. Only a separable objective can be split."""
        if self.quadratic is None or not self.is_separable:
            return self
        return Objective(self.linear[columns], self.quadratic[columns])

    def value(self, c: Floats) -> float:
        if self.quadratic is None:
            return float(self.linear @ c)
        weighted = self.quadratic * c if self.quadratic.ndim == 1 else self.quadratic @ c
        return float(self.linear @ c + c @ weighted / 2)


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    solver: str
    steps: int


class StalledError(Exception):
    """The dual method did not converge, and no other was allowed. Its argument holds the last residuals."""


def minimise(
    matrix: TiledMatrix,
    lower: Floats,
    upper: Floats,
    objective: Objective,
    *,
    dual_only: bool = False,
    journal: Journal | None = None,
) -> Solution:
    """Minimise the objective subject to lower ≤ A c ≤ upper and c ≥ 0, or raise NoSolutionError or UnboundedError.

    An LP goes to HiGHS. Equalities with a positive diagonal W go to the dual Newton method, and other QPs to PIQP.
    If the dual method stalls PIQP takes over, unless `dual_only` asks for a StalledError instead.
    """
    weights = objective.quadratic
    if weights is None:
        return solve_linear(matrix.dense(), lower, upper, objective.linear)
    if objective.is_separable and (lower == upper).all():
        most_steps = _DUAL_ONLY_STEPS if dual_only else _DUAL_STEPS
        separable = DiagonalQuadratic(objective.linear, weights)
        dual = solve_dual(matrix, lower, separable, most_steps=most_steps, journal=journal)
        if dual.converged:
            return Solution(dual.coefficients, "dual Newton", dual.steps)
        if dual_only:
            raise StalledError(dual.residuals)
    return solve_quadratic(matrix.dense(), lower, upper, objective)


def column_scales(matrix: Floats) -> Floats:
    """Factors that bring each column's largest entry to 1. A DF's values span too many decades for a solver."""
    largest = np.abs(matrix).max(axis=0)
    return 1 / np.where(largest > 0, largest, largest.max())


def solve_linear(matrix: Floats, lower: Floats, upper: Floats, costs: Floats) -> Solution:
    """Minimise costs·c subject to lower ≤ A c ≤ upper and c ≥ 0, or raise NoSolutionError or UnboundedError."""
    scales = column_scales(matrix)
    scaled = matrix * scales
    costs = costs * scales
    typical_cost = np.median(np.abs(costs[costs != 0])) if costs.any() else 1
    found = by_highs(Constraints.of(scaled, lower, upper), costs / typical_cost)
    return Solution(scales * _polish(scaled, lower, upper, found.x), "HiGHS", found.steps)


def _polish(matrix: Floats, lower: Floats, upper: Floats, x: Floats) -> Floats:
    """The vertex x, put back on its active rows if that helps.

    HiGHS drops entries below 1e-9, which leaves residuals of that order.
    """
    x = np.maximum(x, 0)
    values = matrix @ x
    nearest = np.where(np.abs(values - lower) < np.abs(values - upper), lower, upper)
    misses = nearest - values
    active = np.abs(misses) < _ACTIVE_DISTANCE
    support = x > 0
    correction, *_ = np.linalg.lstsq(matrix[np.ix_(active, support)], misses[active])
    polished = x.copy()
    polished[support] += correction

    def violation(candidate: Floats) -> float:
        rows = matrix @ candidate
        return float(np.maximum(lower - rows, rows - upper).max())

    return min(x, np.maximum(polished, 0), key=violation)


def solve_quadratic(matrix: Floats, lower: Floats, upper: Floats, objective: Objective) -> Solution:
    """As `minimise`, for an objective with a quadratic term, by PIQP's interior-point method."""
    weights = objective.quadratic
    assert weights is not None
    scales = column_scales(matrix)
    scaling = sparse.diags_array(scales)
    quadratic = sparse.diags_array(weights) if weights.ndim == 1 else sparse.csr_array(weights)
    hessian = scaling @ quadratic @ scaling
    diagonal = hessian.diagonal()
    typical_curvature = np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0
    constraints = Constraints.of(matrix * scales, lower, upper)
    found = by_piqp(constraints, objective.linear * scales / typical_curvature, hessian / typical_curvature)
    # An interior-point method may overstep a bound by its tolerance; the caller checks the residuals after this.
    return Solution(scales * np.maximum(found.x, 0), "PIQP", found.steps)


def least_violations(tiled: TiledMatrix, lower: Floats, upper: Floats) -> Floats:
    """By how much each row must be missed, when the sum of the misses is as small as c ≥ 0 allows."""
    matrix = tiled.dense()
    rows, columns = matrix.shape
    # The unknowns are c, each row's shortfall, and each row's excess.
    slack = np.eye(rows)
    costs = np.concatenate((np.zeros(columns), np.ones(2 * rows)))
    solution = solve_linear(np.hstack((matrix, slack, -slack)), lower, upper, costs)
    shortfall, excess = solution.coefficients[columns:].reshape(2, rows)
    return shortfall + excess
