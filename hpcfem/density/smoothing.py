"""A smooth curve through tabulated values, which follows them as closely as their digits and their scatter warrant."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.numerics.arrays import Floats

_DIFFERENCE_ORDER = 6
_WINDOW = 21
_FINEST = 1e-9
# Errors above this leave too little signal for a free quintic, whose ends would then swing.
_NOISY = 3e-4


def rounding(values: Floats) -> Floats:
    """The standard error that rounding gave each value, judged from the digits that the column uses."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    sizes = sizes[:: max(1, len(sizes) // 2000)]
    # Fourteen digits hide the last-place noise of a spreadsheet or of a change of units.
    parts = [f"{size:.13e}".split("e") for size in sizes]
    digits = [len(mantissa.rstrip("0")) - 1 for mantissa, _ in parts]
    last_place = min(int(exponent) + 1 - count for (_, exponent), count in zip(parts, digits, strict=True))
    leading_place = np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    return 10.0 ** np.maximum(leading_place + 1 - max(digits), last_place) / math.sqrt(12)


def scatter(x: Floats, y: Floats) -> Floats:
    """The local standard deviation of y about a smooth curve; zero where none shows.

    High differences of noise alternate in sign, and those of a coarsely sampled curve do not.
    """
    from scipy.ndimage import median_filter, uniform_filter1d

    if len(x) < _WINDOW:
        return np.zeros(len(x))
    points, values = (np.lib.stride_tricks.sliding_window_view(a, _DIFFERENCE_ORDER + 1) for a in (x, y))
    gaps = (points[:, :, None] - points[:, None]) / np.ptp(points, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(_DIFFERENCE_ORDER + 1)).prod(axis=2)
    differences = (weights * (values - values[:, :1])).sum(axis=1) / np.linalg.norm(weights, axis=1)
    flips = np.append(differences[1:] * differences[:-1] < 0, True).astype(float)
    noisy = uniform_filter1d(flips, _WINDOW, mode="reflect") > 0.45
    size = median_filter(np.abs(differences), _WINDOW, mode="reflect") / 0.6745
    # The median is blind to a few noisy rows, such as the innermost bins of a simulation.
    size = np.maximum(size, np.sqrt(np.convolve(np.pad(differences**2, 2, "edge"), np.ones(5) / 5, "valid")) / 1.5)
    return np.pad(np.where(noisy, size, 0), _DIFFERENCE_ORDER // 2, mode="edge")


@dataclass(frozen=True)
class End:
    """A continuation that matches a curve's value, slope and curvature, and whose slope relaxes to `final`."""

    at: float
    outward: int
    value: float
    slope: float
    curvature: float
    final: float
    length: float

    def __call__(self, x: Floats, derivative: bool) -> Floats:
        distance = np.maximum(self.outward * (x - self.at), 0) / self.length
        excess, fading = self.slope - self.final, np.exp(-distance)
        drift = excess + self.outward * self.curvature * self.length
        if derivative:
            return self.final + (excess + drift * distance) * fading
        gained = self.final * distance + (excess + drift) * (1 - fading) - drift * distance * fading
        return self.value + self.outward * self.length * gained


@dataclass(frozen=True)
class Curve:
    spline: Any
    inner: End
    outer: End

    def __call__(self, x: Floats, derivative: bool = False) -> Floats:
        inside = self.spline(np.clip(x, self.inner.at, self.outer.at), int(derivative))
        inside = np.where(x < self.inner.at, self.inner(x, derivative), inside)
        return np.where(x > self.outer.at, self.outer(x, derivative), inside)


def _end(spline: Any, at: float, outward: int, limits: tuple[float, float]) -> End:
    value, slope, curvature, third = (float(spline(at, order)) for order in range(4))
    # Most profiles near their final slope as r or r² goes to zero, or as 1/r or 1/r² does.
    length = 1 / min(max(-outward * third / curvature, 1.0), 2.0) if curvature else 1.0
    length = min(length, max(1.0, abs(slope)) / (2 * abs(curvature))) if curvature else length
    final = min(max(slope + outward * curvature * length, limits[0]), limits[1])
    return End(at, outward, value, slope, curvature, final, length)


def _sparsest_spline(x: Floats, y: Floats, errors: Floats) -> Any:
    """The quintic with the fewest knots that fits within the errors."""
    from scipy.interpolate import BSpline, splrep

    allowed = 1.3 * len(x) + 3 * math.sqrt(2 * len(x))
    return BSpline(*splrep(x, y, 1 / errors, k=min(5, len(x) - 1), s=allowed, full_output=True)[0])


def _likeliest_spline(x: Floats, y: Floats, errors: Floats) -> Any:
    """A quintic with a penalty on its third differences, whose strength has the greatest marginal likelihood."""
    from scipy.interpolate import BSpline

    elements, errors = 80, np.maximum(errors, np.median(errors) / 5)
    knots = x[0] + np.arange(-5, elements + 6) * np.ptp(x) / elements * (1 + 1e-12)
    design, wanted = BSpline.design_matrix(x, knots, 5).toarray() / errors[:, None], (y - y.mean()) / errors
    rough = np.diff(np.eye(design.shape[1]), 3, axis=0)
    q, upper = np.linalg.qr(design)

    def fit(strength: float) -> tuple[float, Floats]:
        stacked, right = np.vstack((upper, math.sqrt(strength) * rough)), np.append(q.T @ wanted, np.zeros(len(rough)))
        coefficients, _, _, singular = np.linalg.lstsq(stacked, right)
        misfit = np.sum((stacked @ coefficients - right) ** 2)
        return misfit + 2 * np.log(singular).sum() - len(rough) * math.log(strength), coefficients

    return BSpline(knots, min(map(fit, np.logspace(0, 10, 21)), key=lambda pair: pair[0])[1] + y.mean(), 5)


def fit_curve(
    x: Floats, y: Floats, errors: Floats, inner_slopes: tuple[float, float], outer_slopes: tuple[float, float]
) -> Curve:
    """The final slopes of the continuations keep within the given limits."""
    errors = np.maximum(errors, _FINEST)
    spline = (_likeliest_spline if np.median(errors) > _NOISY else _sparsest_spline)(x, y, errors)
    return Curve(spline, _end(spline, x[0], -1, inner_slopes), _end(spline, x[-1], 1, outer_slopes))
