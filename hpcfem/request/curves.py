"""Quantities that users give as functions of radius, such as β(r)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function, flat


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

    radii, values = flat(radii), flat(values)
    if len(radii) != len(values):
        raise InputError(f"there are {len(radii)} radii but {len(values)} values. Give one value for each radius.")
    order = np.argsort(radii)
    radii, values = radii[order], values[order]
    if len(radii) < 2 or radii[0] < 0 or (np.diff(radii) == 0).any() or not np.isfinite([radii, values]).all():
        raise InputError("a table needs two or more finite rows, at distinct radii that are not negative.")
    x = np.log(np.maximum(radii, 0.1 * radii[1] if radii[0] == 0 else 0))
    # Repeating the end values makes the curve level off without a corner.
    curve = PchipInterpolator(np.concatenate(([x[0] - 1], x, [x[-1] + 1])), np.pad(values, 1, mode="edge"))
    return lambda r: curve(np.clip(np.log(r), x[0], x[-1]))
