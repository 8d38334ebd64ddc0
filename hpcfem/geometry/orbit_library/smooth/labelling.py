"""What differs between hot bodies and cold discs: where starts crowd, how orbits are labelled, and the prior."""

from typing import NamedTuple, Protocol

import numpy as np

from hpcfem.elements.records import piecewise_from
from hpcfem.files.tree import Tree
from hpcfem.geometry.orbit_library.shapes import shape_labels
from hpcfem.geometry.orbit_library.smooth.follower import Orbits
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.piecewise import Piecewise

# Starts crowd towards low L by this power, because boxes hold much mass in little volume.
_RADIAL_BIAS = 1.2
# Polar orbits alone reach the small cells round the axis. Starts on them are up to 1 / (1 - this) times as dense.
_POLAR_BIAS = 0.85


def towards_the_pole(shares: Floats, strength: Floats | float) -> tuple[Floats, Floats]:
    """Shares of the way to the greatest inclination, crowded near 1 with a strength from 0 to 1; and their slope."""
    bias = _POLAR_BIAS * strength
    return shares + bias * shares**3 * (1 - shares), 1 + bias * shares**2 * (3 - 4 * shares)


def _stretched(shares: Floats, width: Floats, end: float) -> tuple[Floats, Floats]:
    """Places from 0 to `end` that are even up to `width`, and even in their logarithm beyond; and their slope."""
    stretch = np.arcsinh(end / width)
    return width * np.sinh(stretch * shares), width * stretch * np.cosh(stretch * shares)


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
    """Any axisymmetric or triaxial body whose stars need not keep to nearly circular orbits.

    `log_flatness` is the logarithm of the inclination below which starts are crowded, against `log_radius`.
    """

    log_flatness: Piecewise
    is_axisymmetric: bool

    def tilts(self, log_radius: Floats, first: Floats, second: Floats) -> Tilts:
        flatness = np.exp(self.log_flatness(log_radius))
        # Boxes reach the axis of a triaxial body.
        shares, shares_rate = towards_the_pole(second, float(self.is_axisymmetric))
        inclination, inclination_rate = _stretched(shares, flatness, np.pi / 2)
        # Where the body is thin it may be as cold in R as in z. The second term undoes this crowding where it is thick.
        deficit, deficit_rate = _stretched(1 - first, flatness**2 / 8 + flatness**4, 1.0)
        roundness = np.maximum(1 - deficit, 0)
        circularity_rate = _RADIAL_BIAS * roundness ** (_RADIAL_BIAS - 1) * deficit_rate
        return Tilts(roundness**_RADIAL_BIAS, inclination, circularity_rate * inclination_rate * shares_rate)

    def labels(self, orbits: Orbits) -> Floats:
        return shape_labels(orbits.shapes, orbits.l_circular)

    def log_prior(self, labels: Floats) -> float:
        return 0.0

    def record(self) -> Tree:
        return {"geometry": "windowed", "log_flatness": self.log_flatness._asdict()}

    @classmethod
    def from_record(cls, record: Tree) -> "HotBody":
        return cls(piecewise_from(record["log_flatness"]), bool(record["is_axisymmetric"]))
