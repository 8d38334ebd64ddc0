"""Bringing the centre of mass and the momentum of a set of stars to zero, without moving its cusp.

Subtracting the mean would do harm: the farthest stars set it, and the cusp would end far from the black hole. But every
DF here has f(-x, -v) = f(x, v), so a star's mirror image is as good a draw as the star, even in a bar that turns: the
image has the same angular momentum. Choosing between them cancels all but about one star's worth of the sums, and a
slight stretch of ordinary stars takes up that remainder.
"""

import numpy as np
from numpy.typing import NDArray

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import kernel

# No star's radius or speed changes by more than this fraction. Only a few hundred stars or fewer would need more.
_MOST_STRETCH = 0.1
# Medians and quartiles are taken from this many stars.
_QUANTILE_STARS = 2048


@kernel
def _mirror_against_sum(phase: Floats, weights: Floats, order: NDArray[np.intp]) -> None:
    """Take the stars in this order, and mirror each that would add to the sum so far. `weights` is the metric."""
    total = np.zeros(len(phase))
    for star in order:
        overlap = 0.0
        for axis in range(len(phase)):
            overlap += weights[axis] * total[axis] * phase[axis, star]
        sign = -1.0 if overlap > 0 else 1.0
        for axis in range(len(phase)):
            phase[axis, star] *= sign
            total[axis] += phase[axis, star]


def _stretch(vectors: Floats, lengths: Floats, is_movable: NDArray[np.bool_]) -> None:
    """Multiply each movable column u by 1 + a·û, with the vector a that makes all the columns sum to 0.

    Directions are kept, so a disc stays in its plane and no star's sense of rotation changes.
    """
    directions = vectors * (is_movable / lengths)
    remainder = vectors.sum(axis=1)
    dipole, *_ = np.linalg.lstsq(vectors @ directions.T, -remainder)
    if np.linalg.norm(dipole) <= _MOST_STRETCH:
        vectors *= 1 + dipole @ directions


def balance(phase: Floats, weights: Floats | None = None) -> None:
    """In place. `phase` has the rows x, y, z, v_x, v_y and v_z. `weights` are the stars' masses, if they differ."""
    positions, velocities = phase[:3], phase[3:]
    radii = np.sqrt(np.einsum("as,as->s", positions, positions))
    speeds = np.sqrt(np.einsum("as,as->s", velocities, velocities))
    low_radius, median_radius, high_radius = np.quantile(radii[:_QUANTILE_STARS], [0.25, 0.5, 0.75])
    median_speed, high_speed = np.quantile(speeds[:_QUANTILE_STARS], [0.5, 0.75])

    # These stars are far from the cusp, the limits and the speed of escape.
    is_movable = (radii > low_radius) & (radii < high_radius) & (speeds < high_speed)

    # From here on, the vectors are m x and m v.
    if weights is not None:
        for values in (phase, radii, speeds):
            values *= weights

    # The largest come first, so that the smaller ones can cancel what they leave.
    sizes = (radii / median_radius) ** 2 + (speeds / median_speed) ** 2
    _, octaves = np.frexp(sizes)  # Small integers sort several times as fast.
    order = np.argsort(-octaves.astype(np.int16), kind="stable")
    _mirror_against_sum(phase, np.repeat([median_radius, median_speed], 3) ** -2.0, order)

    _stretch(positions, radii, is_movable)
    _stretch(velocities, speeds, is_movable)
    if weights is not None:
        phase /= weights
