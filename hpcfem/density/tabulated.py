"""From the rows of a table to a density, or a surface density, at every radius."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.density.noise import scatter
from hpcfem.density.smoothing import Curve, SlopeRange, fit_curve
from hpcfem.numerics.arrays import TINY, Floats

# Past a table whose density falls more slowly than this, the mass would be infinite or lie mostly beyond the rows.
SHALLOWEST_TAIL = -3.5
# The same holds inside a table whose density rises faster than this.
STEEPEST_CUSP = -2.7
# Towards an edge the density vanishes at least as fast as the distance to the power of minus this.
_SOFTEST_EDGE = -1.5
# A table shows a core if its slope tends to more than the first of these, and is above the second at its first row.
_FLAT_CORE = -0.03
_NEARLY_FLAT = 10 * _FLAT_CORE
# Scatter is reported if it is this many times what rounding explains, and above this, in one row of every so many.
_EXCESS_FACTOR = 4
_LEAST_EXCESS = 1e-5
_ROWS_PER_NOISY_ROW = 10
# More rows than this are averaged in runs, which keeps the fit fast and loses nothing that a spline could follow.
_MOST_POINTS = 4000
# The least error of such an average, which is only approximately on the curve.
_LEAST_AVERAGED_ERROR = 1e-7


class Samples(NamedTuple):
    """Positive values at ascending radii, with their relative errors from rounding."""

    radii: Floats
    values: Floats
    errors: Floats
    radius_errors: Floats


@dataclass(frozen=True)
class Stretch:
    """A coordinate w that is ln r, except that it is even in r inside `core` and runs to infinity at `edge`.

    w = ½ ln(r² + core²) - ln(1 - r²/edge²).
    """

    core: float
    edge: float

    def __call__(self, log_r: Floats) -> Floats:
        softened = np.logaddexp(2 * log_r, 2 * math.log(self.core)) / 2 if self.core else log_r
        return softened - np.log(self._edge_factor(log_r))

    def derivative(self, log_r: Floats) -> Floats:
        """dw / d ln r."""
        softened = np.exp(-np.logaddexp(0, 2 * (math.log(self.core) - log_r))) if self.core else 1.0
        return softened + 2 * (1 / self._edge_factor(log_r) - 1)

    def _edge_factor(self, log_r: Floats) -> Floats:
        """1 - r²/edge²."""
        log_ratio = np.minimum(log_r - math.log(self.edge), 0)
        return np.maximum(-np.expm1(2 * log_ratio), TINY)


@dataclass(frozen=True)
class Fit:
    """ln of a tabulated quantity against ln r. `scatter` is the noise beyond rounding that was smoothed away."""

    stretch: Stretch
    curve: Curve
    scatter: float

    def log_value(self, log_r: Floats) -> Floats:
        return np.where(log_r < math.log(self.stretch.edge), self.curve(self.stretch(log_r)), -np.inf)

    def slope(self, log_r: Floats) -> Floats:
        return self.curve(self.stretch(log_r), derivative=True) * self.stretch.derivative(log_r)

    @property
    def shows_core(self) -> bool:
        return self.curve.inner.final_slope > _FLAT_CORE and self.curve.inner.slope > _NEARLY_FLAT


class _Points(NamedTuple):
    """What the spline is fitted to: logarithms of values against the stretched coordinate, with their errors."""

    w: Floats
    log_values: Floats
    errors: Floats


@dataclass(frozen=True)
class Fitter:
    """`noise` is a relative error that the user states. `dimensions` is 2 for a surface density.

    In its methods, `most_scatter` caps the scatter that may be smoothed away at each row.
    """

    edge: float
    has_cutoff: bool
    noise: float
    dimensions: int = 3

    def fit(self, samples: Samples) -> Fit:
        """A fit with a cusp, unless the rows reach the centre or show a core."""
        if samples.radii[0] > 0:
            cusped = self.cusped_fit(samples)
            if not cusped.shows_core:
                return cusped
        return self.cored_fit(samples)

    def cusped_fit(self, samples: Samples, most_scatter: Floats | float = math.inf) -> Fit:
        """A fit that tends inwards to a power law."""
        return self._fit_with_core(samples, 0.0, most_scatter)

    def cored_fit(self, samples: Samples, most_scatter: Floats | float = math.inf) -> Fit:
        """A fit that levels off inwards.

        A smooth core is simplest as a function of r², and a pointed one of ln r, so the fit with fewer knots is taken.
        """
        radii = samples.radii
        first_radius = radii[radii > 0][0]
        has_halved = np.append(samples.values[:-1] < samples.values[0] / 2, True)
        half_value_radius = radii[np.argmax(has_halved)]
        smooth = self._fit_with_core(samples, max(half_value_radius, first_radius), most_scatter)
        pointed = self._fit_with_core(samples, first_radius, most_scatter)
        return min(smooth, pointed, key=lambda fit: fit.curve.knot_count)

    def _fit_with_core(self, samples: Samples, core: float, most_scatter: Floats | float) -> Fit:
        stretch = Stretch(core, self.edge)
        log_r = np.log(np.maximum(samples.radii, TINY))
        w = stretch(log_r)
        log_values = np.log(samples.values)
        measured = scatter(w, log_values)
        slopes = np.gradient(log_values, w) * stretch.derivative(log_r)
        from_rounding = np.hypot(samples.errors, slopes * samples.radius_errors)

        errors = np.maximum(np.minimum(measured, most_scatter), samples.errors)
        points = _Points(w, log_values, np.maximum(errors, self.noise))
        if len(w) > _MOST_POINTS:
            points = _averaged(points)
        curve = fit_curve(*points, self._inner_slopes(core), self._outer_slopes())
        return Fit(stretch, curve, _excess_scatter(measured, from_rounding))

    @property
    def _projection_shift(self) -> int:
        """Projection makes a power law shallower by this much."""
        return 3 - self.dimensions

    def _inner_slopes(self, core: float) -> SlopeRange:
        steepest = -math.inf if core else STEEPEST_CUSP + self._projection_shift
        return SlopeRange(steepest, 0.0)

    def _outer_slopes(self) -> SlopeRange:
        if math.isfinite(self.edge):
            return SlopeRange(-math.inf, _SOFTEST_EDGE)
        if self.has_cutoff:
            return SlopeRange(-math.inf, 0.0)
        return SlopeRange(-math.inf, SHALLOWEST_TAIL + self._projection_shift)


def _excess_scatter(measured: Floats, from_rounding: Floats) -> float:
    """The root mean square of the scatter that rounding does not explain; zero if few rows have any."""
    excess = measured[measured > np.maximum(_EXCESS_FACTOR * from_rounding, _LEAST_EXCESS)]
    if len(excess) > len(measured) / _ROWS_PER_NOISY_ROW:
        return float(np.sqrt(np.mean(excess**2)))
    return 0.0


def _averaged(points: _Points) -> _Points:
    """Means over narrow bins of w, each moved onto the curve by the local curvature."""
    w = points.w
    even_bins = ((w - w[0]) / np.ptp(w) * _MOST_POINTS).astype(int)
    _, bins = np.unique(even_bins, return_inverse=True)
    counts = np.bincount(bins)

    def mean(values: Floats) -> Floats:
        return np.bincount(bins, values) / counts

    mean_w = mean(w)
    mean_values = mean(points.log_values)
    w_variance = mean((w - mean_w[bins]) ** 2)
    curvature = np.gradient(np.gradient(mean_values, mean_w), mean_w)
    errors = np.sqrt(mean(points.errors**2) / counts)
    return _Points(mean_w, mean_values - curvature * w_variance / 2, np.maximum(errors, _LEAST_AVERAGED_ERROR))
