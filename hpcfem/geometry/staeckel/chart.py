"""Coordinates (x, y, z) on the space of orbits, which make it a box that a tensor mesh can cover."""

from typing import NamedTuple

import numpy as np

from hpcfem.geometry.flattened.confocal import Confocal, half_tangent, sine_and_cosine
from hpcfem.geometry.staeckel.orbits import Integrals, integrals_of
from hpcfem.numerics.arrays import Floats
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
        gap, span = self.potential[:2]
        return [0, 1, 2][gap == 0 :], [0, 1, 2][gap == span : 2 + (gap > 0)]

    def orbits(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        """Rows of turning points, and d³Q / dx dy dz."""
        gap, span, core = self.potential.gap, self.potential.span, self.core
        system, tangent = Confocal(gap, span), np.where(z > 1, z - 1, z)
        third = np.where(z > 1, system.mu(tangent), system.nu(tangent))
        third_slope = np.where(z > 1, gap, span - gap) * _turn_rate(tangent)
        least, reach = np.maximum(third, -gap), (y - 1) * x
        second = np.where(y > 1, (core * np.sinh(reach)) ** 2, least * sine_and_cosine(y)[1] ** 2)
        second_slope = np.where(y > 1, core**2 * np.sinh(2 * reach) * x, -least * _turn_rate(y))
        turning = np.column_stack(((core * np.sinh(x)) ** 2, second, third))
        jacobian = integrals_of(self.potential, turning)[1]
        return turning, np.abs(jacobian * core**2 * np.sinh(2 * x) * second_slope * third_slope)

    def labels(self, integrals: Integrals) -> tuple[Floats, Floats, Floats]:
        gap, span, (first, second, third) = self.potential.gap, self.potential.span, integrals[:3]
        x, least = np.arcsinh(np.sqrt(first) / self.core), np.clip(third, -gap, -1e-300)
        tube = 1 + np.arcsinh(np.sqrt(np.maximum(second, 0)) / self.core) / np.maximum(x, 1e-300)
        y = np.where(second >= 0, tube, half_tangent(1 - np.clip(second, least, 0) / least, 1))
        return x, y, np.where(third > -gap, 1 + half_tangent(third + gap, gap), half_tangent(third + span, span - gap))


def _turn_rate(tangent: Floats) -> Floats:
    """The slope of sin² against the tangent of the half angle."""
    sine, cosine = sine_and_cosine(tangent)
    return 4 * sine * cosine / (1 + tangent**2)
