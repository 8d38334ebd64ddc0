"""Two-integral models and their meshes. An oblate model has two integrals unless it needs three."""

import functools
from collections.abc import Iterator

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.objective import Solution
from hpcfem.elements.splines import level_at_start, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.base import Basis, Mesh, Solved
from hpcfem.geometry.flattened.cell_edges import OUTWARD, UP
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.confocal import sine_and_cosine
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.geometry import Flattened, is_solid
from hpcfem.geometry.flattened.mesh import ACTIONS_BEYOND, FlattenedMesh
from hpcfem.geometry.two_integral.df import TwoIntegralDF
from hpcfem.geometry.two_integral.discretisation import MOMENTS, TwoIntegralDiscretisation, coldness
from hpcfem.geometry.two_integral.steep import SteepEdges, SteepTarget, ends_steeply, with_circular_orbits
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import LONG_AXIS, KernelTables
from hpcfem.request.controls import is_free
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

# The DF needs more freedom than the cells have constraints: this many times their elements, in E and in L_z.
_ENERGY_EXCESS, _MOMENTUM_EXCESS = 1.5, 2
# Nodes in energy. A disc colder than this needs more, as few orbits pass through each point.
_NODES, _COLD_NODES, _COLD = 8, 12, 0.03
# Around a point mass, f(E, 0) ≥ 0 needs a density that rises inwards at least as this power of 1/r.
_LEAST_CUSP = 0.5
# That slope is measured between these shares of the valid range's inner end.
_CENTRAL_OCTAVE = np.array([0.05, 0.1])
_CORE_HINT = (
    "Around a point mass, f(E, L_z) needs a density that rises inwards at least as r^-1/2, and this one has a core. "
    "Steepen its centre, as a narrower Gaussian does, or lighten the point mass."
)


class TwoIntegralMesh(FlattenedMesh):
    @functools.cached_property
    def cells(self) -> Cells:
        return Cells(self.target.coordinates, self.edges.tests(self.shells, self.settings.element_degree), MOMENTS)

    @property
    def _energy_edges(self) -> Floats:
        return np.arcsinh(self.edges.along(OUTWARD, _ENERGY_EXCESS * self.shells) / self.edges.core)

    @property
    def _action_space(self) -> TensorSpace:
        x = self._energy_edges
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


class SteepMesh(TwoIntegralMesh):
    """For a density that ends steeply. Its edges in energy follow the circular orbits too."""

    @property
    def _energy_edges(self) -> Floats:
        return with_circular_orbits(super()._energy_edges, self.target.tables.axis, self.edges.core)


class TwoIntegral(Flattened):
    mesh_kind = TwoIntegralMesh
    own_keys = ("quadrature.orbit_nodes",)

    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        super().__init__(problem, tracer, settings, job)
        self._has_point_mass = any(source.central_mass for source in problem.sources)

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        if not is_solid(problem, tracer) or not problem.symmetry.about_z or problem.settings.solver.integrate_orbits:
            return False
        if tracer.integrals is not None:
            return tracer.integrals == 2
        is_anisotropic = tracer.dispersion_ratio is not None or not (tracer.beta is None or is_free(tracer.beta))
        return not is_anisotropic and not problem.settings.is_schwarzschild

    def first_meshes(self) -> Iterator[Mesh]:
        target = self.target
        if self.may_respond or not ends_steeply(target):
            yield from super().first_meshes()
            return
        edges = SteepEdges(SteepTarget(target.tracer, target.tables, target.symmetry, target.units))
        shells = self.settings.mesh.shells or edges.shells_of_width(self.first_width)
        yield SteepMesh(edges, self.settings, shells, self.world)

    @classmethod
    def load_scaled(cls, record: Tree, tables: KernelTables) -> TwoIntegralDF:
        return TwoIntegralDF.from_record(record, tables)

    @property
    def _has_core_around_point_mass(self) -> bool:
        inner, _ = self.target.valid_range
        nearer, farther = self.target.density_at(_CENTRAL_OCTAVE[:, None] * inner * LONG_AXIS)
        return self._has_point_mass and nearer < 2**_LEAST_CUSP * farther

    @property
    def mend(self) -> str:
        mend = _CORE_HINT if self._has_core_around_point_mass else super().mend
        may_have_three = self.target.tracer.integrals is None
        return mend + (" With integrals = 3 it may be met as it is." if may_have_three else "")

    @property
    def default_tolerance(self) -> float:
        """That of the three-integral geometry which would follow it."""
        return 2e-2 if self.target.tables.staeckel is None else 1e-3
