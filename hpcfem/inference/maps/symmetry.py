"""The point symmetry of a map: in every model, 𝓛(x, y, v) = 𝓛(-x, -y, -v) about the galaxy's centre and velocity.

Each bin is compared with the map at its mirror image, which is interpolated between the bins there.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from hpcfem.elements.splines import sparse_rows
from hpcfem.inference.maps.measured import Field
from hpcfem.numerics.arrays import TINY, Floats, Integers
from hpcfem.observe.apertures import Apertures

# A plane is fitted to so many bins around a place: on a square grid, a pixel and those that touch it. Their weights
# fall to 0 at the next, so it does not matter which of two that are equally far is taken.
_NEIGHBOURS = 9
# The weight of the nearest bin levels off within this share of that distance.
_CORE = 0.01
# This keeps the plane's slope across a slit at 0.
_RIDGE = 1e-6
# An image is on the map within this share of a pixel's side from its centre: a little over half, for rounding.
_HALF_PIXEL = 0.51
# Fewer mirrored bins than this give no estimate.
_FEWEST_PAIRS = 4


class Pairs(NamedTuple):
    """The `bins` whose mirror images lie on the map, and the (pair, bin) matrix that gives a field's values there."""

    bins: Integers
    at_images: sparse.csr_array

    def differences(self, field: Field) -> Floats:
        """0 for a symmetric field, and twice the systemic velocity for V."""
        sign = 1 if field.is_odd else -1
        return field.values[self.bins] + sign * (self.at_images @ field.values)

    def errors(self, field: Field) -> Floats:
        return np.sqrt(field.errors[self.bins] ** 2 + self.at_images.power(2) @ field.errors**2)


class Mirror:
    """Finds each bin's mirror image about any centre."""

    def __init__(self, apertures: Apertures) -> None:
        self.centroids = apertures.centroids
        self._bin_tree = KDTree(self.centroids)
        self._pixel_size = np.array(apertures.pixel_size)
        self._pixel_tree = KDTree(apertures.pixels / self._pixel_size)
        self.resolution = apertures.smallest_bin

    def _planes(self, places: Floats, is_interpolating: bool) -> list[sparse.csr_array]:
        """The (place, bin) matrices that give the value and the two slopes of a plane fitted around each place."""
        count = len(self.centroids)
        distances, neighbours = self._bin_tree.query(places, k=list(range(1, min(_NEIGHBOURS + 1, count) + 1)))
        reach = distances[:, -1:] if count > _NEIGHBOURS else distances[:, -1:] + self.resolution
        squares = (distances / reach) ** 2
        weights = ((1 - squares) / (squares + _CORE**2)) ** 2 if is_interpolating else 1 - squares
        # Axes: (place, term of the plane, neighbour).
        offsets = (self.centroids[neighbours] - places[:, None]).transpose(0, 2, 1) / reach[:, :, None]
        terms = np.concatenate([np.ones_like(distances)[:, None], offsets], axis=1)
        weighted = terms * weights[:, None]
        normal = weighted @ terms.transpose(0, 2, 1) + np.diag([TINY, _RIDGE, _RIDGE])
        value, slope_x, slope_y = np.linalg.solve(normal, weighted).transpose(1, 0, 2)
        return [sparse_rows(each, neighbours, count) for each in (value, slope_x / reach, slope_y / reach)]

    def pairs(self, centre: Floats) -> Pairs | None:
        """None if too little of the map has its mirror image on the map."""
        images = 2 * centre - self.centroids
        is_on_map = self._pixel_tree.query(images / self._pixel_size, p=np.inf)[0] <= _HALF_PIXEL
        if is_on_map.sum() < _FEWEST_PAIRS:
            return None
        at_images, _, _ = self._planes(images[is_on_map], is_interpolating=True)
        return Pairs(np.flatnonzero(is_on_map), at_images)

    def gradients(self, fields: Mapping[str, Field]) -> dict[str, Floats]:
        """Each field's (bin, 2) slopes, smoothed over the neighbours."""
        _, along_x, along_y = self._planes(self.centroids, is_interpolating=False)
        return {name: np.column_stack([along_x @ each.values, along_y @ each.values]) for name, each in fields.items()}


def systemic_velocity(pairs: Pairs, velocity: Field) -> tuple[float, float]:
    """The weighted mean of V and its mirror image, and its error, which grows with any scatter beyond the data's."""
    means = pairs.differences(velocity) / 2
    errors = pairs.errors(velocity) / 2
    weights = errors**-2 / np.sum(errors**-2)
    value = weights @ means
    # Most bins enter twice, as themselves and as an image.
    share_of_bin = (np.bincount(pairs.bins, weights, len(velocity.values)) + weights @ pairs.at_images) / 2
    excess = max(1.0, float(np.sqrt(np.mean(((means - value) / errors) ** 2))))
    return float(value), excess * float(np.linalg.norm(share_of_bin * velocity.errors))


def asymmetry(pairs: Pairs, fields: Mapping[str, Field]) -> tuple[float, float]:
    """The χ² that no symmetric model can remove from a map at rest, and the part of it that noise would give."""
    misfits = np.concatenate([pairs.differences(field) / pairs.errors(field) for field in fields.values()])
    # Each pair is counted from both of its ends.
    return float(misfits @ misfits) / 2, len(misfits) / 2
