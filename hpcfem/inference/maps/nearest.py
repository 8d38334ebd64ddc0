"""Pixels for bins that are known only by their centres: each goes to the nearest."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from hpcfem.inference.maps.grid import Grid
from hpcfem.numerics.arrays import Floats, Integers

# All but this share of the bins are so many pixels apart, and the closest half as many, unless that makes too many.
_CLOSEST_SHARE = 0.1
_PIXELS_BETWEEN_BINS = 4
_MOST_PIXELS = 250_000
# A bin reaches this share of the way to its fourth neighbour. The corners of square bins lie at 0.71.
_REACH = 0.75
_NEIGHBOUR = 4


def pixel_size_for(centres: Floats) -> Floats:
    distances, _ = KDTree(centres).query(centres, k=[2])
    spacing = min(np.quantile(distances, _CLOSEST_SHARE), 2 * distances.min())
    finest = np.sqrt(np.ptp(centres, axis=0).prod() / _MOST_PIXELS)
    return np.full(2, max(spacing / _PIXELS_BETWEEN_BINS, finest))


def nearest_pixels(centres: Floats, size: Floats) -> tuple[Grid, Integers]:
    """The pixels of three or more distinct centres that are not in line, and the centre that owns each.

    An outer bin reaches as far beyond its centre as it does on the opposite side, so its centre stays its middle.
    """
    tree = KDTree(centres)
    reach = _REACH * tree.query(centres, k=[min(_NEIGHBOUR + 1, len(centres))])[0][:, 0]
    first = np.floor((centres - reach[:, None]).min(axis=0) / size)
    last = np.ceil((centres + reach[:, None]).max(axis=0) / size)
    columns, rows = (np.arange(low, high, dtype=np.int64) for low, high in zip(first, last, strict=True))
    # The grid is symmetric about the origin, which is usually the galaxy's centre.
    grid = Grid(np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2), size / 2, size)
    pixels = grid.centres
    distances, owners = tree.query(pixels)
    is_among_centres = Delaunay(centres).find_simplex(pixels) >= 0
    has_opposite = tree.query(2 * centres[owners] - pixels)[1] == owners
    is_kept = (distances <= reach[owners]) & (is_among_centres | has_opposite)
    return grid._replace(indices=grid.indices[is_kept]), owners[is_kept]
