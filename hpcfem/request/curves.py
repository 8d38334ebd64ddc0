"""Quantities that users give as functions of radius, such as β(r)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.density.source import require_moderate
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function, flat

# ln r has no value at the centre, so a row at r = 0 is moved to this fraction of the next radius.
_CENTRAL_FRACTION = 0.1


@dataclass(frozen=True)
class Transition:
    """inner + (outer - inner) xˢ / (1 + xˢ), with x = r / radius and s = sharpness."""

    inner: float
    outer: float
    radius: float
    sharpness: float

    def __call__(self, r: Floats) -> Floats:
        exponent = self.sharpness * np.log(r / self.radius)
        return self.outer + (self.inner - self.outer) * np.exp(-np.logaddexp(0, exponent))


def interpolated(radii: ArrayLike, values: ArrayLike) -> Function:
    """A curve through the points, cubic in ln r and without overshoot, that keeps its end values beyond them."""
    from scipy.interpolate import PchipInterpolator

    radii = flat(radii)
    values = flat(values)
    if len(radii) != len(values):
        raise InputError(f"there are {len(radii)} radii but {len(values)} values. Give one value for each radius.")
    order = np.argsort(radii)
    radii = radii[order]
    values = values[order]
    if len(radii) < 2 or radii[0] < 0 or (np.diff(radii) == 0).any() or not np.isfinite([radii, values]).all():
        raise InputError("a table needs two or more finite rows, at distinct radii that are not negative.")
    require_moderate("the second radius", radii[1])
    if radii[0] == 0:
        radii[0] = _CENTRAL_FRACTION * radii[1]
    log_r = np.log(radii)
    if (np.diff(log_r) == 0).any():
        raise InputError("two radii differ only by rounding. Remove one of them.")
    # Repeating the end values makes the curve level off without a corner.
    padded_log_r = np.concatenate(([log_r[0] - 1], log_r, [log_r[-1] + 1]))
    curve = PchipInterpolator(padded_log_r, np.pad(values, 1, mode="edge"))
    return lambda r: curve(np.clip(np.log(r), log_r[0], log_r[-1]))
