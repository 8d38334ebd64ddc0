"""Running an LP or QP on named rows, and saying which rows are at fault when it has no solution."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hpcfem.assembly.memory import Demand
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.rows import Rows, stack, unmet_rows
from hpcfem.errors import NEAREST_HINT, HpcfemError, ImpossibleModelError, InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.solvers.programs import (
    NoSolutionError,
    Objective,
    StalledError,
    UnboundedError,
    least_violations,
    minimise,
    solve_quadratic,
)

# HiGHS and PIQP keep several copies of the constraint matrix, and factors of it.
_GENERAL_SOLVER_BYTES = 60
# Beyond this, a dual method that stalls is not followed by PIQP and HiGHS.
_MOST_DENSE_ENTRIES = 3e7


@dataclass(frozen=True)
class Outcome:
    coefficients: Floats
    moments: Floats
    objective: float
    solver: str
    steps: int
    cautions: list[str]


@dataclass(frozen=True)
class Program:
    """The sum of the residuals of the `penalised` rows is added to the objective, and χ²/2 of the `measured` ones."""

    groups: list[Rows]
    objective: Objective
    nearest: bool
    penalised: Rows | None = None
    measured: Rows | None = None

    @property
    def demand(self) -> Demand:
        _, lower, upper = stack(self.groups)
        separable = self.objective.is_separable and bool((lower == upper).all()) and self.measured is None
        return Demand(len(lower), 0 if separable else _GENERAL_SOLVER_BYTES, separable)

    def _fit(self, matrix: MomentMatrix, measured: Rows, objective: Objective) -> Outcome:
        """Each misfit is the difference of two more coefficients, which keeps W sparse."""
        (operator, lower, upper), count, size = (
            stack([*self.groups, measured]),
            len(measured.target),
            len(objective.linear),
        )
        slack, weights = (
            np.eye(len(lower))[:, -count:],
            np.zeros(size) if objective.quadratic is None else objective.quadratic,
        )
        blocks = sparse.diags_array(weights) if weights.ndim == 1 else weights, sparse.eye_array(2 * count)
        widened = Objective(
            np.append(objective.linear, np.zeros(2 * count)), sparse.csr_array(sparse.block_diag(blocks))
        )
        try:
            scales = 1 / np.maximum(np.abs(np.nan_to_num(lower, neginf=0)), 1)
            rows = np.hstack((matrix.constraints(operator).dense(), slack, -slack)) * scales[:, None]
            solution = solve_quadratic(rows, lower * scales, upper * scales, widened)
        except (NoSolutionError, UnboundedError):
            raise HpcfemError(
                "the fit has no solution. Build the model without observables to find the cause."
            ) from None
        c = solution.coefficients[:size]
        return Outcome(c, matrix.moments(c), widened.value(solution.coefficients), solution.solver, solution.steps, [])

    def solve(self, matrix: MomentMatrix) -> Outcome:
        """Collective over the ranks that hold the matrix."""
        operator, lower, upper = stack(self.groups)
        constraints, objective, cautions = matrix.constraints(operator), self.objective, []
        if self.penalised is not None:
            extra = matrix.join(matrix.values @ self.penalised.operator.sum(axis=0))
            objective = replace(objective, linear=objective.linear + extra)
        if self.measured is not None:
            return self._fit(matrix, self.measured, objective)
        too_large = matrix.world.size > 1 or math.prod(constraints.shape) > _MOST_DENSE_ENTRIES
        try:
            solution = minimise(constraints, lower, upper, objective.part(matrix.owned), dual_only=too_large)
        except StalledError as stall:
            unmet = unmet_rows(self.groups, np.abs(stall.args[0]), 1e-10)
            raise ImpossibleModelError(
                f"the dual solver found no non-negative DF that meets {unmet}. "
                "A coarser mesh on one solver rank will give the least miss that is possible."
            ) from None
        except UnboundedError:
            raise InputError(
                "the objective has no minimum. Make objective.linear positive, or add a quadratic."
            ) from None
        except NoSolutionError as failure:
            misses = least_violations(constraints, lower, upper)
            if misses.max() < 1e-8:
                raise HpcfemError(f"the solver failed ({failure}). Try another objective or mesh.") from None
            reason = f"no non-negative DF on this mesh meets {unmet_rows(self.groups, misses, 1e-8)}."
            if not self.nearest:
                mend = "Raise mesh.actions, loosen that constraint, or lower β."
                raise ImpossibleModelError(f"{reason} {mend} {NEAREST_HINT}") from None
            slack = np.where(misses > 0, 1.01 * misses + 1e-8, 0)
            solution, cautions = minimise(constraints, lower - slack, upper + slack, objective), [reason]
        c = matrix.join(solution.coefficients)
        value = objective.value(c) - (0 if self.penalised is None else self.penalised.target.sum())
        return Outcome(c, matrix.moments(c), float(value), solution.solver, solution.steps, cautions)
