"""Dehnen's DF for a warm disc, and the two labels in which a spline corrects it.

An orbit's first label is x = ln R of the circular orbit with its energy. With y = |L_z| / L_circular, its radial energy
is about v_circ² (1 - y), and the prior falls as exp(-coldness × (1 - y)), where coldness = v_circ² / σ_R².
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.elements.records import piecewise_from
from hpcfem.files.tree import Tree
from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.geometry.thin_disc.target import ThinDiscTarget
from hpcfem.numerics.arrays import Floats, flat
from hpcfem.numerics.piecewise import Piecewise, interpolate
from hpcfem.potential.radial import RadialPotential

# The tables are splines of this degree, so the prior is smooth even if the request is not. Their knots lie this far
# apart in arc length.
_DEGREE, _KNOT_SPACING = 5, 0.2
# Newton's step in x is longer than this only deep in a core, where it is all rounding.
_LONGEST_STEP = 1e-6
# In a cold disc the second label is 1/2 where the radial energy is this many times σ_R².
_MIDDLE_HEAT = 6.0


def _spline_through(x: Floats, values: Floats) -> Piecewise:
    from scipy.interpolate import make_interp_spline

    return interpolate(make_interp_spline(x, values, _DEGREE), x, _DEGREE)


class Slopes(NamedTuple):
    """The derivatives of a function of x and y."""

    by_x: Floats
    by_y: Floats


class DehnenPrior(NamedTuple):
    """The tables are against x. `log_peak` is ln f on the circular orbits. No star has an x beyond their end."""

    potential: RadialPotential
    log_peak: Piecewise
    log_coldness: Piecewise

    @classmethod
    def of(cls, target: ThinDiscTarget) -> "DehnenPrior":
        """Its peak is that of Schwarzschild's distribution, Σ / (2π σ_R σ_φ), with σ_φ / σ_R = κ / 2Ω."""
        sphere, potential = target.sphere, target.potential
        length = sphere.total_arc_length
        x = sphere.at_arc_length(np.linspace(0, length, math.ceil(length / _KNOT_SPACING) + 1))
        radius = np.exp(x)
        speed = potential.circular_speed(radius)
        variance = target.sigma_R(radius) ** 2
        axis_ratio = potential.epicycle_frequency(radius) * radius / (2 * speed)
        # However hot the request, the stars spread little further than those of an isotropic disc.
        spread = 1 / np.hypot(1 / variance, 1 / sphere.dispersion_squared(x))
        log_peak = sphere.log_density(x) + x - np.log(np.pi * spread * axis_ratio)
        return cls(potential, _spline_through(x, log_peak), _spline_through(x, np.log(speed**2 / variance)))

    def record(self) -> Tree:
        return {"log_peak": self.log_peak._asdict(), "log_coldness": self.log_coldness._asdict()}

    @classmethod
    def from_record(cls, record: Tree, potential: RadialPotential) -> "DehnenPrior":
        return cls(potential, piecewise_from(record["log_peak"]), piecewise_from(record["log_coldness"]))

    @property
    def knots(self) -> Floats:
        return self.log_peak.knots

    def coldness(self, x: Floats) -> Floats:
        return np.exp(self.log_coldness(x))

    def l_circular(self, x: Floats) -> Floats:
        return np.exp(x) * np.sqrt(self.potential.v_circ_squared(x))

    def energy(self, x: Floats) -> Floats:
        return self.potential(np.exp(x)) + self.potential.v_circ_squared(x) / 2

    def energy_slope(self, x: Floats) -> Floats:
        """dE/dx = κ²R² / 2."""
        curve = self.potential.v_circ_squared
        return curve(x) + curve.derivative()(x) / 2

    def least_x(self, log_radius: Floats) -> Floats:
        """That of a star at rest."""
        x, _ = circular_orbits(self.potential, 0.0, flat(log_radius))
        return x.reshape(np.shape(log_radius))

    def x_of(self, energy: Floats) -> Floats:
        """Newton's step adds the digits that a very cold disc needs."""
        x = self.least_x(self.potential.inverse(energy))
        step = (energy - self.energy(x)) / self.energy_slope(x)
        return x + np.where(np.abs(step) < _LONGEST_STEP, step, 0.0)

    def value(self, x: Floats, y: Floats) -> Floats:
        """The even part, which is the mean of Dehnen's DF at y and at -y."""
        coldness = self.coldness(x)
        return np.exp(self.log_peak(x) - coldness * (1 - y)) * (1 + np.exp(-2 * coldness * y)) / 2

    def log_slopes(self, x: Floats, y: Floats) -> Slopes:
        """Of ln `value`."""
        coldness, turn = self.coldness(x), self.turn(x, y)
        by_x = self.log_peak.derivative()(x) - self.log_coldness.derivative()(x) * coldness * (1 - y * turn)
        return Slopes(by_x, coldness * turn)

    def turn(self, x: Floats, y: Floats) -> Floats:
        """The odd part of Dehnen's DF over its even part."""
        return np.tanh(self.coldness(x) * y)

    def turn_slopes(self, x: Floats, y: Floats) -> Slopes:
        by_y = self.coldness(x) * (1 - self.turn(x, y) ** 2)
        return Slopes(by_y * y * self.log_coldness.derivative()(x), by_y)

    def heat(self, x: Floats, y: Floats) -> Floats:
        """The second label: 0 on circular orbits and 1 on radial ones. It is even in y, so f has no crease at y = 0."""
        middle = 2 * _MIDDLE_HEAT / self.coldness(x)
        deficit = 1 - y**2
        return deficit * (1 + middle) / (deficit + middle)

    def y_deficit(self, x: Floats, heat: Floats) -> Floats:
        """1 - y at a given heat, without cancellation."""
        middle = 2 * _MIDDLE_HEAT / self.coldness(x)
        deficit = np.minimum(heat * middle / (1 - heat + middle), 1)
        return deficit / (1 + np.sqrt(1 - deficit))

    def heat_slopes(self, x: Floats, y: Floats) -> Slopes:
        middle = 2 * _MIDDLE_HEAT / self.coldness(x)
        deficit = 1 - y**2
        common = middle * y / (deficit + middle) ** 2
        return Slopes(common * deficit * y * self.log_coldness.derivative()(x), -2 * common * (1 + middle))
