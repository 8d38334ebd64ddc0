"""Two-integral models and their meshes. An oblate model has two integrals unless it needs three."""

import functools

import numpy as np

from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.objective import Solution
from hpcfem.elements.splines import level_at_start, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.base import Basis, Solved
from hpcfem.geometry.flattened.cell_edges import OUTWARD, UP
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.confocal import sine_and_cosine
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.geometry import Flattened, is_solid
from hpcfem.geometry.flattened.mesh import ACTIONS_BEYOND, FlattenedMesh
from hpcfem.geometry.two_integral.df import TwoIntegralDF
from hpcfem.geometry.two_integral.discretisation import MOMENTS, TwoIntegralDiscretisation, coldness
from hpcfem.potential.base import KernelTables
from hpcfem.request.controls import is_free
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

# The DF needs more freedom than the cells have constraints: this many times their elements, in E and in L_z.
_ENERGY_EXCESS, _MOMENTUM_EXCESS = 1.5, 2
# Nodes in energy. A disc colder than this needs more, as few orbits pass through each point.
_NODES, _COLD_NODES, _COLD = 8, 12, 0.03


class TwoIntegralMesh(FlattenedMesh):
    @functools.cached_property
    def cells(self) -> Cells:
        return Cells(self.target.coordinates, self.edges.tests(self.shells, self.settings.element_degree), MOMENTS)

    @property
    def _action_space(self) -> TensorSpace:
        x = np.arcsinh(self.edges.along(OUTWARD, _ENERGY_EXCESS * self.shells) / self.edges.core)
        # A thin tube tilted by θ has y near cos θ.
        _, cosines = sine_and_cosine(self.edges.along(UP, _MOMENTUM_EXCESS * self.shells))
        edges = np.append(x, x[-1] + ACTIONS_BEYOND), cosines[::-1]
        return TensorSpace(tuple(level_at_start(spline_space(each, self.settings.element_degree)) for each in edges))

    @functools.cached_property
    def discretisation(self) -> TwoIntegralDiscretisation:
        target = self.target
        space = self._action_space
        _, momentum_axis = space.axes
        return TwoIntegralDiscretisation(
            EnergyChart.make(target.tables.axis, self.edges.core),
            target.prior.log_value,
            self.cells,
            target.potential(self.cells.quadrature.points),
            space,
            self.settings.quadrature.orbit_nodes or (_NODES if coldness(momentum_axis) > _COLD else _COLD_NODES),
            target.tracer.streaming is not None,
        )

    def basis(self, matrix: MomentMatrix) -> Basis:
        return Basis(matrix, np.ones(self.discretisation.space.size), self._solved)

    def _solved(self, solution: Solution) -> Solved:
        mesh = self.discretisation
        return self.solved(
            TwoIntegralDF(self.splines(mesh.space, solution), self.target.potential, mesh.chart, mesh.streams)
        )


class TwoIntegral(Flattened):
    mesh_kind = TwoIntegralMesh
    own_keys = ("quadrature.orbit_nodes",)

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        if not is_solid(problem, tracer) or not problem.symmetry.about_z or problem.settings.solver.integrate_orbits:
            return False
        if tracer.integrals is not None:
            return tracer.integrals == 2
        is_anisotropic = tracer.dispersion_ratio is not None or not (tracer.beta is None or is_free(tracer.beta))
        return not is_anisotropic and not problem.settings.is_schwarzschild

    @classmethod
    def load_scaled(cls, record: Tree, tables: KernelTables) -> TwoIntegralDF:
        return TwoIntegralDF.from_record(record, tables)

    @property
    def mend(self) -> str:
        may_have_three = self.target.tracer.integrals is None
        return super().mend + (" With integrals = 3 it may be met as it is." if may_have_three else "")

    @property
    def default_tolerance(self) -> float:
        """That of the three-integral geometry which would follow it."""
        return 2e-2 if self.target.tables.staeckel is None else 1e-3
