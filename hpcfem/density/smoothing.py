"""A smooth curve through tabulated values, which follows them as closely as their errors warrant."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

# No value is followed more closely than this.
LEAST_ERROR = 1e-9
# A DF depends on the second derivative of the density, which a quintic keeps smooth.
_DEGREE = 5
# Errors above this leave too little signal for a free quintic, whose ends would then swing.
_NOISY = 3e-4
# A free quintic may have this χ² a row, and this many standard deviations of χ² more.
_CHI_SQUARED_PER_ROW = 1.3
_CHI_SQUARED_DEVIATIONS = 3
# A penalised quintic has this many even elements, widened by this factor so that the last row lies inside them.
_ELEMENTS = 80
_WIDENING = 1 + 1e-12
# The order of the differences that it penalises, and the strengths of the penalty that are tried.
_PENALTY_ORDER = 3
_STRENGTHS = np.logspace(0, 10, 21)
# It gives no row an error below the median over this, so that a few rows cannot rule the fit.
_ERROR_CONTRAST = 5
# Most profiles near their final slope as r or r² goes to zero, or as 1/r or 1/r² does.
_SLOWEST_RELAXATION = 1.0
_FASTEST_RELAXATION = 2.0


class SlopeRange(NamedTuple):
    least: float
    greatest: float


@dataclass(frozen=True)
class End:
    """A continuation that matches a curve's value, slope and curvature, and whose slope relaxes to `final_slope`.

    At a distance of d times `length` past the end, the slope is final_slope + (excess + drift d) e^-d.
    `outward` is -1 at the inner end and 1 at the outer.
    """

    at: float
    outward: int
    value: float
    slope: float
    curvature: float
    final_slope: float
    length: float

    @property
    def free_slope(self) -> float:
        """The slope to which the curve would relax if no limit were set."""
        return self.slope + self.outward * self.curvature * self.length

    def __call__(self, x: Floats, derivative: bool) -> Floats:
        distance = np.maximum(self.outward * (x - self.at), 0) / self.length
        fading = np.exp(-distance)
        excess = self.slope - self.final_slope
        drift = excess + self.outward * self.curvature * self.length
        if derivative:
            return self.final_slope + (excess + drift * distance) * fading
        gained = self.final_slope * distance + (excess + drift) * (1 - fading) - drift * distance * fading
        return self.value + self.outward * self.length * gained


@dataclass(frozen=True)
class Curve:
    """A spline, continued past both of its ends."""

    spline: "BSpline"
    inner: End
    outer: End

    @property
    def knot_count(self) -> int:
        return len(self.spline.t)

    def __call__(self, x: Floats, derivative: bool = False) -> Floats:
        values = self.spline(np.clip(x, self.inner.at, self.outer.at), int(derivative))
        values = np.where(x < self.inner.at, self.inner(x, derivative), values)
        return np.where(x > self.outer.at, self.outer(x, derivative), values)


def _end(spline: "BSpline", at: float, outward: int, limits: SlopeRange) -> End:
    value, slope, curvature, third_derivative = (float(spline(at, order)) for order in range(4))
    length = 1.0
    if curvature != 0:
        rate = min(max(-outward * third_derivative / curvature, _SLOWEST_RELAXATION), _FASTEST_RELAXATION)
        # Over this length the slope changes by half of itself, or by 1/2 if that is more.
        longest = max(1.0, abs(slope)) / (2 * abs(curvature))
        length = min(1 / rate, longest)
    free_slope = slope + outward * curvature * length
    final_slope = min(max(free_slope, limits.least), limits.greatest)
    return End(at, outward, value, slope, curvature, final_slope, length)


def _sparsest_spline(x: Floats, y: Floats, errors: Floats) -> "BSpline":
    """The quintic with the fewest knots that fits within the errors."""
    from scipy.interpolate import BSpline, splrep

    chi_squared = _CHI_SQUARED_PER_ROW * len(x) + _CHI_SQUARED_DEVIATIONS * math.sqrt(2 * len(x))
    # With the full output SciPy does not warn when it only comes near that χ².
    spline, *_ = splrep(x, y, 1 / errors, k=min(_DEGREE, len(x) - 1), s=chi_squared, full_output=True)
    return BSpline(*spline)


class _PenalisedFit(NamedTuple):
    """`cost` is -2 ln of the marginal likelihood, up to a constant."""

    cost: float
    coefficients: Floats


def _likeliest_spline(x: Floats, y: Floats, errors: Floats) -> "BSpline":
    """A quintic with a penalty on its third differences, whose strength has the greatest marginal likelihood."""
    from scipy.interpolate import BSpline

    errors = np.maximum(errors, np.median(errors) / _ERROR_CONTRAST)
    knots = x[0] + np.arange(-_DEGREE, _ELEMENTS + _DEGREE + 1) * np.ptp(x) / _ELEMENTS * _WIDENING
    # Axes: (row, coefficient).
    design = BSpline.design_matrix(x, knots, _DEGREE).toarray() / errors[:, None]
    penalty = np.diff(np.eye(design.shape[1]), _PENALTY_ORDER, axis=0)
    orthogonal, triangular = np.linalg.qr(design)
    scaled_values = (y - y.mean()) / errors
    targets = np.append(orthogonal.T @ scaled_values, np.zeros(len(penalty)))

    def fit(strength: float) -> _PenalisedFit:
        stacked = np.vstack((triangular, math.sqrt(strength) * penalty))
        coefficients, _, _, singular_values = np.linalg.lstsq(stacked, targets)
        misfit = np.sum((stacked @ coefficients - targets) ** 2)
        log_determinant = 2 * np.log(singular_values).sum()
        return _PenalisedFit(misfit + log_determinant - len(penalty) * math.log(strength), coefficients)

    best = min(map(fit, _STRENGTHS), key=lambda each: each.cost)
    return BSpline(knots, best.coefficients + y.mean(), _DEGREE)


def fit_curve(x: Floats, y: Floats, errors: Floats, inner_slopes: SlopeRange, outer_slopes: SlopeRange) -> Curve:
    """A curve that fits y within its errors, and whose continuations tend to slopes within the given ranges."""
    errors = np.maximum(errors, LEAST_ERROR)
    is_noisy = np.median(errors) > _NOISY
    spline = _likeliest_spline(x, y, errors) if is_noisy else _sparsest_spline(x, y, errors)
    return Curve(spline, inner=_end(spline, x[0], -1, inner_slopes), outer=_end(spline, x[-1], 1, outer_slopes))
