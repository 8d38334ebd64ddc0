"""What differs between hot bodies and cold discs: where starts crowd, how orbits are labelled, and the prior."""

from typing import NamedTuple, Protocol

import numpy as np

from hpcfem.files.tree import Tree
from hpcfem.geometry.orbit_library.shapes import shape_labels
from hpcfem.geometry.orbit_library.smooth.follower import Orbits
from hpcfem.numerics.arrays import Floats

# Starts crowd towards low L by this power, because boxes hold much mass in little volume.
_RADIAL_BIAS = 1.2


class Tilts(NamedTuple):
    """Those two fields of a `Placing`, and their area per unit area of the lattice."""

    circularity: Floats
    inclination: Floats
    jacobian: Floats


class Labelling(Protocol):
    def tilts(self, log_radius: Floats, first: Floats, second: Floats) -> Tilts:
        """From two coordinates of the lattice. They must cover every circularity, and inclinations up to π/2."""

    def labels(self, orbits: Orbits) -> Floats:
        """The arguments of the DF's spline after the energy, one row an orbit."""

    def log_prior(self, labels: Floats) -> Floats | float:
        """What the prior has beside its function of energy."""

    def record(self) -> Tree:
        """Its "geometry" names the geometry that reads it back."""


class HotBody(NamedTuple):
    """Any axisymmetric or triaxial body whose stars are not confined to nearly circular orbits.

    `flatness` is the inclination below which starts are crowded.
    """

    flatness: float

    def tilts(self, log_radius: Floats, first: Floats, second: Floats) -> Tilts:
        stretch = np.arcsinh(np.pi / 2 / self.flatness)
        inclination = self.flatness * np.sinh(stretch * second)
        inclination_rate = self.flatness * stretch * np.cosh(stretch * second)
        return Tilts(first**_RADIAL_BIAS, inclination, _RADIAL_BIAS * first ** (_RADIAL_BIAS - 1) * inclination_rate)

    def labels(self, orbits: Orbits) -> Floats:
        return shape_labels(orbits.shapes, orbits.l_circular)

    def log_prior(self, labels: Floats) -> float:
        return 0.0

    def record(self) -> Tree:
        return {"geometry": "windowed", "flatness": self.flatness}
