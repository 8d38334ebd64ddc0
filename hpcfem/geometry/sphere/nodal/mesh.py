"""A nodal or Schwarzschild sphere on its one mesh."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.catalogue import all_rows
from hpcfem.constraints.context import Context
from hpcfem.constraints.objective import Objective, Solution
from hpcfem.constraints.programs import Program
from hpcfem.constraints.rows import Rows
from hpcfem.geometry.base import Basis, Mesh, Solved
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.nodal.df import NodalDF, ShellProjection
from hpcfem.geometry.sphere.nodal.discretise import action_counts, discretise, refuse_unvisited
from hpcfem.geometry.sphere.nodal.objective import build_costs
from hpcfem.geometry.sphere.nodal.schwarzschild import SchwarzschildDF
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.geometry.sphere.validation import PEAK_FRACTIONS, compare, nodes_at
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import RadialNodes, Validation, largest_errors
from hpcfem.numerics.arrays import Floats
from hpcfem.request.settings import JeansSection, Settings
from hpcfem.units import Units

# The DF's moments cost a pass over its mesh at each radius, so the larger the mesh, the fewer radii are measured.
_MOST_RADII = 16
_FEWEST_RADII = 4
_RADII_TIMES_UNKNOWNS = 10**6


@dataclass(frozen=True)
class NodalMesh(Mesh):
    target: SphereTarget
    settings: Settings
    units: Units | None = None

    @functools.cached_property
    def discretisation(self) -> SphericalDiscretisation:
        return discretise(self.target, self.settings)

    @functools.cached_property
    def shells(self) -> Shells:
        return Shells(self.discretisation.shells, self.discretisation.moments)

    @functools.cached_property
    def context(self) -> Context:
        """As Jalali & Tremaine take it, the nodal method's density is the spline that is right at the nodes."""
        shells = self.shells
        if self.settings.is_schwarzschild:
            density = self.target.profile.density(shells.r)
        else:
            at_nodes = self.target.profile.density(shells.radii)
            density = shells.tests @ np.linalg.solve(shells.space.design(shells.radii), at_nodes)
        return Context(shells, self.target, density, self.settings, self.units)

    @functools.cached_property
    def rows(self) -> list[Rows]:
        return all_rows(self.context)

    @property
    def _coefficient_places(self) -> tuple[Floats, Floats]:
        """The values of a, and those of e, that the coefficients stand for."""
        if self.settings.is_schwarzschild:
            a_rule, e_rule = self.discretisation.rules
            return a_rule.nodes, e_rule.nodes
        a_axis, e_axis = self.discretisation.actions.axes
        return a_axis.centres, e_axis.centres

    @functools.cached_property
    def objective(self) -> Objective:
        return Program(build_costs(self.settings.objective, *self._coefficient_places), self.settings.solver.nearest)

    def basis(self, matrix: MomentMatrix) -> Basis:
        ones = np.ones(self.discretisation.actions.size)
        refuse_unvisited(self.shells.radii[self.shells.select("density") @ matrix.moments(ones) == 0])
        return Basis(matrix, ones, self._solved)

    def _projection(self, solution: Solution) -> ShellProjection:
        integrals = solution.even_moments.reshape(self.shells.space.size, -1)[:, :3]  # (test function, moment)
        return ShellProjection(self.shells.space, self.shells.project(integrals))

    def _solved(self, solution: Solution) -> Solved:
        space = self.shells.space
        parts = self.target.potential, self.discretisation.actions, solution.even, self._projection(solution)
        df = SchwarzschildDF(*parts, *self._coefficient_places) if self.settings.is_schwarzschild else NodalDF(*parts)
        figures = TracerSummary(shells=space.elements, actions=list(action_counts(self.settings)), degree=space.degree)
        return Solved(df, figures, {"shell_edges": space.edges})

    def _projected_nodes(self, solution: Solution) -> RadialNodes:
        """The finite-element projections that the paper plots, beside the projected request."""
        shells = self.shells
        balance = shells.jeans_balance(self.context.fields, self.settings.jeans or JeansSection())
        residuals = balance.operator @ solution.even_moments - balance.target
        density = shells.space.design(shells.radii) @ shells.project(self.context.masses[:, None])[:, 0]
        return dataclasses.replace(
            compare(self.target, shells.radii, self._projection(solution).at(shells.radii)),
            requested_density=density,
            jeans_residual=np.pad(residuals, (len(shells.radii) - len(residuals), 0)),
        )

    def _fresh_radii(self) -> Floats:
        """Between the nodes, in shells spread over the whole mesh."""
        edges = self.shells.space.edges
        count = np.clip(_RADII_TIMES_UNKNOWNS // self.discretisation.actions.size, _FEWEST_RADII, _MOST_RADII)
        chosen = np.unique(np.linspace(0, len(edges) - 2, count).round().astype(np.int64))
        fractions = np.resize(PEAK_FRACTIONS[::-1], len(chosen))
        return edges[chosen] + np.diff(edges)[chosen] * fractions

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        errors = largest_errors(nodes_at(self.target, df, self._fresh_radii(), job))
        return Validation(self._projected_nodes(solution), errors)
