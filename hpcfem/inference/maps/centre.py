"""The point about which a map is most symmetric."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from hpcfem.inference.maps.measured import Field
from hpcfem.inference.maps.symmetry import Mirror, Pairs
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.constants import SIGMA_PER_MEDIAN
from hpcfem.observe.apertures import Apertures

# Fewer bins than this tell nothing of the centre. More are merged, or the noise would swamp their gradients.
_FEWEST_BINS = 12
_MOST_BINS = 1000
# The search starts from the origin if this share of the bins has its image about it on the map.
_LEAST_MIRRORED = 0.25
# A pair that differs by so many times the scatter has half its weight.
_OUTLIER = 4
# The search ends at a step of this share of the smallest bin.
_TOLERANCE = 1e-4
_MOST_STEPS = 300
# A centre whose error is above this share of the map's width is none.
_LARGEST_ERROR = 0.1


class Centre(NamedTuple):
    """`error` is the larger of its coordinates'. `velocity_error` is that of a systemic velocity found with it."""

    place: Floats
    error: float = 0.0
    velocity_error: float = 0.0


class _Equations(NamedTuple):
    """Misfits, and their slopes in the centre and V₀, as the gradients at the bins and at their images give them."""

    misfits: Floats
    slopes: Floats
    image_slopes: Floats


def _merged(apertures: Apertures, fields: Mapping[str, Field]) -> tuple[Apertures, dict[str, Field]]:
    """The map on fewer bins, each the mean over its pixels."""
    centroids = apertures.centroids
    # Every n-th bin of a grid could all lie in one column.
    seeds = np.random.default_rng(0).choice(len(centroids), _MOST_BINS, replace=False)
    groups = np.unique(KDTree(centroids[seeds]).query(centroids)[1], return_inverse=True)[1]
    areas = np.bincount(apertures.bins)
    shares = areas / np.bincount(groups, areas)[groups]
    means = sparse.csr_array((shares, (groups, np.arange(len(groups)))))
    merged = {
        name: Field(means @ values, np.sqrt(means.power(2) @ errors**2), is_odd)
        for name, (values, errors, is_odd) in fields.items()
    }
    return dataclasses.replace(apertures, bins=groups[apertures.bins]), merged


def _equations(pairs: Pairs, field: Field, gradients: Floats, systemic_velocity: float | None) -> _Equations:
    """In units of the field's own scatter, so that one with poor errors, or none, takes its due weight.

    Only V has a `systemic_velocity`.
    """
    errors = pairs.errors(field)
    misfits = (pairs.differences(field) - 2 * (systemic_velocity or 0.0)) / errors
    scatter = max(1.0, SIGMA_PER_MEDIAN * float(np.median(np.abs(misfits))))
    weights = 1 / (scatter * np.hypot(1, misfits / (_OUTLIER * scatter)))
    velocity_slopes = np.full(len(errors), 0.0 if systemic_velocity is None else -1.0)
    image_gradients = (1 if field.is_odd else -1) * (pairs.at_images @ gradients)
    factors = (2 * weights / errors)[:, None]
    return _Equations(
        weights * misfits,
        factors * np.column_stack([gradients[pairs.bins], velocity_slopes]),
        factors * np.column_stack([image_gradients, velocity_slopes]),
    )


def _errors(slopes: Floats, image_slopes: Floats) -> Floats:
    inverse = np.linalg.pinv(slopes.T @ image_slopes)
    # Each pair is counted from both of its ends.
    return np.sqrt(2 * np.diag(inverse @ (slopes.T @ slopes) @ inverse.T))


def _search(mirror: Mirror, fields: Mapping[str, Field], start: Floats, velocity: float | None) -> Centre | None:
    """It makes the misfits orthogonal to the gradients at the bins.

    Least squares would use those at the images, whose noise is that of the misfits: it would stick in the noise, and
    take it for information.
    """
    gradients = mirror.gradients(fields)
    unknowns = np.append(start, np.median(fields["v"].values) if velocity is None else velocity)
    free = slice(3 if velocity is None else 2)
    # The natural units of the unknowns, in which a direction that the data do not fix shows.
    scales = np.array([mirror.resolution, mirror.resolution, np.median(fields["sigma"].values)])[free]
    damping = 1.0
    last_step = np.zeros(2)
    for _ in range(_MOST_STEPS):
        pairs = mirror.pairs(unknowns[:2])
        if pairs is None:
            return None
        parts = [
            _equations(pairs, field, gradients[name], unknowns[2] if name == "v" else None)
            for name, field in fields.items()
        ]
        misfits, slopes, image_slopes = (np.concatenate(each) for each in zip(*parts, strict=True))
        slopes = slopes[:, free] * scales
        step, _, rank, _ = np.linalg.lstsq(slopes, -misfits)
        if rank < len(step):
            return None
        # Pairs that enter and leave at the map's edge can make the steps go back and forth.
        if step[:2] @ last_step < 0:
            damping /= 2
        last_step = step[:2]
        unknowns[free] += damping * step * scales
        if damping * np.linalg.norm(last_step) < _TOLERANCE:
            errors = scales * _errors(slopes, image_slopes[:, free] * scales)
            return Centre(unknowns[:2], float(errors[:2].max()), float(errors[2]) if velocity is None else 0.0)
    return None


def symmetry_centre(apertures: Apertures, fields: Mapping[str, Field], velocity: float | None) -> Centre | None:
    """None if the fields fix none. A systemic `velocity` of None is found with it."""
    if apertures.count < _FEWEST_BINS:
        return None
    if apertures.count > _MOST_BINS:
        apertures, fields = _merged(apertures, fields)
    mirror = Mirror(apertures)
    start = np.zeros(2)
    pairs = mirror.pairs(start)
    if pairs is None or len(pairs.bins) < _LEAST_MIRRORED * apertures.count:
        start = np.median(mirror.centroids, axis=0)
    found = _search(mirror, fields, start, velocity)
    is_fixed = found is not None and found.error <= _LARGEST_ERROR * np.ptp(mirror.centroids, axis=0).max()
    return found if is_fixed else None
