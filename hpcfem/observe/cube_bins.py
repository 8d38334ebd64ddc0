"""From a data cube to the velocity distribution in each bin of a map.

𝓛(X, Y, v) is taken as the tracer's surface density Σ times a spline, whose amplitudes follow from the cube by the
Gram matrices. The spline then holds only the shape of 𝓛, which changes slowly, and Σ carries the cusp and the fall.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from hpcfem.elements.splines import SplineSpace
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.observe.apertures import Windows
from hpcfem.observe.cube_axes import DEGREE, SkyAxes

# Added to the unit diagonal of the Gram matrix. Where Σ falls steeply across an element it is nearly singular.
_RIDGE = 1e-9


def inverse_gram(splines: SplineSpace) -> Floats:
    nodes, weights = composite_gauss(splines.edges, DEGREE + 1)
    design = splines.design(nodes)
    return np.asarray(linalg.inv(design.T @ (weights[:, None] * design)))


@dataclass(frozen=True)
class SkyLight:
    """A tracer's light on the splines of the sky. `surface_density` takes rows of (X, Y)."""

    sky: SkyAxes
    surface_density: Callable[[Floats], Floats]

    @functools.cached_property
    def _gram(self) -> Floats:
        points, areas = self.sky.quadrature()
        design, _ = self.sky.design(points)
        return np.asarray((design.T @ design.multiply((areas * self.surface_density(points))[:, None])).toarray())

    @property
    def integrals(self) -> Floats:
        """∫ Σ × spline d²X."""
        return self._gram.sum(axis=1)

    def bin_weights(self, windows: Windows) -> Floats:
        """What a cube's sky splines add to each bin, as shares of the bin's light, with the axes (side, bin, spline).

        The second side is the part of the sky whose velocities were reversed in folding.
        """
        design, signs = self.sky.design(windows.points)
        light = self.surface_density(windows.points)
        scale = 1 / np.sqrt(self._gram.diagonal() + TINY)
        factor = linalg.cho_factor(self._gram * scale * scale[:, None] + _RIDGE * np.eye(len(scale)))
        sides = []
        for side in (1, -1):
            integrals = (windows.weights @ sparse.diags_array(light * (signs == side)) @ design).toarray()
            sides.append(linalg.cho_solve(factor, (integrals * scale).T).T * scale)
        return np.array(sides) / (windows.weights @ light + TINY)[:, None]
