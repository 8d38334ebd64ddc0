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
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.observe.apertures import Apertures

# A plane is fitted to so many bins around a place: on a square grid, a pixel and those that touch it.
_NEIGHBOURS = 9
# In units of the distance to the last of them, a bin's weight levels off within the first, and ends at the second.
_CORE = 0.01
_RIM = 1.05
# This keeps the plane's slope across a slit at 0.
_RIDGE = 1e-6
# Fewer mirrored bins than this give no estimate. More than the most are thinned, which saves time and loses little.
_FEWEST_PAIRS = 4
_MOST_PAIRS = 5000
# A normal distribution's σ over its median absolute value.
_SIGMA_PER_MEDIAN = 1.4826
# In the fit of the centre, a pair that differs by so many times the scatter has half its weight.
_OUTLIER = 4
# The search for the centre ends at a step of this share of the least distance between bins.
_CENTRE_TOLERANCE = 1e-3
_MOST_STEPS = 200


class Pairs(NamedTuple):
    """The `bins` whose mirror images lie on the map, and the (pair, bin) matrix that gives a field's values there.

    `share` is that of all the bins that have an image, and each of the `bins` stands for `stride` of those.
    """

    bins: Integers
    at_images: sparse.csr_array
    share: float
    stride: int

    def differences(self, field: Field) -> Floats:
        """0 for a symmetric field, and twice the systemic velocity for V."""
        sign = 1 if field.is_odd else -1
        return field.values[self.bins] + sign * (self.at_images @ field.values)

    def errors(self, field: Field) -> Floats:
        return np.sqrt(field.errors[self.bins] ** 2 + self.at_images.power(2) @ field.errors**2)


class Estimate(NamedTuple):
    value: Floats
    error: Floats


class Mirror:
    """Finds each bin's mirror image about any centre."""

    def __init__(self, apertures: Apertures) -> None:
        self.centroids = apertures.centroids
        self._bin_tree = KDTree(self.centroids)
        self._pixel_size = np.array(apertures.pixel_size)
        self._pixel_tree = KDTree(apertures.pixels / self._pixel_size)
        # The size of the smallest bins.
        self.resolution = float(np.sqrt(np.bincount(apertures.bins).min() * self._pixel_size.prod()))

    def _planes(self, places: Floats, is_interpolating: bool) -> list[sparse.csr_array]:
        """The (place, bin) matrices that give the value and the two slopes of a plane fitted around each place."""
        count = len(self.centroids)
        distances, neighbours = self._bin_tree.query(places, k=list(range(1, min(_NEIGHBOURS, count) + 1)))
        reach = np.maximum(distances[:, -1:], self.resolution)
        weights = np.ones_like(distances)
        if is_interpolating:
            weights = (1 / ((distances / reach) ** 2 + _CORE**2) - 1 / _RIM**2) ** 2
        # Axes: (place, term of the plane, neighbour).
        offsets = (self.centroids[neighbours] - places[:, None]).transpose(0, 2, 1) / reach[:, :, None]
        terms = np.concatenate([np.ones_like(distances)[:, None], offsets], axis=1)
        weighted = terms * weights[:, None]
        normal = weighted @ terms.transpose(0, 2, 1) + np.diag([0, _RIDGE, _RIDGE])
        value, slope_x, slope_y = np.linalg.solve(normal, weighted).transpose(1, 0, 2)
        return [sparse_rows(each, neighbours, count) for each in (value, slope_x / reach, slope_y / reach)]

    def pairs(self, centre: Floats) -> Pairs | None:
        """None if too little of the map has its mirror image on the map."""
        stride = len(self.centroids) // _MOST_PAIRS + 1
        candidates = np.arange(0, len(self.centroids), stride)
        images = 2 * centre - self.centroids[candidates]
        is_on_map = self._pixel_tree.query(images / self._pixel_size, p=np.inf)[0] <= 1 / 2 + _CORE
        if is_on_map.sum() < _FEWEST_PAIRS:
            return None
        at_images, _, _ = self._planes(images[is_on_map], is_interpolating=True)
        return Pairs(candidates[is_on_map], at_images, float(is_on_map.mean()), stride)

    def gradients(self, fields: Mapping[str, Field]) -> dict[str, Floats]:
        """Each field's (bin, 2) slopes, smoothed over the neighbours."""
        _, along_x, along_y = self._planes(self.centroids, is_interpolating=False)
        return {name: np.column_stack([along_x @ each.values, along_y @ each.values]) for name, each in fields.items()}


def systemic_velocity(pairs: Pairs, velocity: Field) -> Estimate:
    """The weighted mean of V and its mirror image. The error grows with any scatter beyond the data's errors."""
    means = pairs.differences(velocity) / 2
    errors = pairs.errors(velocity) / 2
    weights = errors**-2 / np.sum(errors**-2)
    value = weights @ means
    # Most bins enter twice, as themselves and as an image.
    share_of_bin = (np.bincount(pairs.bins, weights, len(velocity.values)) + weights @ pairs.at_images) / 2
    excess = max(1.0, float(np.sqrt(np.mean(((means - value) / errors) ** 2))))
    return Estimate(value, excess * np.linalg.norm(share_of_bin * velocity.errors))


def asymmetry(pairs: Pairs, fields: Mapping[str, Field]) -> tuple[float, float]:
    """The χ² that no symmetric model can remove from a map at rest, and the part of it that noise would give."""
    misfits = np.concatenate([pairs.differences(field) / pairs.errors(field) for field in fields.values()])
    # Each pair is counted from both of its ends.
    return pairs.stride * float(misfits @ misfits) / 2, pairs.stride * len(misfits) / 2


class _Equations(NamedTuple):
    """Misfits, and their slopes in the centre and V₀, as the gradients at the bins and at their images give them."""

    misfits: Floats
    slopes: Floats
    image_slopes: Floats


def _equations(pairs: Pairs, field: Field, gradients: Floats, offset: float, is_offset_free: bool) -> _Equations:
    """In units of the field's own scatter, so that one with poor errors, or none, takes its due weight."""
    errors = pairs.errors(field)
    misfits = (pairs.differences(field) - 2 * offset) / errors
    scatter = max(1.0, _SIGMA_PER_MEDIAN * float(np.median(np.abs(misfits))))
    weights = 1 / (scatter * np.hypot(1, misfits / (_OUTLIER * scatter)))
    offset_slopes = np.full(len(errors), -1.0 if is_offset_free else 0.0)
    image_gradients = (1 if field.is_odd else -1) * (pairs.at_images @ gradients)
    factors = (2 * weights / errors)[:, None]
    return _Equations(
        weights * misfits,
        factors * np.column_stack([gradients[pairs.bins], offset_slopes]),
        factors * np.column_stack([image_gradients, offset_slopes]),
    )


def symmetry_centre(
    mirror: Mirror, fields: Mapping[str, Field], start: Floats, velocity: float | None
) -> Estimate | None:
    """The centre about which the fields are most symmetric; None if they fix none. A `velocity` of None is free.

    It makes the misfits orthogonal to the gradients at the bins. Least squares would use those at the images, whose
    noise is that of the misfits: it would stick in the noise, and take it for information.
    """
    gradients = mirror.gradients(fields)
    free = slice(3 if velocity is None else 2)
    unknowns = np.append(start, np.median(fields["v"].values) if velocity is None else velocity)
    # The natural units of the unknowns, in which a direction that the data do not fix shows.
    scales = np.array([mirror.resolution, mirror.resolution, np.median(fields["sigma"].values)])[free]
    damping = 1.0
    last_step = np.zeros(2)
    for _ in range(_MOST_STEPS):
        pairs = mirror.pairs(unknowns[:2])
        if pairs is None:
            return None
        parts = [
            _equations(pairs, field, gradients[name], unknowns[2] if name == "v" else 0.0, name == "v")
            for name, field in fields.items()
        ]
        misfits, slopes, image_slopes = (np.concatenate(each) for each in zip(*parts, strict=True))
        slopes = slopes[:, free]
        step, _, rank, _ = np.linalg.lstsq(slopes * scales, -misfits)
        if rank < len(step):
            return None
        step *= scales
        # Pairs that enter and leave at the map's edge can make the steps go back and forth.
        if step[:2] @ last_step < 0:
            damping /= 2
        last_step = step[:2]
        unknowns[free] += damping * step
        if damping * np.linalg.norm(last_step) < _CENTRE_TOLERANCE * mirror.resolution:
            inverse = np.linalg.pinv(slopes.T @ image_slopes[:, free], rtol=0)
            # Each pair is counted from both of its ends.
            covariance = 2 * inverse @ (slopes.T @ slopes) @ inverse.T
            return Estimate(unknowns[:2], np.sqrt(np.diag(covariance)[:2]))
    return None
