"""Weighted points that follow a density of a few variables, however narrow it is."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import qmc

from hpcfem.numerics.arrays import TINY, Floats, Function

# Points are drawn from Gaussians about earlier ones. These have the shape of their nearest neighbours, out of so many
# equally likely points, and so follow a curved or divided density. They are no thinner than this share of the whole.
_LOCAL_GAUSSIANS = 40
_LIKELY_POINTS = 256
_NEIGHBOURS_PER_DIMENSION = 10
_THINNEST = 0.02
# The rest have these multiples of the width of the whole, and keep the weights in its tails small.
_WIDTHS = np.tile([0.4, 0.4, 1.2], 8)
# Each step draws this many points, and flattens their weights until this share of them count.
STEP_POINTS = 1024
_COUNTING_SHARE = 0.08
_FLATTENINGS = 0.7 ** np.arange(60)
# The steps end when this many in a row have needed no flattening, or at this limit.
_SETTLED_STEPS = 3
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

    def likely_points(self, count: int) -> Floats:
        """Equally likely ones, in their order."""
        return self.points[np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)]

    def quantiles(self, values: Floats, shares: Floats) -> Floats:
        """Of a quantity that has these values at the points."""
        order = np.argsort(values)
        weights = self.weights[order]
        return np.interp(shares, np.cumsum(weights) - weights / 2, values[order])


def _gaussians(likely: Floats) -> tuple[Floats, Floats]:
    """The centres of the Gaussians and Cholesky's factors of their covariances, for points of unit covariance."""
    unit = np.eye(likely.shape[1])
    local, wide = (likely[np.arange(count) * len(likely) // count] for count in (_LOCAL_GAUSSIANS, len(_WIDTHS)))
    nearest = np.argsort(cdist(local, likely), axis=1, kind="stable")[:, : _NEIGHBOURS_PER_DIMENSION * len(unit)]
    offsets = likely[nearest] - local[:, None]  # (Gaussian, neighbour, dimension)
    covariances = offsets.mT @ offsets / nearest.shape[1] + _THINNEST**2 * unit
    return np.vstack((local, wide)), np.concatenate((np.linalg.cholesky(covariances), _WIDTHS[:, None, None] * unit))


def _drawn_near(earlier: Weighted, count: int, seed: int) -> tuple[Floats, Floats]:
    """Points, and ln of the density from which they are drawn, but for a constant."""
    dimensions = earlier.points.shape[1]
    mean = earlier.weights @ earlier.points
    offsets = earlier.points - mean
    whole = np.linalg.cholesky((offsets.T * earlier.weights) @ offsets + _LEAST_WIDTH**2 * np.eye(dimensions))
    centres, factors = _gaussians(np.linalg.solve(whole, (earlier.likely_points(_LIKELY_POINTS) - mean).T).T)
    uniform = even_points(count, 1 + dimensions, seed)
    chosen = (uniform[:, 0] * len(centres)).astype(int)
    points = centres[chosen] + np.einsum("pij,pj->pi", factors[chosen], ndtri(uniform[:, 1:]))
    density = np.full(count, TINY)
    for centre, inverse in zip(centres, np.linalg.inv(factors), strict=True):
        deviates = inverse @ (points - centre).T
        density += inverse.diagonal().prod() * np.exp(-(deviates**2).sum(axis=0) / 2)
    return mean + points @ whole.T, np.log(density)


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

    def weighed(points: Floats, log_drawn: Floats) -> tuple[Floats, Floats]:
        log_weights = log_density(points) - log_drawn
        return points[np.isfinite(log_weights)], log_weights[np.isfinite(log_weights)]

    found = weighed(starts, np.zeros(len(starts)))
    settled = 0
    for step in range(_MOST_STEPS):
        guide, is_exact = _flattened(*found)
        settled = settled + 1 if is_exact else 0
        is_last = settled >= _SETTLED_STEPS or step == _MOST_STEPS - 1
        points, log_weights = weighed(*_drawn_near(guide, count if is_last else STEP_POINTS, step))
        found = (points, log_weights) if len(points) else found
        if is_last:
            break
    return Weighted.from_logs(*found)
