"""A label for the energy of an orbit in a flattened potential."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.numerics.arrays import Floats, flat
from hpcfem.numerics.piecewise import Piecewise, interpolate
from hpcfem.potential.radial import RadialPotential


class EnergyChart(NamedTuple):
    plane: RadialPotential
    core: float
    log_circular: Piecewise

    @classmethod
    def make(cls, plane: RadialPotential, core: float) -> "EnergyChart":
        knots = math.log(core) + np.arange(-12.0, 26, 0.5)
        return cls(
            plane, core, interpolate(lambda x: circular_orbits(plane, 0.0, flat(x))[1].reshape(x.shape), knots, 8)
        )

    def x_of(self, energy: Floats) -> Floats:
        return np.arcsinh(np.exp(self.plane.inverse(energy)) / self.core)

    def most_circular(self, points: Floats, depths: Floats) -> Floats:
        """The x of the roundest orbit through each point."""
        return self.x_of(
            depths + self.plane.v_circ_squared(np.log(np.hypot(points[..., 0], points[..., 1]) + 1e-30)) / 2
        )

    def at(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """ln R, dE/dx and L_circular."""
        log_radius = np.log(self.core * np.sinh(x))
        return log_radius, self.plane.v_circ_squared(log_radius) / np.tanh(x), np.exp(self.log_circular(log_radius))
