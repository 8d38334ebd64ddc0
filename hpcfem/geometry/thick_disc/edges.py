"""The edges of a disc's cells, in R and in z."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.geometry.flattened.cell_edges import Arc, CellEdges
from hpcfem.geometry.thick_disc.target import DiscTarget

_SAMPLES = 400
# Cells widen in proportion to the distance beyond these multiples of the half-mass radius and of the height.
_EVEN_RADIUS, _EVEN_HEIGHT = 0.25, 1.0
# The arc length in z, for each e-fold of that.
_HEIGHT_STRETCH = 0.85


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
        around = np.array([0.0, 1.0])
        return [
            Arc(outward, self.core * np.sinh(outward)),
            Arc(around, around),
            Arc(_HEIGHT_STRETCH * upward, even_height * np.sinh(upward)),
        ]
