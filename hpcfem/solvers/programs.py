"""Linear and quadratic programs over non-negative coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.tiles import TiledMatrix
from hpcfem.solvers.dual import DiagonalQuadratic, solve_dual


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
        return Objective(self.linear[columns], self.quadratic[columns]) if self.is_separable else self  # type: ignore[index]

    def value(self, c: Floats) -> float:
        if self.quadratic is None:
            return float(self.linear @ c)
        return float(self.linear @ c + c @ (self.quadratic * c if self.quadratic.ndim == 1 else self.quadratic @ c) / 2)


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    solver: str
    steps: int


class NoSolutionError(Exception):
    """The constraints cannot be met, or the solver could not meet them."""


class StalledError(Exception):
    """The dual method did not converge, and no other was allowed. Its argument holds the last residuals."""


class UnboundedError(Exception):
    """The objective has no minimum."""


def minimise(
    matrix: TiledMatrix, lower: Floats, upper: Floats, objective: Objective, *, dual_only: bool = False
) -> Solution:
    """Minimise the objective subject to lower ≤ A c ≤ upper and c ≥ 0, or raise NoSolutionError or UnboundedError.

    An LP goes to HiGHS. Equalities with a positive diagonal W go to the dual Newton method, and other QPs to PIQP.
    """
    weights = objective.quadratic
    if weights is None:
        return solve_linear(matrix.dense(), lower, upper, objective.linear)
    if objective.is_separable and (lower == upper).all():
        dual = solve_dual(
            matrix, lower, DiagonalQuadratic(objective.linear, weights), most_steps=300 if dual_only else 100
        )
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
    from scipy.optimize import linprog

    scales = column_scales(matrix)
    scaled, costs = matrix * scales, costs * scales
    equal = lower == upper
    capped, floored = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    limits = (
        sparse.csr_array(np.vstack((scaled[capped], -scaled[floored]))),
        np.append(upper[capped], -lower[floored]),
    )
    for method in ("highs-ds", "highs-ipm"):
        result = linprog(
            costs / (np.median(np.abs(costs[costs != 0])) if costs.any() else 1),
            *limits,
            sparse.csr_array(scaled[equal]),
            lower[equal],
            method=method,
            options={"primal_feasibility_tolerance": 1e-9, "presolve": False},
        )
        if result.status == 0:
            return Solution(scales * _polish(scaled, lower, upper, result.x), "HiGHS", result.nit)
        if result.status == 3:
            raise UnboundedError
        if result.status == 2:
            break
    raise NoSolutionError(result.message)


def _polish(matrix: Floats, lower: Floats, upper: Floats, x: Floats) -> Floats:
    """Put a vertex back on its active rows. HiGHS drops entries below 1e-9, which leaves residuals of that order."""
    x = np.maximum(x, 0)
    values = matrix @ x
    nearest = np.where(np.abs(values - lower) < np.abs(values - upper), lower, upper)
    active, support = np.abs(values - nearest) < 1e-6, x > 0
    polished = x.copy()
    polished[support] += np.linalg.lstsq(matrix[np.ix_(active, support)], (nearest - values)[active])[0]

    def violation(candidate: Floats) -> float:
        return float(np.maximum(lower - matrix @ candidate, matrix @ candidate - upper).max())

    return min(x, np.maximum(polished, 0), key=violation)


def solve_quadratic(matrix: Floats, lower: Floats, upper: Floats, objective: Objective) -> Solution:
    import piqp

    weights = objective.quadratic
    assert weights is not None
    scales = column_scales(matrix)
    scaling = sparse.diags_array(scales)
    hessian = scaling @ (sparse.diags_array(weights) if weights.ndim == 1 else sparse.csr_array(weights)) @ scaling
    diagonal = hessian.diagonal()
    size = np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0
    scaled, equal = matrix * scales, lower == upper
    bounded = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel, solver.settings.max_iter = 1e-10, 1e-12, 500
    solver.setup(
        sparse.csc_matrix(hessian / size),
        objective.linear * scales / size,
        sparse.csc_matrix(scaled[equal]),
        lower[equal],
        sparse.csc_matrix(scaled[bounded]),
        lower[bounded],
        upper[bounded],
        np.zeros(len(scales)),
        None,
    )
    status = solver.solve()
    if status == piqp.PIQP_DUAL_INFEASIBLE:
        raise UnboundedError
    if status != piqp.PIQP_SOLVED:
        raise NoSolutionError(f"PIQP ended with {status.name}")
    # An interior-point method may overstep a bound by its tolerance; the caller checks the residuals after this.
    return Solution(scales * np.maximum(solver.result.x, 0), "PIQP", solver.result.info.iter)


def least_violations(tiled: TiledMatrix, lower: Floats, upper: Floats) -> Floats:
    """By how much each row must be missed, when the sum of the misses is as small as c ≥ 0 allows."""
    matrix, slack = tiled.dense(), np.eye(len(lower))
    costs = np.concatenate((np.zeros(matrix.shape[1]), np.ones(2 * len(matrix))))
    misses = solve_linear(np.hstack((matrix, slack, -slack)), lower, upper, costs).coefficients[matrix.shape[1] :]
    return misses.reshape(2, -1).sum(axis=0)
