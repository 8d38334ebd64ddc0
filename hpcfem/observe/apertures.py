"""The bins of a map: groups of pixels, blurred by the seeing."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from hpcfem.elements.splines import sparse_rows
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.gauss import gauss

# A Gaussian of the seeing carries light this many widths. At 4, a bright nucleus leaves some pixels 1% short.
_REACH = 5.0
# Two Gauss points to a cell of this many widths integrate that Gaussian to about 1e-3.
_WIDEST_CELL = 1.35
# In a cell of more than this many widths, the blurred edge of a pixel would fall between the points.
_UNRESOLVED_CELL = 3.5
# The flattest image for which the cells are fine enough.
_AXIS_RATIO = 0.2
# A cell is split if its side is above this share of the minor axis of the isophote through it.
_SPLIT_RATIO = 0.6
# No cell below this share of a pixel is split, which gives a central pixel's light to 1e-3 under a cusp Σ ∝ 1/R.
# It is no side that halving gives, so that rounding never decides.
_SMALLEST_CELL = 0.0041
# So many pairs of a point and a pixel are held at once.
_BATCH_PAIRS = 2**20
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4


class Seeing(NamedTuple):
    """A sum of round Gaussians. The weights add up to 1. One width of 0 is no blur."""

    widths: Floats
    weights: Floats


class Windows(NamedTuple):
    """The light that falls in each bin is weights @ Σ(points), for any Σ that is smooth but for a central cusp."""

    points: Floats
    weights: sparse.csr_array


def turned(points: Floats, angle: float) -> Floats:
    """The (point, 2) coordinates on axes whose first lies at `angle`, in radians from +x towards +y."""
    cosine = np.cos(angle)
    sine = np.sin(angle)
    return points @ np.array([[cosine, -sine], [sine, cosine]])


def _ramp(z: Floats) -> Floats:
    """The integral of the normal distribution's Φ up to z."""
    return z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _share_below(offsets: Floats, sides: Floats, width: float) -> Floats:
    """The share of each point's light that falls below each (point, edge) offset from it. `sides` are its cell's."""
    if width == 0:
        return np.heaviside(offsets, 0.0)
    shares = special.ndtr(offsets / width)
    # Such a point stands for the half of its cell that it lies in, and takes the mean over that.
    is_coarse = sides > _UNRESOLVED_CELL * width
    half_side = sides[is_coarse, None] / 2
    upper = np.ceil(offsets[is_coarse] / half_side) * half_side
    shares[is_coarse] = (_ramp(upper / width) - _ramp((upper - half_side) / width)) * width / half_side
    return shares


def _pixel_shares(places: Floats, sides: Floats, width: float, pixel_count: int) -> tuple[Integers, Floats]:
    """Along one axis, the pixels that light from each place falls in, and its share in each: both (place, pixel).

    Lengths are in pixels, and pixel i runs from i to i + 1.
    """
    margin = int(np.ceil(_REACH * width))
    band = min(2 * margin + 1, pixel_count)
    first = np.clip(np.floor(places).astype(np.int64) - margin, 0, pixel_count - band)
    edges = first[:, None] + np.arange(band + 1)
    offsets = edges - places[:, None]
    shares = np.diff(_share_below(offsets, sides, width))
    return edges[:, :-1], np.where(shares > special.ndtr(-_REACH), shares, 0.0)


def _cell_side(width: float) -> float:
    """In pixels. Cells that tile the pixels keep an even Σ exact, however sharp the seeing."""
    if width == 0:
        return 1.0
    return max(float(np.floor(_WIDEST_CELL * width)), 0.5)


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
    def centroids(self) -> Floats:
        """The mean (x, y) of each bin's pixels."""
        sums = np.stack([np.bincount(self.bins, coordinate) for coordinate in self.pixels.T], axis=1)
        return sums / np.bincount(self.bins)[:, None]

    @property
    def smallest_bin(self) -> float:
        """The side of a square with its area."""
        return float(np.sqrt(np.bincount(self.bins).min() * np.prod(self.pixel_size)))

    @functools.cached_property
    def windows(self) -> Windows:
        """With points (X, Y) on the galaxy's axes. Each Gaussian of the seeing has its own. No weight is negative."""
        points = []
        weights = []
        for width, weight in zip(*self.seeing, strict=True):
            nodes, sides = self._quadrature(width)
            areas = sides.prod(axis=1) / len(_QUARTERS)
            shares = self._bin_shares(nodes, sides, width)
            is_seen = np.diff(shares.indptr) > 0
            points.append(nodes[is_seen])
            weights.append(sparse.diags_array(weight * areas[is_seen]) @ shares[is_seen])
        return Windows(turned(np.concatenate(points), self.major_axis), sparse.vstack(weights).T.tocsr())

    @functools.cached_property
    def _corner(self) -> Floats:
        return self.pixels.min(axis=0) - np.array(self.pixel_size) / 2

    @functools.cached_property
    def _indices(self) -> Integers:
        """Each pixel's column and row."""
        return np.floor((self.pixels - self._corner) / self.pixel_size).astype(np.int64)

    def _first_cells(self, width: float) -> tuple[Floats, Floats]:
        """The centres and the two sides of equal cells that cover the field, and as far as the seeing reaches."""
        centres = []
        sides = []
        for corner, size, pixel_count in zip(self._corner, self.pixel_size, self._indices.max(axis=0) + 1, strict=True):
            side = _cell_side(width / size)
            margin = np.ceil(_REACH * width / size / side)
            cells = np.arange(-margin, np.ceil(pixel_count / side) + margin)
            centres.append(corner + (cells + 0.5) * side * size)
            sides.append(side * size)
        return np.stack(np.meshgrid(*centres), axis=-1).reshape(-1, 2), np.array(sides)

    def _quadrature(self, width: float) -> tuple[Floats, Floats]:
        """Points (x, y) and their cells' sides: 2 × 2 Gauss points a cell, with the cells halved towards the centre."""
        unit_nodes, _ = gauss(2)
        offsets = np.stack(np.meshgrid(unit_nodes - 0.5, unit_nodes - 0.5), axis=-1).reshape(-1, 2)
        centres, sides = self._first_cells(width)
        points = []
        sides_of_points = []
        while len(centres):
            major, minor = turned(centres, self.major_axis).T
            is_split = sides.max() > _SPLIT_RATIO * np.hypot(_AXIS_RATIO * major, minor)
            is_split &= sides.max() > _SMALLEST_CELL * min(self.pixel_size)
            nodes = (centres[~is_split, None] + offsets * sides).reshape(-1, 2)
            points.append(nodes)
            sides_of_points.append(np.broadcast_to(sides, nodes.shape))
            centres = (centres[is_split, None] + _QUARTERS * sides).reshape(-1, 2)
            sides = sides / 2
        return np.concatenate(points), np.concatenate(sides_of_points)

    def _bin_shares(self, points: Floats, sides: Floats, width: float) -> sparse.csr_array:
        """The share of each point's light that a Gaussian of this width puts in each bin: (point, bin)."""
        column_count, row_count = self._indices.max(axis=0) + 1
        flat_indices = self._indices @ np.array([1, column_count])
        shape = (row_count * column_count, self.count)
        pixel_to_bin = sparse.csr_array((np.ones(len(self.bins)), (flat_indices, self.bins)), shape=shape)

        places = (points - self._corner) / self.pixel_size
        sides = sides / self.pixel_size
        widths = width / np.array(self.pixel_size)
        pairs_a_point = min(np.prod(2 * _REACH * widths + 3), shape[0])
        batches = []
        for batch in np.array_split(np.arange(len(places)), int(np.ceil(len(places) * pairs_a_point / _BATCH_PAIRS))):
            columns, along_x = _pixel_shares(places[batch, 0], sides[batch, 0], widths[0], column_count)
            rows, along_y = _pixel_shares(places[batch, 1], sides[batch, 1], widths[1], row_count)
            # Axes: (point, row, column).
            shares = along_y[:, :, None] * along_x[:, None, :]
            pixels = rows[:, :, None] * column_count + columns[:, None, :]
            to_pixels = sparse_rows(shares.reshape(len(batch), -1), pixels, shape[0])
            batches.append(to_pixels @ pixel_to_bin)
        return sparse.vstack(batches, format="csr")
