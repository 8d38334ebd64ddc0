"""Multiplying every mass by one factor, which changes speeds and keeps orbits, so that one library serves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcfem.inference.parameters import MIDDLE, Parameter
from hpcfem.numerics.arrays import Floats
from hpcfem.request.problem import Problem

# Shares that agree to this many decimals have the same library, though rounding has parted them.
_DECIMALS = 11
# Keeps a wild factor finite. It lies far outside any range.
_LARGEST_EXPONENT = 200


def _log_span(axis: Parameter) -> float:
    """ln of the ratio of the masses at the ends of a range that keeps clear of 0."""
    return axis.mass_power * math.log(axis.high / axis.low)


@dataclass(frozen=True)
class Scaling:
    """`masses` holds the places among `axes` of those that the factor changes. Shares have a row for each model.

    It is empty unless every source of gravity has a range of mass: otherwise the factor leads out of the user's models.
    A pattern speed goes as the root of the factor, so it too must be a range, or 0. It comes last.
    A library is built with the first of them at the middle of its range.
    """

    axes: Sequence[Parameter]
    masses: tuple[int, ...]

    @classmethod
    def of(cls, axes: Sequence[Parameter], problem: Problem) -> Self:
        masses = [
            place
            for place, each in enumerate(axes)
            if each.mass_power
            and not each.is_pattern_speed
            and (each.tracer is None or problem.tracers[each.tracer].gravitates)
        ]
        # The factor is measured by a range that keeps clear of 0.
        masses.sort(key=lambda place: axes[place].low <= 0)
        is_exact = len(masses) == len(problem.gravity.sources) and axes[masses[0]].low > 0
        speeds = [place for place, each in enumerate(axes) if each.is_pattern_speed]
        has_fixed_speed = bool(problem.pattern_speed) and not speeds
        return cls(axes, (*masses, *speeds) if is_exact and not has_fixed_speed else ())

    @property
    def dimensions(self) -> int:
        """The number of coordinates in which libraries differ."""
        return len(self.axes) - bool(self.masses)

    def log_factors(self, shares: Floats) -> Floats:
        """ln of each model's mass over that of its library."""
        if not self.masses:
            return np.zeros(len(shares))
        first = self.masses[0]
        return _log_span(self.axes[first]) * (shares[:, first] - MIDDLE)

    def multiplied(self, shares: Floats, log_factors: Floats) -> Floats:
        """With the masses of each model multiplied by its factor. They may then lie outside their ranges."""
        moved = shares.copy()
        for place in self.masses:
            axis = self.axes[place]
            if axis.is_logarithmic:
                moved[:, place] += log_factors / _log_span(axis)
            else:
                factors = np.exp(log_factors.clip(max=_LARGEST_EXPONENT) / axis.mass_power)
                moved[:, place] = axis.shares(axis.values(shares[:, place]) * factors)
        return moved

    def libraries(self, shares: Floats) -> Floats:
        """The shares at which each model's library is built."""
        return self.multiplied(shares, -self.log_factors(shares)).round(_DECIMALS) if self.masses else shares

    def coordinates(self, shares: Floats) -> Floats:
        """Those of each model's library."""
        return np.delete(self.libraries(shares), self.masses[:1], axis=1)
