"""A cold disc's orbits are labelled by their radial heat and their height, and start close to circular ones."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.elements.records import piecewise_from
from hpcfem.files.tree import Tree
from hpcfem.geometry.orbit_library.shapes import V_Z_SQUARED, Z_SQUARED
from hpcfem.geometry.orbit_library.smooth.follower import Orbits
from hpcfem.geometry.orbit_library.smooth.labelling import Tilts, towards_the_pole
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.piecewise import Piecewise

# Starts are even in v_R and in v_z up to about these multiples of the dispersions. The faint layers far from the plane
# need their share.
_RADIAL_SPREAD, _VERTICAL_SPREAD = 2.0, 3.5
# Stars reach the axis where σ_z is over about this share of v_circ.
_HOT = 0.25
# The starts at each energy go as this power of σ_z / v_circ.
_HEAT_POWER = 0.6


def _crowded(shares: Floats, width: Floats, end: float) -> tuple[Floats, Floats]:
    """Places from 0 to `end` with a density of (1 + (place / width)²)^(-3/2), and the slope of the map to them."""
    last = end / np.hypot(end, width)
    sine = shares * last
    cosine = np.sqrt(1 - sine**2)
    return width * sine / cosine, width * last / cosine**3


class ColdDisc(NamedTuple):
    """The first three are logarithms of v_circ, σ_R and σ_z on the circular orbit of each energy, against `log_radius`.

    `log_profile` is ln ρ(z)/ρ(0), against z over the disc's `height`.
    """

    log_speed: Piecewise
    log_sigma_R: Piecewise
    log_sigma_z: Piecewise
    log_profile: Piecewise
    height: float

    def tilts(self, log_radius: Floats, first: Floats, second: Floats, least_circularity: float = 0.0) -> Tilts:
        """On an epicycle, 1 - L/L_circular is about (v_R / v_circ)² / 2, and the inclination is v_z / v_circ."""
        radial_share = np.exp(self.log_sigma_R(log_radius) - self.log_speed(log_radius))
        vertical_share = np.exp(self.log_sigma_z(log_radius) - self.log_speed(log_radius))
        widest = math.sqrt(1 - least_circularity)
        amplitude, amplitude_rate = _crowded(first, _RADIAL_SPREAD * radial_share / np.sqrt(2), widest)
        shares, shares_rate = towards_the_pole(second, np.tanh((vertical_share / _HOT) ** 2))
        inclination, inclination_rate = _crowded(shares, _VERTICAL_SPREAD * vertical_share, np.pi / 2)
        return Tilts(1 - amplitude**2, inclination, 2 * amplitude * amplitude_rate * inclination_rate * shares_rate)

    def start_density(self, log_radius: Floats) -> Floats:
        """Orbits are less regular where the disc is hot, and their sums noisier."""
        return np.exp(_HEAT_POWER * (self.log_sigma_z(log_radius) - self.log_speed(log_radius)))

    def labels(self, orbits: Orbits) -> Floats:
        return self.heat_and_height(orbits, np.abs(orbits.l_z))

    def heat_and_height(self, orbits: Orbits, l_z: Floats) -> Floats:
        """The radial energy over σ_R², and the greatest height over the disc's.

        Ω (L_circular - L_z) is the energy of both oscillations, and stays finite on a radial orbit through a cusp.
        """
        speed_squared = np.exp(2 * self.log_speed(orbits.log_radius))
        oscillation = speed_squared * (1 - l_z / orbits.l_circular)
        heat = (oscillation - orbits.shapes[:, V_Z_SQUARED]) * np.exp(-2 * self.log_sigma_R(orbits.log_radius))
        return np.column_stack((np.maximum(heat, 0), np.sqrt(2 * orbits.shapes[:, Z_SQUARED]) / self.height))

    def log_prior(self, labels: Floats) -> Floats:
        """Exact for an isothermal sheet with small epicycles."""
        heat, height = labels.T
        return self.log_profile(height) - heat

    def record(self) -> Tree:
        tables = {name: getattr(self, name)._asdict() for name in self._fields[:-1]}
        return {"geometry": "thick_disc", "height": self.height, "disc": tables}

    @classmethod
    def from_record(cls, record: Tree) -> "ColdDisc":
        return cls(**{name: piecewise_from(table) for name, table in record["disc"].items()}, height=record["height"])
