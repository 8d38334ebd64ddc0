"""The edges of a disc's cells, in R and in z."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.geometry.flattened.cell_edges import Arc, CellEdges
from hpcfem.geometry.thick_disc.target import DiscTarget

_SAMPLES = 400
# Cells widen in proportion to the distance beyond these multiples of the half-mass radius and of the height.
_EVEN_RADIUS, _EVEN_HEIGHT = 0.3, 1.0
# The arc length for each e-fold of that in z, and for each e-fold of Σ out to this multiple of the valid range's end.
_HEIGHT_STRETCH, _DENSITY_STRETCH, _FOLLOWED = 0.7, 0.33, 1.6


@dataclass(frozen=True)
class DiscEdges(CellEdges):
    target: DiscTarget

    @property
    def core(self) -> float:
        return _EVEN_RADIUS * self.target.half_mass_radius

    @functools.cached_property
    def _arcs(self) -> list[Arc]:
        radius, top = self.target.extent
        even_height = _EVEN_HEIGHT * self.target.height
        outward = np.linspace(0, math.asinh(radius / self.core), _SAMPLES)
        upward = np.linspace(0, math.asinh(top / even_height), _SAMPLES)
        radii = self.core * np.sinh(outward)
        followed = np.clip(radii, self.core, _FOLLOWED * self.target.valid_range[1])
        density_steps = _DENSITY_STRETCH * np.diff(np.log(self.target.surface_density(followed)))
        around = np.array([0.0, 1.0])
        return [
            Arc(np.append(0, np.cumsum(np.hypot(np.diff(outward), density_steps))), radii),
            Arc(around, around),
            Arc(_HEIGHT_STRETCH * upward, even_height * np.sinh(upward)),
        ]
