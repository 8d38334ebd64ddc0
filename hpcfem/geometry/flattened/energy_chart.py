"""A label for the energy of an orbit in a flattened potential."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.numerics.arrays import Floats, flat
from hpcfem.numerics.piecewise import Piecewise, interpolate
from hpcfem.potential.radial import RadialPotential

# ln L_circular is a polynomial of this degree between knots at these values of ln(R / core).
_DEGREE = 8
_KNOTS = np.arange(-12.0, 26, 0.5)
# Keeps ln R finite on the axis.
_LEAST_RADIUS = 1e-30


class EnergyLevel(NamedTuple):
    """ln R, dE/dx and L_circular at some values of x."""

    log_radius: Floats
    energy_by_x: Floats
    l_circular: Floats


class EnergyChart(NamedTuple):
    """An energy has the label x if Φ = E at R = core × sinh x.

    `plane` is Φ in the equatorial plane, or along the long axis. `log_circular` is ln L_circular(E) against that ln R.
    """

    plane: RadialPotential
    core: float
    log_circular: Piecewise

    @classmethod
    def make(cls, plane: RadialPotential, core: float) -> "EnergyChart":
        def log_circular(log_radius: Floats) -> Floats:
            _, log_l = circular_orbits(plane, 0.0, flat(log_radius))
            return log_l.reshape(log_radius.shape)

        return cls(plane, core, interpolate(log_circular, math.log(core) + _KNOTS, _DEGREE))

    def x_of(self, energy: Floats) -> Floats:
        return np.arcsinh(np.exp(self.plane.inverse(energy)) / self.core)

    def most_circular(self, points: Floats, depths: Floats) -> Floats:
        """The x of a star that moves at the circular speed at each point, where Φ is `depths`."""
        log_radius = np.log(np.hypot(points[..., 0], points[..., 1]) + _LEAST_RADIUS)
        return self.x_of(depths + self.plane.v_circ_squared(log_radius) / 2)

    def at(self, x: Floats) -> EnergyLevel:
        log_radius = np.log(self.core * np.sinh(x))
        energy_by_x = self.plane.v_circ_squared(log_radius) / np.tanh(x)
        return EnergyLevel(log_radius, energy_by_x, np.exp(self.log_circular(log_radius)))
