"""The distribution of v_los that each shape function gives, and its value for single stars.

The table is in u = v_los / s(R), where s is the dispersion that an isotropic tracer would show. Its shape then changes
so slowly with radius that linear interpolation keeps the variance. In u that would not do: it adds h²/6 for a step h.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.inference.spheres.shape_functions import ShapeFunctions
from hpcfem.inference.spheres.sight_lines import rough_dispersion, sight_lines, velocity_profiles
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.jit import helper, kernel

# The rows are at most this far apart in the target's arc length. s(R) is found this many times as finely.
_RADIAL_STEP = 0.17
_SCALE_FINENESS = 8
# The panels along each line of sight.
_PANELS = 6
# Keeps a table's ends apart, should every star have one radius.
_LEAST_SPAN = 1e-6
# The values of u end at 9, past the escape speed of all but a cusp's centre. With this step, cubics follow even a
# distribution that is a third as wide as s.
_SPEED_STEP = 0.15
_SPEEDS = _SPEED_STEP * np.arange(61)
# The trapezoid rule, for the half-line. It converges geometrically for a smooth and even function.
_SPEED_WIDTHS = _SPEED_STEP * np.where(_SPEEDS > 0, 1, 0.5)
# That rule integrates a Gaussian error to 1e-4 if it is this many steps wide. The error is cut off at so many σ.
_RESOLVED_ERROR = 0.7
_ERROR_REACH = 6


class VelocityTable(NamedTuple):
    """`profiles` holds Σ × the distribution of u, indexed by (row, u ≥ 0, function), and `totals` holds Σ.

    Both are divided in each row by the sum of Σ over the functions, so that they vary slowly with radius.
    `log_scales` holds ln s at each of `log_radii`, of which every `_SCALE_FINENESS`th is a row.
    """

    log_radii: Floats
    log_scales: Floats
    profiles: Floats
    totals: Floats

    def places(self, radius: Floats) -> Floats:
        """The fractional row of each radius."""
        return np.interp(np.log(radius), self.log_radii, np.arange(len(self.log_radii)) / _SCALE_FINENESS)

    def at_stars(self, radius: Floats, v_los: Floats, errors: Floats, speed: float) -> Floats:
        """Σ × the distribution of v_los, convolved with each star's error, indexed by (star, function).

        Every orbit is `speed` times as fast as the table's. Stars beyond the tracer's edge get 0.
        """
        x = np.log(radius)
        scales = speed * np.exp(np.interp(x, self.log_radii, self.log_scales))
        factors = (x <= self.log_radii[-1] + _LEAST_SPAN) / scales
        return _blurred(self.profiles, self.places(radius), np.abs(v_los) / scales, errors / scales, factors)


def velocity_table(functions: ShapeFunctions, inner: float, outer: float) -> VelocityTable:
    """For stars between these projected radii."""
    target = functions.target
    first, last = target.arc_length(np.minimum(np.log([inner, outer]), functions.log_radii[-1]))
    intervals = math.ceil((last - first + _LEAST_SPAN) / _RADIAL_STEP)
    log_radii = target.at_arc_length(np.linspace(first - _LEAST_SPAN, last, intervals * _SCALE_FINENESS + 1))
    radii = np.exp(log_radii)
    scales = rough_dispersion(functions, sight_lines(functions, radii, _PANELS))
    lines = sight_lines(functions, radii[::_SCALE_FINENESS].copy(), _PANELS)
    profiles = velocity_profiles(functions, lines, np.outer(scales[::_SCALE_FINENESS], _SPEEDS))
    totals = 2 * _SPEED_WIDTHS @ profiles
    sums = np.maximum(totals.sum(axis=1), TINY)
    return VelocityTable(log_radii, np.log(scales), profiles / sums[:, None, None], totals / sums[:, None])


@helper
def _add_cubic(weights: Floats, u: float, factor: float) -> None:
    """Adds the weights that interpolate an even function at u, by the cubic through the four nearest speeds."""
    place = abs(u) / _SPEED_STEP
    if place >= len(weights) - 2:
        return
    k = int(place)
    share = place - k
    weights[abs(k - 1)] -= factor * share * (share - 1) * (share - 2) / 6
    weights[k] += factor * (share + 1) * (share - 1) * (share - 2) / 2
    weights[k + 1] -= factor * (share + 1) * share * (share - 2) / 2
    weights[k + 2] += factor * (share + 1) * share * (share - 1) / 6


@helper
def _set_error_weights(weights: Floats, u: float, error: float) -> None:
    """The weights of the table's speeds that average an even function over a Gaussian about u."""
    for k in range(len(weights)):
        weights[k] = 0.0
    if error < _RESOLVED_ERROR * _SPEED_STEP:
        # The Gauss-Hermite rule of three nodes.
        _add_cubic(weights, u, 2 / 3)
        _add_cubic(weights, u - math.sqrt(3) * error, 1 / 6)
        _add_cubic(weights, u + math.sqrt(3) * error, 1 / 6)
        return
    for k in range(len(weights)):
        for speed in (_SPEEDS[k], -_SPEEDS[k]):
            deviate = (u - speed) / error
            if abs(deviate) < _ERROR_REACH:
                weights[k] += _SPEED_WIDTHS[k] * math.exp(-deviate * deviate / 2) / (math.sqrt(2 * math.pi) * error)


@kernel
def _blurred(profiles: Floats, places: Floats, u: Floats, errors: Floats, factors: Floats) -> Floats:
    """Each star's factor times the profiles at its place and speed, averaged over its error."""
    rows, speeds, size = profiles.shape
    values = np.zeros((len(u), size))
    weights = np.empty(speeds)
    for star in range(len(u)):
        _set_error_weights(weights, u[star], errors[star])
        row = min(int(places[star]), rows - 2)
        share = places[star] - row
        for k in range(speeds):
            if weights[k] != 0:
                inner = factors[star] * weights[k] * (1 - share)
                outer = factors[star] * weights[k] * share
                for n in range(size):
                    values[star, n] += inner * profiles[row, k, n] + outer * profiles[row + 1, k, n]
    return values
