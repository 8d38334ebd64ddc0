"""Meshes for a three-integral DF in a Stäckel potential."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.elements.splines import level_at_start, spline_space
from hpcfem.elements.tensor import TensorSpace, axis_rule
from hpcfem.geometry.flattened.cell_edges import CellEdges
from hpcfem.geometry.flattened.mesh import Basis
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.geometry.staeckel.chart import Chart
from hpcfem.geometry.staeckel.df import StaeckelDF
from hpcfem.geometry.staeckel.discretisation import StaeckelDiscretisation
from hpcfem.geometry.staeckel.orbits import family_of
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.request.controls import family_biases
from hpcfem.request.settings import Settings

# Schwarzschild's library has this many orbits along each axis for each spatial cell.
_LIBRARY_EXCESS = 2


@dataclass(frozen=True)
class StaeckelRoute:
    request: FlattenedTarget
    settings: Settings

    @functools.cached_property
    def layout(self) -> CellEdges:
        return CellEdges(self.request)

    def _action_edges(self, shells: float) -> list[Floats]:
        """They follow the cells' edges, at which an orbit's integrals have their kinks."""
        first, second, third = (self.layout.edges(axis, shells) for axis in range(3))
        x, (has_second, has_third) = np.arcsinh(first / self.layout.core), self.layout.resolved
        x = np.append(x, x[-1] + 0.6)
        tubes = np.linspace(1, 2, math.ceil(0.35 * shells) + 1)
        y = np.append(second[:-1], tubes) if has_second else tubes
        return [x, y, np.unique(np.concatenate([third] * has_third + [1 + second] * has_second))]

    def discretise(self, shells: int) -> StaeckelDiscretisation:
        degree = self.settings.element_degree
        edges = self._action_edges(shells * (1 if degree else _LIBRARY_EXCESS))
        axes = [spline_space(each, degree) for each in edges]
        axes[0] = level_at_start(axes[0])
        count = 1 if degree == 0 else self.settings.quadrature.orbit_nodes or (5 if all(self.layout.resolved) else 6)
        if degree:
            edges[0] = np.append(edges[0], edges[0][-1] + np.array([0.7, 1.7, 3.5]))
        rules = tuple(axis_rule(axis, *composite_gauss(each, count)) for axis, each in zip(axes, edges, strict=True))
        tests, nodes = self.layout.tests(shells, degree), self.settings.quadrature.radial_nodes or max(5, degree + 3)
        return StaeckelDiscretisation(
            Chart(self.request.potential, self.layout.core),
            self.request.prior,
            tests,
            TensorSpace(tuple(axes)),
            rules,
            nodes,
        )

    def basis(self, mesh: StaeckelDiscretisation, matrix: MomentMatrix) -> Basis:
        places = [np.clip(axis.centres, axis.edges[0] + 1e-6, axis.edges[-1] - 1e-6) for axis in mesh.actions.axes]
        turning = mesh.chart.orbits(*(grid.ravel() for grid in np.meshgrid(*places, indexing="ij")))[0]
        biases = family_biases(self.request.tracer)[family_of(mesh.chart.potential, turning[:, 1], turning[:, 2])]
        return Basis(matrix, biases, functools.partial(StaeckelDF, self.request.prior, mesh.actions, chart=mesh.chart))
