"""Coordinates (x, y, z) on the space of orbits, which make it a box that a tensor mesh can cover."""

from typing import NamedTuple

import numpy as np

from hpcfem.geometry.flattened.confocal import Confocal, half_tangent, sine_and_cosine
from hpcfem.geometry.staeckel.orbits import Integrals, integrals_of
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.guards import TINY
from hpcfem.potential.staeckel import StaeckelPotential


class Chart(NamedTuple):
    """The families meet on the planes y = 1 and z = 1.

    √t₁ = core × sinh x. From y = 0 to 1, t₂ climbs from its least value to 0, and from 1 to 2 on to t₁.
    From z = 0 to 1, t₃ crosses the range of ν, and from 1 to 2 that of μ.
    """

    potential: StaeckelPotential
    core: float

    @property
    def seams(self) -> tuple[list[int], list[int]]:
        """The values of y and z at which the families that exist begin and end."""
        gap = self.potential.gap
        if gap == 0:  # Oblate: short-axis tubes alone.
            return [1, 2], [0, 1]
        if gap == self.potential.span:  # Prolate: long-axis tubes alone.
            return [0, 1, 2], [1, 2]
        return [0, 1, 2], [0, 1, 2]

    def orbits(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        """Rows of turning points, and d³Q / dx dy dz."""
        gap = self.potential.gap
        span = self.potential.span
        system = Confocal(gap, span)

        first = (self.core * np.sinh(x)) ** 2

        tangent = np.where(z > 1, z - 1, z)
        third = np.where(z > 1, system.mu(tangent), system.nu(tangent))
        third_by_z = np.where(z > 1, gap, span - gap) * _sine_squared_slope(tangent)

        least_second = np.maximum(third, -gap)
        inner_x = (y - 1) * x
        _, cosine = sine_and_cosine(y)
        second = np.where(y > 1, (self.core * np.sinh(inner_x)) ** 2, least_second * cosine**2)
        second_by_y = np.where(y > 1, self.core**2 * np.sinh(2 * inner_x) * x, -least_second * _sine_squared_slope(y))

        turning = np.column_stack((first, second, third))
        _, jacobian = integrals_of(self.potential, turning)
        # ∂t / ∂(x, y, z) is triangular, with dt₁/dx = core² sinh 2x.
        return turning, np.abs(jacobian * self.core**2 * np.sinh(2 * x) * second_by_y * third_by_z)

    def labels(self, integrals: Integrals) -> tuple[Floats, Floats, Floats]:
        """x, y and z of orbits with these turning points."""
        gap = self.potential.gap
        span = self.potential.span
        first, second, third, _ = integrals

        x = np.arcsinh(np.sqrt(first) / self.core)

        inner_x = np.arcsinh(np.sqrt(np.maximum(second, 0)) / self.core)
        least_second = np.clip(third, -gap, -TINY)
        sine_squared = 1 - np.clip(second, least_second, 0) / least_second
        y = np.where(second >= 0, 1 + inner_x / np.maximum(x, TINY), half_tangent(sine_squared, 1))

        z = np.where(third > -gap, 1 + half_tangent(third + gap, gap), half_tangent(third + span, span - gap))
        return x, y, z


def _sine_squared_slope(tangent: Floats) -> Floats:
    """The slope of sin² against the tangent of the half angle."""
    sine, cosine = sine_and_cosine(tangent)
    return 4 * sine * cosine / (1 + tangent**2)
