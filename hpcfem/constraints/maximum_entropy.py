"""The DF nearest to its prior in relative entropy: first its even part, and then the rotation that splits it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.memory import Demand
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.context import Context
from hpcfem.constraints.objective import Objective, Optimiser, Solution
from hpcfem.constraints.rows import Role, Rows, by_group, describe_misses, stacked_operator
from hpcfem.numerics.arrays import Floats
from hpcfem.solvers.dual import Entropy, SplitEntropy
from hpcfem.solvers.entropy import EntropyProblem, EntropySolution


@dataclass(frozen=True)
class MaximumEntropy(Objective):
    """A coefficient weighs in the entropy as much as it adds to `column_weights` · moments, plus `extra_weight`.

    With no odd rows, the odd part is `spin` times the even one. With no even rows, the even part is the reference.
    """

    column_weights: Floats
    spin: float = 0.0
    is_distributable: bool = True
    extra_weight: float = 0.0

    @classmethod
    def by_density(cls, context: Context, spin: float = 0.0) -> "MaximumEntropy":
        """Each coefficient weighs by its share of the density, summed over the test functions."""
        return cls(context.space.select("density").T @ (context.space.importance / context.masses), spin)

    def demand(self, groups: Sequence[Rows]) -> Demand:
        even = sum(len(rows) for rows in groups if not rows.odd)
        return Demand(even or sum(map(len, groups)), separable=self.is_distributable)

    def optimiser(self, matrix: MomentMatrix, groups: Sequence[Rows], reference: Floats) -> Optimiser:
        return _EntropyOptimiser(self, matrix, list(groups), reference)


def _targets(groups: Sequence[Rows]) -> Floats:
    return np.concatenate([rows.target for rows in groups])


def _softness(groups: Sequence[Rows]) -> Floats:
    return np.concatenate([rows.softness for rows in groups])


class _EntropyOptimiser(Optimiser):
    def __init__(self, objective: MaximumEntropy, matrix: MomentMatrix, groups: list[Rows], reference: Floats) -> None:
        self._spin = objective.spin
        self._matrix = matrix
        self._groups = groups
        self._even_groups = [rows for rows in groups if not rows.odd]
        self._odd_groups = [rows for rows in groups if rows.odd]
        self._weights = matrix.values @ objective.column_weights + objective.extra_weight
        self._reference = reference[matrix.owned]
        self._last: tuple[EntropyProblem, EntropySolution] | None = None

    def solve(self) -> Solution:
        if not self._even_groups:
            return self._with_rotation(None)
        constraints = self._matrix.constraints(stacked_operator(self._even_groups))
        problem = EntropyProblem(constraints, Entropy(self._weights, self._reference), self._matrix.journal)
        even = problem.solve(_targets(self._even_groups), _softness(self._even_groups))
        self._last = problem, even
        return self._with_rotation(even)

    def corrected(self, true_moments: Floats) -> Solution:
        assert self._last is not None
        problem, even = self._last
        true_residuals = np.concatenate([rows.residuals(true_moments) for rows in self._even_groups])
        defect = true_residuals - even.residuals
        return self._with_rotation(problem.retarget(even, _targets(self._even_groups) - defect))

    def _rotation(self, even_coefficients: Floats) -> EntropySolution:
        constraints = self._matrix.constraints(stacked_operator(self._odd_groups))
        problem = EntropyProblem(constraints, SplitEntropy(self._weights, even_coefficients), self._matrix.journal)
        return problem.solve(_targets(self._odd_groups), _softness(self._odd_groups))

    def _with_rotation(self, even: EntropySolution | None) -> Solution:
        own_even = self._reference if even is None else even.coefficients
        odd = self._rotation(own_even) if self._odd_groups else None
        stages = [stage for stage in (even, odd) if stage is not None]

        even_coefficients = self._matrix.join(own_even)
        even_moments = self._matrix.moments(even_coefficients)
        odd_coefficients = self._spin * even_coefficients if odd is None else self._matrix.join(odd.coefficients)
        odd_moments = self._spin * even_moments if odd is None else self._matrix.moments(odd_coefficients)

        even_parts = iter([] if even is None else by_group(self._even_groups, even.residuals))
        odd_parts = iter([] if odd is None else by_group(self._odd_groups, odd.residuals))
        residuals = [next(odd_parts if rows.odd else even_parts) for rows in self._groups]
        misses = [(rows, np.abs(part) * rows.counted) for rows, part in zip(self._groups, residuals, strict=True)]
        return Solution(
            even=even_coefficients,
            odd=odd_coefficients,
            even_moments=even_moments,
            odd_moments=odd_moments,
            residuals=residuals,
            violation=max(float(miss.max(initial=0)) for rows, miss in misses if rows.role is Role.HELD),
            unmet=describe_misses(self._groups, [miss * (miss > rows.allowed) for rows, miss in misses]),
            objective=stages[0].objective,
            solver="dual Newton",
            steps=stages[0].steps,
            converged=all(stage.converged for stage in stages),
        )
