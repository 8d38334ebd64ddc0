"""Weighted points that follow a density of a few variables, however narrow it is."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import qmc

from hpcfem.numerics.arrays import TINY, Floats, Function, Integers

# Points are drawn from Gaussians about this many earlier ones, with these multiples of the width of them all.
# The narrow Gaussians follow a curved or divided density, and the wide ones keep the weights in its tails small.
_CENTRES = 64
_WIDTHS = np.array([0.12, 0.45, 0.45, 1.2])
# Each step draws this many points, and flattens their weights until this share of them count.
STEP_POINTS = 1024
_COUNTING_SHARE = 0.08
_FLATTENINGS = 0.7 ** np.arange(60)
# The steps end when this many in a row have needed no flattening, or at this limit.
_SETTLED_STEPS = 2
_MOST_STEPS = 30
# No Gaussian is narrower than this, so that it has a density even if its centres coincide.
_LEAST_WIDTH = 1e-7


def even_points(count: int, dimensions: int, seed: int = 0) -> Floats:
    """Rows that fill the open unit cube evenly, and are the same on every call."""
    sobol = qmc.Sobol(dimensions, seed=seed)
    return sobol.random_base2(math.ceil(math.log2(count)))[:count] + 0.5 / sobol.maxn


class Weighted(NamedTuple):
    """`weights` sums to 1."""

    points: Floats
    weights: Floats

    @classmethod
    def from_logs(cls, points: Floats, log_weights: Floats) -> Self:
        weights = np.exp(log_weights - log_weights.max())
        return cls(points, weights / weights.sum())

    @property
    def effective_count(self) -> float:
        """The number of independent, equally weighted points that would serve as well."""
        return float(1 / (self.weights @ self.weights))

    def likely_rows(self, count: int) -> Integers:
        """Those of equally likely points, in order."""
        return np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)

    def quantiles(self, values: Floats, shares: Floats) -> Floats:
        """Of a quantity that has these values at the points."""
        order = np.argsort(values)
        weights = self.weights[order]
        return np.interp(shares, np.cumsum(weights) - weights / 2, values[order])


def _drawn_near(earlier: Weighted, count: int, seed: int) -> tuple[Floats, Floats]:
    """Points, and ln of the density from which they are drawn, but for a constant."""
    dimensions = earlier.points.shape[1]
    mean = earlier.weights @ earlier.points
    offsets = earlier.points - mean
    factor = np.linalg.cholesky((offsets.T * earlier.weights) @ offsets + _LEAST_WIDTH**2 * np.eye(dimensions))
    centres = solve_triangular(factor, offsets[earlier.likely_rows(_CENTRES)].T, lower=True).T
    uniform = even_points(count, dimensions + 2, seed)
    chosen = centres[(uniform[:, 0] * _CENTRES).astype(int)]
    widths = _WIDTHS[(uniform[:, 1] * len(_WIDTHS)).astype(int)]
    whitened = chosen + widths[:, None] * ndtri(uniform[:, 2:])
    squares = cdist(whitened, centres, "sqeuclidean")
    density = np.zeros(count)
    for width, repeats in zip(*np.unique(_WIDTHS, return_counts=True), strict=True):
        density += repeats * np.exp(-squares / (2 * width**2)).sum(axis=1) / width**dimensions
    return mean + whitened @ factor.T, np.log(density + TINY)


def _flattened(points: Floats, log_weights: Floats) -> tuple[Weighted, bool]:
    """With the weights raised to the greatest power that leaves enough of them counting, and whether that is 1."""
    enough = min(_COUNTING_SHARE * STEP_POINTS, len(points) / 2)
    for power in _FLATTENINGS:
        weighted = Weighted.from_logs(points, power * log_weights)
        if weighted.effective_count >= enough:
            break
    return weighted, power == 1


def weighted_points(log_density: Function, starts: Floats, count: int) -> Weighted:
    """At most `count` points, by adaptive importance sampling. The density must be above 0 at some of the starts."""
    points = starts
    log_weights = log_density(starts)
    settled = 0
    for step in range(_MOST_STEPS + 1):
        is_possible = np.isfinite(log_weights)
        if is_possible.any():
            found = Weighted.from_logs(points[is_possible], log_weights[is_possible])
            guide, is_exact = _flattened(points[is_possible], log_weights[is_possible])
        if settled > _SETTLED_STEPS or step == _MOST_STEPS:
            break
        settled = settled + 1 if is_exact or settled == _SETTLED_STEPS else 0
        is_last = settled > _SETTLED_STEPS or step == _MOST_STEPS - 1
        points, log_drawn = _drawn_near(guide, count if is_last else STEP_POINTS, step)
        log_weights = log_density(points) - log_drawn
    return found
