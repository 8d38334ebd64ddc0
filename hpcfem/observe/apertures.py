"""The bins of a map: groups of pixels, blurred by the seeing."""

from dataclasses import dataclass
from typing import NamedTuple

from scipy import sparse

from hpcfem.numerics.arrays import Floats, Integers


class Seeing(NamedTuple):
    """A sum of round Gaussians. The weights add up to 1. One width of 0 is no blur."""

    widths: Floats
    weights: Floats


class Windows(NamedTuple):
    """The light that falls in each bin is weights @ Σ(points), for any Σ that is smooth but for a central cusp."""

    points: Floats
    weights: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Apertures:
    """Lengths are in the model's units, and are measured from the galaxy's centre.

    `pixels` holds the centres (x, y) on the instrument's own axes, and `bins` the bin of each, from 0 with no gaps.
    The galaxy's major axis X lies at the angle `major_axis`, in radians from +x towards +y.
    """

    pixels: Floats
    pixel_size: tuple[float, float]
    bins: Integers
    major_axis: float
    seeing: Seeing

    @property
    def count(self) -> int:
        return int(self.bins.max()) + 1

    @property
    def windows(self) -> Windows:
        """With points (X, Y) on the galaxy's axes."""
        raise NotImplementedError
