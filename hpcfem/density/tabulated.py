"""From the rows of a table to a density at every radius."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcfem.density.profile import REACH
from hpcfem.density.smoothing import Curve, fit_curve, scatter
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import interpolate

# Past a table whose density falls more slowly than this, the mass would be infinite or lie mostly beyond the rows.
SHALLOWEST_TAIL = -3.5
_STEEPEST_CUSP = -2.7
_SOFTEST_EDGE = -1.5
_FLAT_CORE = -0.03
# However rough the shells are, smoothing moves an enclosed mass by no more than about this fraction.
_MASS_SLACK = 0.003
# More rows than this are averaged in runs, which keeps the fit fast and loses nothing that a spline could follow.
_MOST_POINTS = 4000


class Samples(NamedTuple):
    """Positive values at ascending radii, with their relative errors from rounding."""

    radii: Floats
    values: Floats
    errors: Floats
    radius_errors: Floats


@dataclass(frozen=True)
class Stretch:
    """A coordinate that is ln r, except that it is even in r inside `core` and runs to infinity at `edge`."""

    core: float
    edge: float

    def __call__(self, x: Floats) -> Floats:
        inner = np.logaddexp(2 * x, 2 * math.log(self.core)) / 2 if self.core else x
        return inner - np.log(self._room(x))

    def derivative(self, x: Floats) -> Floats:
        inner = np.exp(-np.logaddexp(0, 2 * (math.log(self.core) - x))) if self.core else 1.0
        return inner + 2 * (1 / self._room(x) - 1)

    def _room(self, x: Floats) -> Floats:
        return np.maximum(-np.expm1(2 * np.minimum(x - math.log(self.edge), 0)), 1e-300)


@dataclass(frozen=True)
class Fit:
    """ln of a tabulated quantity against x = ln r. `scatter` is the noise beyond rounding that was smoothed away."""

    stretch: Stretch
    curve: Curve
    scatter: float

    def log_value(self, x: Floats) -> Floats:
        return np.where(x < math.log(self.stretch.edge), self.curve(self.stretch(x)), -np.inf)

    def slope(self, x: Floats) -> Floats:
        return self.curve(self.stretch(x), derivative=True) * self.stretch.derivative(x)


@dataclass(frozen=True)
class Fitter:
    """`noise` is a relative error that the user states. `dimensions` is 2 for a surface density."""

    edge: float
    has_cutoff: bool
    noise: float
    dimensions: int = 3

    def values(self, samples: Samples) -> Fit:
        if samples.radii[0] > 0 and not _has_core(fit := self._fit(samples, Stretch(0.0, self.edge))):
            return fit
        return self._cored_fit(samples)

    def _cored_fit(self, samples: Samples, largest_errors: Floats | float = math.inf) -> Fit:
        """A smooth core is simplest as a function of r², and a pointed one of ln r: take the fit with fewer knots."""
        radii = samples.radii
        first, half = (
            radii[radii > 0][0],
            radii[np.argmax(np.append(samples.values[:-1] < samples.values[0] / 2, True))],
        )
        fits = [self._fit(samples, Stretch(core, self.edge), largest_errors) for core in (max(half, first), first)]
        return min(fits, key=lambda fit: len(fit.curve.spline.t))

    def _fit(self, samples: Samples, stretch: Stretch, largest_errors: Floats | float = math.inf) -> Fit:
        radii = samples.radii
        x = np.log(np.maximum(radii, 1e-300))
        w, y = stretch(x), np.log(samples.values)
        found = scatter(w, y)
        explained = np.hypot(samples.errors, np.gradient(y, w) * stretch.derivative(x) * samples.radius_errors)
        excess = found[found > np.maximum(4 * explained, 1e-5)]
        errors = np.maximum(np.maximum(np.minimum(found, largest_errors), samples.errors), self.noise)
        if len(w) > _MOST_POINTS:
            w, y, errors = _averaged(w, y, errors)
        shift = 3 - self.dimensions
        tail = _SOFTEST_EDGE if math.isfinite(self.edge) else 0.0 if self.has_cutoff else SHALLOWEST_TAIL + shift
        curve = fit_curve(w, y, errors, (-math.inf if stretch.core else _STEEPEST_CUSP + shift, 0.0), (-math.inf, tail))
        return Fit(stretch, curve, float(np.sqrt(np.mean(excess**2))) if len(excess) > len(radii) / 10 else 0.0)

    def enclosed_masses(self, samples: Samples) -> Fit:
        """The density whose shells hold the tabulated masses. Fitting ln ρ, rather than ln M, keeps it positive."""
        rows = _distinct_shells(samples)
        edges, totals = samples.radii[rows], samples.values[rows]
        masses, rounding = np.diff(totals), (samples.errors * samples.values)[rows]
        errors = np.hypot(rounding[1:], rounding[:-1]) / masses
        errors = np.hypot(errors, np.sqrt(2) * samples.radius_errors[rows][1:] * np.log(edges[1:] / edges[:-1]) ** -1)
        errors = np.minimum(errors, np.maximum(_MASS_SLACK * totals[1:] / masses, 2 * rounding[1:] / masses))
        x, weights = composite_gauss(np.log(np.column_stack((edges[:-1], edges[1:]))), 12)
        volumes, middles = 4 * np.pi * np.exp(3 * x) * weights, np.sqrt(edges[1:] * edges[:-1])
        slack = _MASS_SLACK * totals[1:] / masses
        for cored in (False, True):
            densities = masses / volumes.sum(axis=1)
            for _ in range(4):
                shells = Samples(middles, densities, errors, np.zeros(len(errors)))
                if cored:
                    fit = self._cored_fit(shells, slack)
                else:
                    fit = _holding(self._fit(shells, Stretch(0.0, self.edge), slack), edges[0], totals[0])
                densities = (
                    np.exp(fit.log_value(np.log(middles))) * masses / (np.exp(fit.log_value(x)) * volumes).sum(1)
                )
            if not _has_core(fit):
                break
        return fit

    def surface_densities(self, samples: Samples) -> "Deprojection":
        return Deprojection(replace(self, dimensions=2).values(samples), samples.radii[len(samples.radii) // 2])


def _has_core(fit: Fit) -> bool:
    return fit.curve.inner.final > _FLAT_CORE and fit.curve.inner.slope > 10 * _FLAT_CORE


def _holding(fit: Fit, radius: float, mass: float) -> Fit:
    """The fit, with the central slope that comes nearest to putting this mass inside this radius."""
    from scipy.optimize import minimize_scalar

    x, weights = composite_gauss(math.log(radius) - np.arange(60.0, -1, -1), 5)

    def with_slope(final: float) -> Fit:
        return replace(fit, curve=replace(fit.curve, inner=replace(fit.curve.inner, final=final)))

    def misfit(final: float) -> float:
        return math.log(4 * np.pi * np.exp(3 * x + with_slope(final).log_value(x)) @ weights / mass) ** 2

    return with_slope(minimize_scalar(misfit, bounds=(_STEEPEST_CUSP, 0), options={"xatol": 1e-7}).x)


def _averaged(w: Floats, y: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Means over narrow bins of w, each moved onto the curve by the local curvature."""
    bins = np.unique(((w - w[0]) / np.ptp(w) * _MOST_POINTS).astype(int), return_inverse=True)[1]
    counts = np.bincount(bins)
    mean_w, mean_y, variance = (np.bincount(bins, values) / counts for values in (w, y, errors**2))
    spread = np.bincount(bins, (w - mean_w[bins]) ** 2) / counts
    curvature = np.gradient(np.gradient(mean_y, mean_w), mean_w)
    return mean_w, mean_y - curvature * spread / 2, np.maximum(np.sqrt(variance / counts), 1e-7)


def _distinct_shells(samples: Samples) -> list[int]:
    """Rows far enough apart that the mass between them stands well above the rounding."""
    x, masses = np.log(samples.radii), samples.values
    step = min(0.08, np.ptp(x) / 20)
    rows = [int(np.argmax(samples.errors < 0.01))]
    for row in range(rows[0] + 1, len(x)):
        if x[row] - x[rows[-1]] > step and masses[row] - masses[rows[-1]] > 30 * samples.errors[row] * masses[row]:
            rows.append(row)
    return rows if len(rows) > 4 else np.flatnonzero(np.diff(masses, prepend=0) > 0).tolist()


class Deprojection:
    """The density of a sphere from its surface density: ρ(r) = -(1/π) ∫ Σ′(r cosh t) dt."""

    def __init__(self, surface: Fit, middle: float) -> None:
        self.stretch, self.curve, self.scatter, self._surface = surface.stretch, surface.curve, surface.scatter, surface
        centre, self._edge = math.log(middle), math.log(surface.stretch.edge)
        knots = centre + np.concatenate(
            (np.arange(-REACH - 2, -12), np.arange(-12, 12, 0.25), np.arange(12, REACH + 3))
        )
        if math.isfinite(self._edge):
            knots = np.append(knots[knots < self._edge - 0.7], self._edge - 0.5 ** np.arange(1, 30))
        self._ratio = interpolate(self._scaled_density, knots, 11)
        self._ratio_slope = self._ratio.derivative()

    def _scaled_density(self, x: Floats) -> Floats:
        """ln(ρ / Σ)."""
        room = np.minimum(self._edge - x, np.maximum(self.curve.outer.at - x, 0) + 25)[..., None]
        end = 2 * np.arcsinh(np.sqrt(np.expm1(room) / 2))
        fractions, weights = composite_gauss(
            np.concatenate(([0], np.geomspace(2e-3, 0.1, 8), np.arange(0.125, 1.01, 0.025))), 6
        )
        far = x[..., None] + np.log1p(2 * np.sinh(end * fractions / 2) ** 2)
        fall = np.exp(self._surface.log_value(far) - self._surface.log_value(x)[..., None] - far)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.log((-self._surface.slope(far) * fall * end) @ weights / np.pi)

    @property
    def negative_radii(self) -> Floats:
        """Where Abel's integral is not positive."""
        return np.exp(self._ratio.knots[1:][~np.isfinite(self._ratio.coefficients).all(axis=1)])

    def log_value(self, x: Floats) -> Floats:
        return self._surface.log_value(x) + self._ratio(x)

    def slope(self, x: Floats) -> Floats:
        return self._surface.slope(x) + self._ratio_slope(x)
