"""The quadratic splines of a data cube: rings and sectors on the folded sky, and velocity along the line of sight.

Every model has 𝓛(X, Y, v) = 𝓛(-X, -Y, -v), so half of the sky will do. An axisymmetric one is also the same at -Y.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.gauss import composite_gauss

DEGREE = 2
# The three splines on an element of an even mesh, as coefficients of 1, t and t², with t from -1 to 1.
_EVEN_PIECES = np.array([[1, -2, 1], [6, 0, -2], [1, 2, 1]]) / 8
_NODES = 5
# Past the even part of the velocity axis, each element is this much wider than the last.
_WIDENING = 1.6


class SkyAxes(NamedTuple):
    """Rings are even in ln(1 + m / core), where m² = X² + Y² / flattening². Sectors are even in tan(angle / 2).

    The sectors cover X, Y > 0 if the sky `is_mirrored` in Y, and else all of Y > 0.
    """

    core: float
    flattening: float
    ring_width: float
    rings: int
    sectors_in_quadrant: int
    is_mirrored: bool

    @property
    def quadrants(self) -> int:
        return 1 if self.is_mirrored else 2

    @property
    def space(self) -> TensorSpace:
        counts = (self.rings, self.quadrants * self.sectors_in_quadrant)
        return TensorSpace(tuple(SplineSpace(np.arange(n + 1.0), np.array([_EVEN_PIECES] * n)) for n in counts))

    @property
    def reach(self) -> float:
        """The greatest m."""
        return self.core * math.expm1(self.rings * self.ring_width)

    def design(self, points: Floats) -> tuple[sparse.csr_array, Floats]:
        """Every spline at each point (X, Y), and the sign that folding gives to its velocity."""
        x, y = points[:, 0], points[:, 1] / self.flattening
        signs = np.where((x if self.is_mirrored else y) > 0, 1.0, -1.0)
        m = np.hypot(x, y)
        tangent = np.abs(y) / (m + np.abs(x) + TINY)
        sectors = self.sectors_in_quadrant * np.where(x * signs >= 0, tangent, 2 - tangent)
        return self.space.design(np.column_stack((np.log1p(m / self.core) / self.ring_width, sectors))), signs

    def quadrature(self) -> tuple[Floats, Floats]:
        """Points of the folded sky, and the area of the whole sky for which each stands."""
        (rings, ring_weights), (sectors, sector_weights) = (composite_gauss(a.edges, _NODES) for a in self.space.axes)
        m = self.core * np.expm1(rings * self.ring_width)
        m_steps = (m + self.core) * self.ring_width * ring_weights
        past_minor_axis = sectors / self.sectors_in_quadrant - 1
        tangent = 1 - np.abs(past_minor_axis)
        angles = np.where(past_minor_axis < 0, 2 * np.arctan(tangent), np.pi - 2 * np.arctan(tangent))
        angle_steps = 2 / (1 + tangent**2) * sector_weights / self.sectors_in_quadrant
        directions = np.column_stack((np.cos(angles), self.flattening * np.sin(angles)))
        areas = 4 / self.quadrants * self.flattening * np.outer(m * m_steps, angle_steps)
        return (m[:, None, None] * directions).reshape(-1, 2), areas.ravel()


def velocity_splines(step: float, even_steps: int, fastest_step: int) -> SplineSpace:
    """Symmetric about 0, with every edge at a whole number of steps. The elements widen past `even_steps`."""
    edges = list(range(even_steps + 1))
    while edges[-1] < fastest_step:
        edges.append(edges[-1] + math.ceil(_WIDENING * (edges[-1] - edges[-2])))
    return spline_space(step * np.concatenate((-np.array(edges[:0:-1]), edges)), DEGREE)
