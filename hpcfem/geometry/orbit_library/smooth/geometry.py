"""Smooth models of hot bodies in any axisymmetric or triaxial potential."""

from dataclasses import dataclass

import numpy as np

from hpcfem.files.tree import Tree
from hpcfem.geometry.base import Refinement
from hpcfem.geometry.flattened.cell_edges import UP, CellEdges
from hpcfem.geometry.flattened.confocal import sine_and_cosine
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.geometry.orbit_library.geometry import IntegratedOrbits, first_width
from hpcfem.geometry.orbit_library.smooth.df import WindowedDF
from hpcfem.geometry.orbit_library.smooth.labelling import HotBody
from hpcfem.geometry.orbit_library.smooth.mesh import EXCESS, REFINEMENT, WindowedMesh
from hpcfem.geometry.orbit_library.smooth.target import HotBodyTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import KernelTables
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

# The orbits for each test function, on cells of the usual width. Finer cells get more, so that their noise is less.
_AXISYMMETRIC_ORBITS, _TRIAXIAL_ORBITS = 500, 400
_AXISYMMETRIC_PERIODS, _TRIAXIAL_PERIODS = 12.0, 16.0
# Of the shells, in arc length. Splines need fewer than Schwarzschild's cells do.
_TRIAXIAL_WIDTH = 0.79
# The labels get a few more elements than the cells' angles have.
SPARE_ELEMENTS = 2
# The rms latitude of an orbit is about this fraction of the greatest that it reaches.
_RMS_OVER_GREATEST = 0.6
# Knots in rms L over L_circular. Boxes lie in the first element.
_MOMENTUM_EDGES = np.array([0, 0.25, 0.55, 1])
# The outskirts' potential is rounder than their density, so their DF is uneven and its sums noisy. Starts thicken from
# this share of the valid range's end, by up to this factor.
_OUTSKIRTS, _MOST_THICKENING = 0.2, 1.8


def even_edges(elements: int) -> Floats:
    return np.linspace(0, 1, elements + 1)


@dataclass(frozen=True)
class HotBodyEdges(CellEdges):
    target: HotBodyTarget

    @property
    def usual_width(self) -> float:
        return _TRIAXIAL_WIDTH if self.is_triaxial else first_width(self)


@dataclass(frozen=True)
class HotBodyMesh(WindowedMesh):
    edges: HotBodyEdges
    energy_reach = (1.0, 2.5)

    @property
    def labelling(self) -> HotBody:
        return self.edges.target.labelling

    def _circularity_edges(self, elements: int) -> Floats:
        """A thin tube tilted by θ has |L_z| / L_circular near cos θ, so these follow the cells' latitudes."""
        edges = self.edges.along(UP, EXCESS * self.shells)
        _, cosines = sine_and_cosine(np.interp(even_edges(elements), even_edges(len(edges) - 1), edges))
        return cosines[::-1]

    @property
    def label_edges(self) -> list[Floats | None]:
        """Of the latitude, the azimuth, rms L and |L_z|."""
        _, around, up = self.cells.space.element_shape
        if self.edges.resolves_azimuth:
            return [even_edges(up + SPARE_ELEMENTS), even_edges(around + SPARE_ELEMENTS), _MOMENTUM_EDGES, None]
        if self.target.tracer.integrals == 2:
            return [None, None, None, self._circularity_edges(2 * up + SPARE_ELEMENTS)]
        greatest_latitudes = 4 / np.pi * np.arctan(self.edges.along(UP, EXCESS * self.shells))
        latitudes = np.append(_RMS_OVER_GREATEST * greatest_latitudes, 1)
        return [latitudes, None, None, self._circularity_edges(up + SPARE_ELEMENTS)]

    def start_density(self, log_radius: Floats) -> Floats:
        _, outer = self.target.valid_range
        return np.clip(np.exp(log_radius) / (_OUTSKIRTS * outer), 1, _MOST_THICKENING)

    @property
    def usual_orbits(self) -> float:
        per_test = _TRIAXIAL_ORBITS if self.edges.resolves_azimuth else _AXISYMMETRIC_ORBITS
        fineness = self.shells / self.edges.shells_of_width(self.edges.usual_width)
        return per_test * self.cells.space.size * fineness**2


class SmoothLibrary(IntegratedOrbits):
    edges: HotBodyEdges
    mesh_kind = HotBodyMesh
    target_kind = HotBodyTarget
    edges_kind = HotBodyEdges

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        return super().suits(problem, tracer) and not problem.settings.is_schwarzschild

    @classmethod
    def load_scaled(cls, record: Tree, tables: KernelTables) -> WindowedDF:
        return WindowedDF.from_record(record, tables, HotBody.from_record(record), Polar())

    @property
    def default_periods(self) -> float:
        return _TRIAXIAL_PERIODS if self.edges.resolves_azimuth else _AXISYMMETRIC_PERIODS

    @property
    def first_width(self) -> float:
        return self.edges.usual_width

    @property
    def refinement(self) -> Refinement:
        return REFINEMENT
