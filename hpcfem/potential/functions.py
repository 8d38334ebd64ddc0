"""Potentials given as Python functions."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.density.functions import TRUSTED, UserFunction, run_around, vectorised
from hpcfem.density.profile import sixth_order_derivative
from hpcfem.density.source import Source
from hpcfem.density.spatial_functions import of_points
from hpcfem.density.symmetry import Symmetry, symmetry_of_function
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.piecewise import interpolate

_NAME = "the potential function"
# The knots of the table of ln v_circ², in ln(r / size), and the degree of its pieces.
_KNOTS = np.arange(-TRUSTED, TRUSTED + 0.1, 0.5)
_DEGREE = 11
# Φ is differenced over one, two and three of these steps in ln r.
_STEP = 0.01
# v_circ² is steady where its second difference, over this step in ln r, is below this fraction of it.
_JITTER_STEP = 1e-3
_MOST_JITTER = 1e-5
# Below this fraction of |Φ|, rounding in Φ spoils v_circ².
_LEAST_RESOLVED = 1e-7
# A v_circ² below minus this fraction of |Φ|, within this many e-folds of the tracers, is no rounding error.
_REPULSION = 1e-4
_NEAR_EFOLDS = 7
# The table needs this many sound pieces.
_FEWEST_PIECES = 6
# The power laws at its ends run for this many e-folds, which is past any radius in use.
_CONTINUED_EFOLDS = 200


@dataclass(frozen=True)
class PotentialFunction(Source):
    """A potential Φ(r). Only its gradient is used, so its zero point does not matter."""

    function: UserFunction

    def rotation_curve(self, gravity: float, size: float) -> Function:
        """r Φ′(r), continued as a power law where rounding in Φ hides its gradient."""
        knots = self._sound_knots(size)
        table = interpolate(lambda log_r: np.log(self._v_circ_squared(log_r)), knots, _DEGREE)
        for end, outward in ((knots[0], -1), (knots[-1], 1)):
            slope = float(table(end) - table(end - outward)) * outward
            table = table.continued(end + _CONTINUED_EFOLDS * outward, slope)
        return lambda r: np.exp(table(np.log(r)))

    def _potential(self, log_r: Floats) -> Floats:
        return vectorised(self.function, _NAME)(np.exp(log_r))

    def _v_circ_squared(self, log_r: Floats) -> Floats:
        """dΦ / d ln r."""
        return sixth_order_derivative(self._potential, log_r, _STEP)

    def _sound_knots(self, size: float) -> Floats:
        """The values of ln r, in one run about `size`, at which v_circ² stands clear of rounding."""
        log_r = math.log(size) + _KNOTS
        centre = len(log_r) // 2
        with np.errstate(all="ignore"):
            v_circ_squared = self._v_circ_squared(log_r)
            depth = np.abs(self._potential(log_r))
            is_resolved = v_circ_squared > _LEAST_RESOLVED * depth
            # A formula such as ln(1 + r)/r has far more rounding error near the centre than its size suggests.
            neighbours = self._v_circ_squared(log_r + _JITTER_STEP) * self._v_circ_squared(log_r - _JITTER_STEP)
            is_steady = np.abs(neighbours / v_circ_squared**2 - 1) < _MOST_JITTER
        first, last = run_around(is_resolved & is_steady, centre)
        repels = (v_circ_squared < -_REPULSION * depth) & (np.abs(log_r - log_r[centre]) < _NEAR_EFOLDS)
        if repels.any() or last - first < _FEWEST_PIECES or not v_circ_squared[centre] > 0:
            radius = math.exp(log_r[repels][0]) if repels.any() else size
            raise InputError(
                f"{_NAME} does not rise smoothly outwards near r = {radius:.4g}. "
                "Gravity must pull inwards: check its sign, as in -1/(1 + r)."
            )
        return log_r[first : last + 1]


@dataclass(frozen=True)
class SpatialPotential(Source):
    """Φ(x, y, z). `size` is that of the tracers."""

    function: UserFunction
    size: float = 1.0

    @functools.cached_property
    def symmetry(self) -> Symmetry:
        return symmetry_of_function(self.potential_function(), self.size)

    def beside(self, size: float) -> Source:
        return dataclasses.replace(self, size=size)

    def potential_function(self) -> Function:
        return of_points(self.function, _NAME, may_be_negative=True)
