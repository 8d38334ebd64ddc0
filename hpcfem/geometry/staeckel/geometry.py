"""Three-integral models in a Stäckel potential, and their meshes."""

import functools
import math
from collections.abc import Collection

import numpy as np

from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.objective import Solution
from hpcfem.elements.splines import level_at_start, spline_space
from hpcfem.elements.tensor import TensorSpace, axis_rule
from hpcfem.files.tree import Tree
from hpcfem.geometry.base import Basis, Solved
from hpcfem.geometry.flattened.cell_edges import AROUND, OUTWARD, UP
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.geometry import Flattened, is_solid
from hpcfem.geometry.flattened.mesh import ACTIONS_BEYOND, FlattenedMesh
from hpcfem.geometry.staeckel.chart import Chart
from hpcfem.geometry.staeckel.df import StaeckelDF
from hpcfem.geometry.staeckel.discretisation import StaeckelDiscretisation
from hpcfem.geometry.staeckel.orbits import FAMILIES, family_of
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.base import KernelTables
from hpcfem.request.controls import family_biases
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

# Schwarzschild's library has this many orbits along each axis for each spatial cell.
_LIBRARY_EXCESS = 2
# Elements in the thickness of the tubes, for each shell.
_TUBE_ELEMENTS = 0.35
# The last element's integrals run on to these distances in x.
_TAIL = np.array([0.7, 1.7, 3.5])
# Gauss nodes along each axis of an action element. A triaxial model has too many elements to afford the larger number.
_TRIAXIAL_NODES, _AXISYMMETRIC_NODES = 5, 6
# Gauss nodes in a cell: at least this many, and this many more than the degree.
_FEWEST_CELL_NODES, _EXTRA_CELL_NODES = 5, 3


class StaeckelMesh(FlattenedMesh):
    @property
    def cells(self) -> Cells:
        return self.discretisation.cells

    def _action_edges(self) -> tuple[Floats, Floats, Floats]:
        """Of the chart's x, y and z. They follow the cells' edges, at which an orbit's integrals have their kinks."""
        edges = self.edges
        shells = self.shells * (_LIBRARY_EXCESS if self.settings.is_schwarzschild else 1)
        x = np.arcsinh(edges.along(OUTWARD, shells) / edges.core)
        y = np.linspace(1, 2, math.ceil(_TUBE_ELEMENTS * shells) + 1)
        z = edges.along(UP, shells) if edges.resolves_latitude else np.zeros(0)
        if edges.resolves_azimuth:
            around = edges.along(AROUND, shells)
            y = np.append(around[:-1], y)
            z = np.union1d(z, 1 + around)
        return np.append(x, x[-1] + ACTIONS_BEYOND), y, z

    @functools.cached_property
    def discretisation(self) -> StaeckelDiscretisation:
        degree = self.settings.element_degree
        quadrature = self.settings.quadrature
        x, y, z = self._action_edges()
        axes = level_at_start(spline_space(x, degree)), spline_space(y, degree), spline_space(z, degree)
        if self.settings.is_schwarzschild:
            nodes = 1
        else:
            nodes = quadrature.orbit_nodes or (_TRIAXIAL_NODES if self.edges.is_triaxial else _AXISYMMETRIC_NODES)
            x = np.append(x, x[-1] + _TAIL)
        potential = self.target.tables.staeckel
        assert potential is not None
        return StaeckelDiscretisation(
            Chart(potential, self.edges.core),
            self.target.prior,
            self.edges.tests(self.shells, degree),
            TensorSpace(axes),
            tuple(axis_rule(axis, *composite_gauss(edges, nodes)) for axis, edges in zip(axes, (x, y, z), strict=True)),
            quadrature.radial_nodes or max(_FEWEST_CELL_NODES, degree + _EXTRA_CELL_NODES),
        )

    def basis(self, matrix: MomentMatrix) -> Basis:
        """Each coefficient's reference is the bias of the family at its centre."""
        chart = self.discretisation.chart
        axes = self.discretisation.actions.axes
        centres = [np.clip(axis.centres, axis.edges[0] + 1e-6, axis.edges[-1] - 1e-6) for axis in axes]
        turning, _ = chart.orbits(*(grid.ravel() for grid in np.meshgrid(*centres, indexing="ij")))
        _, second, third = turning.T
        biases = family_biases(self.target.tracer, FAMILIES)
        return Basis(matrix, biases[family_of(chart.potential, second, third)], self._solved)

    def _solved(self, solution: Solution) -> Solved:
        return self.solved(StaeckelDF(self.splines(self.discretisation.actions, solution), self.discretisation.chart))


class Staeckel(Flattened):
    mesh_kind = StaeckelMesh
    own_keys = ("quadrature.radial_nodes",)

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        has_two_integrals = tracer.integrals == 2 and problem.symmetry.about_z
        return is_solid(problem, tracer) and problem.potential.tables.staeckel is not None and not has_two_integrals

    @classmethod
    def keys_read(cls, problem: Problem, tracer: Tracer) -> Collection[str]:
        keys = super().keys_read(problem, tracer)
        return keys if problem.settings.is_schwarzschild else {*keys, "quadrature.orbit_nodes"}

    @classmethod
    def load_scaled(cls, record: Tree, tables: KernelTables) -> StaeckelDF:
        return StaeckelDF.from_record(record, tables)

    @property
    def default_tolerance(self) -> float:
        return 1e-2 if self.edges.is_triaxial else 1e-3
