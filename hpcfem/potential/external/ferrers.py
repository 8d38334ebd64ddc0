"""Φ and ∇Φ of Ferrers's ellipsoid, for many points at once. galpy's own take a millisecond a point.

With m²(u) = Σ xᵢ² / (aᵢ² + u) and Δ² = Π (aᵢ² + u), Φ = -k ∫ (1 - m²)ⁿ⁺¹ du / Δ, over the u ≥ 0 at which m ≤ 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import gauss

# These give forces to 1e-6 for a bar twenty times as long as it is thick.
_NODES = 32
# Newton's steps to the lower limit, which reach rounding for such a bar.
_NEWTON_STEPS = 8
# The points that are integrated together, so that their arrays stay in the cache.
_BATCH = 4096


class _Node(NamedTuple):
    """1 - m², du / Δ, and 1 / (aᵢ² + u) with the axes (component, point)."""

    depth: Floats
    weight: Floats
    inverses: Floats


@dataclass(frozen=True)
class FerrersIntegrals:
    """`mass` is G M, and `axes` lie along x, y and z. Points are rows."""

    mass: float
    axes: tuple[float, float, float]
    index: float

    @property
    def _k(self) -> float:
        return self.mass * math.exp(math.lgamma(self.index + 2.5) - math.lgamma(self.index + 2)) / math.sqrt(math.pi)

    def _lower_limit(self, squares: Floats, axes_squared: Floats) -> Floats:
        """1 / m² is concave in u and nearly straight, so Newton's method rises to its root from below."""
        u = np.maximum(squares.sum(axis=0) - axes_squared.max(), 0)
        for _ in range(_NEWTON_STEPS):
            terms = squares / (axes_squared + u)
            m_squared = terms.sum(axis=0)
            fall = (terms / (axes_squared + u)).sum(axis=0)
            u = u + np.divide(m_squared * (m_squared - 1), fall, out=np.zeros_like(u), where=m_squared > 1)
        return u

    def _nodes(self, points: Floats) -> Iterator[_Node]:
        """Gauss's rule in s, where the least of aᵢ² + u goes as 1 / s²."""
        squares = np.ascontiguousarray(points.T) ** 2
        axes_squared = np.square(self.axes)[:, None]
        least = axes_squared.min()
        scale = least + self._lower_limit(squares, axes_squared)
        for s, weight in zip(*gauss(_NODES), strict=True):
            inverses = 1 / (axes_squared - least + scale / s**2)
            depth = np.maximum(1 - (squares * inverses).sum(axis=0), 0)
            yield _Node(depth, 2 * weight / s**3 * scale * np.sqrt(inverses.prod(axis=0)), inverses)

    def potential(self, points: Floats) -> Floats:
        batches = np.array_split(points, len(points) // _BATCH + 1)
        sums = [sum(node.depth ** (self.index + 1) * node.weight for node in self._nodes(each)) for each in batches]
        return -self._k * np.hstack(sums)

    def gradient(self, points: Floats) -> Floats:
        sums = np.sum([node.depth**self.index * node.weight * node.inverses for node in self._nodes(points)], axis=0)
        return 2 * (self.index + 1) * self._k * points * sums.T
