"""A linear or quadratic objective on exact rows, which names the rows at fault when it has no solution."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.assembly.memory import Demand
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.objective import Objective, Optimiser, Solution
from hpcfem.constraints.rows import Role, Rows, by_group, describe_misses, stacked_operator
from hpcfem.errors import NEAREST_HINT, HpcfemError, ImpossibleModelError, InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.tiles import TiledMatrix
from hpcfem.solvers import programs
from hpcfem.solvers.libraries import NoSolutionError, UnboundedError
from hpcfem.solvers.programs import StalledError

# Rows count as met to this.
FEASIBILITY = 1e-8
# HiGHS and PIQP keep several copies of the constraint matrix, and factors of it.
_GENERAL_SOLVER_BYTES = 60
# Beyond this, a dual method that stalls is not followed by PIQP and HiGHS.
_MOST_DENSE_ENTRIES = 3e7
# The nearest model's rows are widened by this much more than the least, so that its solver has some room.
_ROOM = 1.01


@dataclass(frozen=True)
class Program(Objective):
    """Minimise `costs`, plus the residuals of one-sided rows, plus χ²/2 of measured ones.

    If the other rows cannot be met, it raises ImpossibleModelError or, with `nearest`, misses them by the least.
    """

    costs: programs.Objective
    nearest: bool

    def demand(self, groups: Sequence[Rows]) -> Demand:
        are_equalities = not any(rows.allowed.any() or rows.role is Role.MEASURED for rows in groups)
        separable = self.costs.is_separable and are_equalities
        count = sum(len(rows) for rows in groups if rows.role is not Role.MEASURED)
        return Demand(count, 0 if separable else _GENERAL_SOLVER_BYTES, separable)

    def optimiser(self, matrix: MomentMatrix, groups: Sequence[Rows], reference: Floats) -> Optimiser:
        return _ProgramOptimiser(self, matrix, list(groups))


def _bounds(groups: Sequence[Rows]) -> tuple[Floats, Floats]:
    """The least and greatest values allowed for each row."""
    lower = np.concatenate([rows.target + rows.least_residual for rows in groups])
    upper = np.concatenate([rows.target + rows.allowed for rows in groups])
    return lower, upper


@dataclass(frozen=True)
class _ProgramOptimiser(Optimiser):
    program: Program
    matrix: MomentMatrix
    groups: list[Rows]

    @property
    def _exact(self) -> list[Rows]:
        return [rows for rows in self.groups if rows.role is not Role.MEASURED]

    @property
    def _measured(self) -> list[Rows]:
        return [rows for rows in self.groups if rows.role is Role.MEASURED]

    def solve(self) -> Solution:
        costs = self.program.costs
        offset = 0.0
        for rows in self.groups:
            if rows.one_sided:
                penalty = self.matrix.join(self.matrix.values @ rows.operator.sum(axis=0))
                costs = dataclasses.replace(costs, linear=costs.linear + penalty)
                offset -= rows.target.sum()
        found, unmet = (self._fit(costs), "") if self._measured else self._minimise(costs)

        coefficients = self.matrix.join(found.coefficients)
        moments = self.matrix.moments(coefficients)
        chi_squared = sum(np.sum(rows.residuals(moments) ** 2) for rows in self._measured)
        residuals = np.concatenate([rows.residuals(moments) for rows in self._exact])
        lower, upper = _bounds(self._exact)
        values = residuals + np.concatenate([rows.target for rows in self._exact])
        return Solution(
            even=coefficients,
            odd=0 * coefficients,
            even_moments=moments,
            odd_moments=0 * moments,
            residuals=[rows.residuals(moments) for rows in self.groups],
            violation=float(np.maximum(lower - values, values - upper).max(initial=0)),
            unmet=unmet,
            objective=float(costs.value(coefficients) + offset + chi_squared / 2),
            solver=found.solver,
            steps=found.steps,
        )

    def _describe(self, misses: Floats, least: float) -> str:
        return describe_misses(self._exact, by_group(self._exact, misses * (misses > least)))

    def _minimise(self, costs: programs.Objective) -> tuple[programs.Solution, str]:
        """The solution, and words for any rows that it had to miss."""
        constraints = self.matrix.constraints(stacked_operator(self._exact))
        lower, upper = _bounds(self._exact)
        too_large = self.matrix.world.size > 1 or math.prod(constraints.shape) > _MOST_DENSE_ENTRIES
        own_costs = costs.part(self.matrix.owned)
        journal = self.matrix.journal
        try:
            return programs.minimise(constraints, lower, upper, own_costs, dual_only=too_large, journal=journal), ""
        except StalledError as stall:
            unmet = self._describe(np.abs(stall.args[0]), FEASIBILITY / 100)
            raise ImpossibleModelError(
                f"the dual solver found no non-negative DF that meets {unmet}. "
                "A coarser mesh on one solver rank will give the least miss that is possible."
            ) from None
        except UnboundedError:
            raise InputError(
                "the objective has no minimum. Make objective.linear positive, or add a quadratic."
            ) from None
        except NoSolutionError as failure:
            return self._nearest(constraints, costs, failure)

    def _nearest(
        self, constraints: TiledMatrix, costs: programs.Objective, failure: NoSolutionError
    ) -> tuple[programs.Solution, str]:
        lower, upper = _bounds(self._exact)
        misses = programs.least_violations(constraints, lower, upper)
        if misses.max() < FEASIBILITY:
            raise HpcfemError(f"the solver failed ({failure}). Try another objective or mesh.") from None
        unmet = self._describe(misses, FEASIBILITY)
        if not self.program.nearest:
            raise ImpossibleModelError(
                f"no non-negative DF on this mesh meets {unmet}. "
                f"Raise mesh.actions, loosen that constraint, or lower β. {NEAREST_HINT}"
            ) from None
        slack = np.where(misses > 0, _ROOM * misses + FEASIBILITY, 0)
        return programs.minimise(constraints, lower - slack, upper + slack, costs), unmet

    def _fit(self, costs: programs.Objective) -> programs.Solution:
        """Each misfit is the difference of two more coefficients, which keeps W sparse."""
        groups = self._exact + self._measured
        lower, upper = _bounds(groups)
        unknowns = len(costs.linear)
        misfits = sum(map(len, self._measured))

        quadratic = np.zeros(unknowns) if costs.quadratic is None else costs.quadratic
        own_block = sparse.diags_array(quadratic) if quadratic.ndim == 1 else quadratic
        widened = programs.Objective(
            np.append(costs.linear, np.zeros(2 * misfits)),
            sparse.csr_array(sparse.block_diag((own_block, sparse.eye_array(2 * misfits)))),
        )
        slack = np.eye(len(lower))[:, -misfits:]
        rows = np.hstack((self.matrix.constraints(stacked_operator(groups)).dense(), slack, -slack))
        scales = 1 / np.maximum(np.abs(lower), 1)
        try:
            found = programs.solve_quadratic(rows * scales[:, None], lower * scales, upper * scales, widened)
        except (NoSolutionError, UnboundedError):
            raise HpcfemError(
                "the fit has no solution. Build the model without observables to find the cause."
            ) from None
        return dataclasses.replace(found, coefficients=found.coefficients[:unknowns])
