"""Smooth interpolation of noisy values, with its own uncertainty."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from hpcfem.numerics.arrays import Floats

# The priors on the logarithms of the scales have these widths. A length is near this share of the unit cube's edge.
_USUAL_LENGTH = 0.7
_LENGTH_SCATTER = 1.0
_AMPLITUDE_SCATTER = 3.0
_NOISE_SCATTER = 1.0
# Where the values that are not rough lie close together, the lengths and the size start smaller. Otherwise the variance
# between those values would be lost in rounding. A size and an error are in units of the usual noise.
_LENGTH_OVER_SPAN = 8
_SHORTEST_LENGTH = 1e-3
_LARGEST_SIZE = 3e4
_ROUGH = 300
# The search for the scales keeps within this many widths, and stops at this relative gain or after this many steps.
_MOST_SCATTERS = 4
_LEAST_GAIN = 1e-5
_MOST_STEPS = 50
# This share of each variance is added to it, so that close points leave the covariance positive in rounding.
_JITTER = 1e-12
# Predictions are made for this many points at a time, which keeps their covariances in the cache.
_CHUNK = 1024


class Kernel(NamedTuple):
    """The covariance of a quadratic of size `trend`, plus Matérn's twice differentiable field of size `amplitude`."""

    lengths: Floats
    amplitude: float
    trend: float
    noise: float

    @classmethod
    def from_logs(cls, logs: Floats) -> Self:
        *lengths, amplitude, trend, noise = np.exp(logs)
        return cls(np.array(lengths), amplitude, trend, noise)

    def __call__(self, left: Floats, right: Floats) -> Floats:
        """Without the noise, and with a row for each of `left`."""
        left = left / self.lengths
        right = right / self.lengths
        r = math.sqrt(5) * cdist(left, right)
        return self.amplitude**2 * (1 + r + r**2 / 3) * np.exp(-r) + self.trend**2 * (1 + left @ right.T) ** 2

    def variance(self, points: Floats) -> Floats:
        return self.amplitude**2 + self.trend**2 * (1 + ((points / self.lengths) ** 2).sum(axis=1)) ** 2

    def factor(self, points: Floats, errors: Floats) -> Floats:
        """Cholesky's, of the covariance of measurements that have these errors beside the noise."""
        covariance = self(points, points)
        return cholesky(covariance + np.diag(self.noise**2 + errors**2 + _JITTER * covariance.diagonal()), lower=True)

    def slopes(self, points: Floats, weights: Floats) -> Floats:
        """The gradient of Σ weights × covariance, in the logarithm of each scale."""
        scaled = points / self.lengths
        r = math.sqrt(5) * cdist(scaled, scaled)
        field = self.amplitude**2 * np.exp(-r) * weights
        products = 1 + scaled @ scaled.T
        trend = self.trend**2 * products * weights
        steepness = 5 / 3 * (1 + r) * field
        by_lengths = [(steepness * (x[:, None] - x) ** 2).sum() - 4 * x @ trend @ x for x in scaled.T]
        by_amplitude = 2 * (field * (1 + r + r**2 / 3)).sum()
        return np.array([*by_lengths, by_amplitude, 2 * (trend * products).sum(), 2 * self.noise**2 * weights.trace()])


def _usual_lengths(points: Floats) -> Floats:
    if len(points) <= points.shape[1] + 1:
        return np.full(points.shape[1], _USUAL_LENGTH)
    return (_LENGTH_OVER_SPAN * np.ptp(points, axis=0)).clip(_SHORTEST_LENGTH, _USUAL_LENGTH)


def _likeliest_kernel(points: Floats, values: Floats, errors: Floats, usual_noise: float) -> Kernel:
    """The scales that maximise the probability of the values, under wide priors that matter only if those are few."""
    dimensions = points.shape[1]
    # Rough values count in full here. From a small size, the search would take them all for noise, and stay.
    size = min(math.sqrt(np.mean(values**2) + usual_noise**2), _LARGEST_SIZE * usual_noise)
    usual = np.log([*_usual_lengths(points[errors < _ROUGH * usual_noise]), size, size, usual_noise])
    scatters = np.array([_LENGTH_SCATTER] * dimensions + [_AMPLITUDE_SCATTER, _AMPLITUDE_SCATTER, _NOISE_SCATTER])

    def cost(deviates: Floats) -> tuple[float, Floats]:
        kernel = Kernel.from_logs(usual + scatters * deviates)
        factor = kernel.factor(points, errors)
        inverse = cho_solve((factor, True), np.eye(len(points)))
        coefficients = cho_solve((factor, True), values)
        value = (values @ coefficients + deviates @ deviates) / 2 + np.log(factor.diagonal()).sum()
        slopes = kernel.slopes(points, inverse - np.outer(coefficients, coefficients)) / 2
        return value, scatters * slopes + deviates

    bounds = [(-_MOST_SCATTERS, _MOST_SCATTERS)] * len(usual)
    options = {"ftol": _LEAST_GAIN, "maxiter": _MOST_STEPS}
    found = minimize(cost, np.zeros(len(usual)), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Kernel.from_logs(usual + scatters * found.x)


@dataclass(frozen=True)
class GaussianProcess:
    """Points are rows, in or near the unit cube. They are kept as offsets from `origin`, and values from `level`."""

    kernel: Kernel
    origin: Floats
    offsets: Floats
    factor: Floats
    level: Floats | float
    coefficients: Floats

    @classmethod
    def fitted(cls, points: Floats, values: Floats, errors: Floats, usual_noise: float) -> Self:
        """Each value has its known error, and a noise that all share, whose size is found."""
        weights = 1 / (usual_noise**2 + errors**2)
        origin = np.average(points, axis=0, weights=weights)
        level = np.average(values, weights=weights)
        kernel = _likeliest_kernel(points - origin, values - level, errors, usual_noise)
        factor = kernel.factor(points - origin, errors)
        return cls(kernel, origin, points - origin, factor, level, cho_solve((factor, True), values - level))

    def through(self, values: Floats) -> Self:
        """With the same scales and points, for other values. They may have a column for each of several functions."""
        level = values.mean(axis=0)
        coefficients = cho_solve((self.factor, True), values - level)
        return type(self)(self.kernel, self.origin, self.offsets, self.factor, level, coefficients)

    def __call__(self, points: Floats) -> Floats:
        chunks = np.array_split(points - self.origin, 1 + len(points) // _CHUNK)
        return self.level + np.concatenate([self.kernel(chunk, self.offsets) @ self.coefficients for chunk in chunks])


class Uncertainty:
    """The `variance` of a process at some points, which falls as measurements among them are planned."""

    def __init__(self, process: GaussianProcess, points: Floats) -> None:
        self._kernel = process.kernel
        self._points = points - process.origin
        # Axes: (measurement, point).
        self._known = solve_triangular(process.factor, self._kernel(process.offsets, self._points), lower=True)
        self._prior = self._kernel.variance(self._points)

    @property
    def variance(self) -> Floats:
        return np.maximum(self._prior - (self._known**2).sum(axis=0), _JITTER * self._prior)

    def plan(self, row: int) -> None:
        """What a measurement will teach does not depend on its result."""
        (prior,) = self._kernel(self._points[row : row + 1], self._points)
        covariance = prior - self._known[:, row] @ self._known
        self._known = np.vstack((self._known, covariance / math.sqrt(self.variance[row] + self._kernel.noise**2)))
