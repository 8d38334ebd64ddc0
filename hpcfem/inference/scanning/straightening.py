"""Coordinates in which the ridge of the evidence is straight, so that points can be drawn from it.

One coordinate measures the distance from the ridge. Rows are models, and `excess` gives ln of each one's mass over
that on the ridge.
"""

from dataclasses import dataclass

import numpy as np

from hpcfem.inference.parameters import MIDDLE
from hpcfem.inference.scaling import Scaling
from hpcfem.numerics.arrays import Floats, Function

# The ridge is found along an axis in this many steps of Newton's, with slopes from differences over this share.
_RIDGE_STEPS = 3
_SLOPE_STEP = 1e-3
# The inverse of the variance of a share.
_PRIOR_PRECISION = 12


class Straightening:
    """This one changes nothing, and serves where there is no ridge."""

    def straight(self, shares: Floats) -> Floats:
        return shares

    def shares(self, straight: Floats) -> Floats:
        return straight

    def log_volumes(self, shares: Floats) -> Floats:
        """ln of the Jacobian of `shares`, but for a constant."""
        return np.zeros(len(shares))

    def on_ridge(self, shares: Floats) -> Floats:
        """As near to it as the ranges allow."""
        return shares


@dataclass(frozen=True)
class ByScaling(Straightening):
    """If every mass is free, the coordinates are those of the library, and the excess in place of the first mass."""

    scaling: Scaling
    excess: Function

    def straight(self, shares: Floats) -> Floats:
        straight = self.scaling.libraries(shares)
        straight[:, self.scaling.masses[0]] = self.excess(shares)
        return straight

    def shares(self, straight: Floats) -> Floats:
        first = self.scaling.masses[0]
        libraries = straight.copy()
        libraries[:, first] = MIDDLE
        return self.scaling.multiplied(libraries, straight[:, first] - self.excess(libraries))

    def log_volumes(self, shares: Floats) -> Floats:
        """A logarithmic share is only shifted by the factor, but a linear one is stretched."""
        masses = [self.scaling.axes[place] for place in self.scaling.masses]
        return self.scaling.log_factors(shares) * sum(1 / each.mass_power for each in masses if not each.is_logarithmic)

    def on_ridge(self, shares: Floats) -> Floats:
        return self.scaling.multiplied(shares, -self.excess(shares)).clip(0, 1)


class ByShear(Straightening):
    """The share that changes the mass most at `anchor` is measured from the ridge. A shear keeps every volume."""

    def __init__(self, excess: Function, width: float, anchor: Floats) -> None:
        self._excess = excess
        self._width = width
        steps = _SLOPE_STEP * np.eye(len(anchor))
        self._axis = int(np.argmax(np.abs(excess(anchor + steps) - excess(anchor[None]))))
        self._step = steps[self._axis]
        self._start = anchor[self._axis]

    def on_ridge(self, shares: Floats) -> Floats:
        """The prior holds a model back where the axis has little effect."""
        moved = shares.clip(0, 1)
        moved[:, self._axis] = self._start
        for _ in range(_RIDGE_STEPS):
            z = self._excess(moved) / self._width
            slopes = (self._excess(moved + self._step) / self._width - z) / _SLOPE_STEP
            gradient = slopes * z + _PRIOR_PRECISION * (moved[:, self._axis] - MIDDLE)
            moved[:, self._axis] = (moved[:, self._axis] - gradient / (slopes**2 + _PRIOR_PRECISION)).clip(0, 1)
        return moved

    def _shifts(self, points: Floats) -> Floats:
        return np.where(self._step > 0, self.on_ridge(points), 0)

    def straight(self, shares: Floats) -> Floats:
        return shares - self._shifts(shares)

    def shares(self, straight: Floats) -> Floats:
        return straight + self._shifts(straight)
