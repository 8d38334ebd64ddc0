"""What chooses one DF among all that meet the rows, and what it finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcfem.assembly.memory import Demand
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.rows import Role, Rows
from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class Solution:
    """The coefficients of the DF's even and odd parts, and the columns of the matrix summed with each.

    `residuals` holds an array for each group of rows. `violation` is the largest miss that counts against the
    tolerance, and `unmet` has words for the rows that no non-negative DF on this mesh could meet.
    """

    even: Floats
    odd: Floats
    even_moments: Floats
    odd_moments: Floats
    residuals: list[Floats]
    violation: float
    unmet: str
    objective: float
    solver: str
    steps: int
    converged: bool = True

    def residuals_of(self, groups: Sequence[Rows], *roles: Role) -> Floats:
        parts = [part for rows, part in zip(groups, self.residuals, strict=True) if rows.role in roles]
        return np.concatenate([np.zeros(0), *parts])


class Optimiser(Protocol):
    """An objective at work on one matrix. Its methods are collective over the ranks that hold the matrix."""

    def solve(self) -> Solution: ...

    def corrected(self, true_moments: Floats) -> Solution:
        """The last solution again, with its targets shifted to cancel the matrix's quadrature error.

        `true_moments` are that solution's integrals by a better quadrature.
        """
        return self.solve()


class Objective(Protocol):
    def demand(self, groups: Sequence[Rows]) -> Demand:
        """What its solver will need for these rows."""

    def optimiser(self, matrix: MomentMatrix, groups: Sequence[Rows], reference: Floats) -> Optimiser:
        """`reference` holds the coefficients that the DF would have with no constraints."""
