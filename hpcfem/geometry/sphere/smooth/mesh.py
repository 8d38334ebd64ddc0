"""A smooth sphere at one level of refinement."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import check_mesh_size
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.catalogue import all_rows
from hpcfem.constraints.context import Context
from hpcfem.constraints.maximum_entropy import MaximumEntropy
from hpcfem.constraints.objective import Objective, Solution
from hpcfem.constraints.rows import Rows
from hpcfem.geometry.base import Attempt, Basis, Mesh, Solved
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.moments import RadialMoments
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.smooth.df import SmoothDF
from hpcfem.geometry.sphere.smooth.discretise import discretise
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior
from hpcfem.geometry.sphere.smooth.shell_widths import MOST_SHELLS, ShellWidths
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.geometry.sphere.validation import validate_between
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import Validation, worst_errors
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.parallel.world import World
from hpcfem.request.settings import Settings

# A refinement aims at this fraction of the tolerance, and at most halves a shell.
_AIM = 0.3
_LEAST_SHRINK = 0.5
# If the rows are missed by this fraction of the tolerance, the next mesh makes them this much stiffer.
_SLACK_ROWS = 0.2
_STIFFENING = 100.0
# For estimating memory: about how many shells there are to an element in angular momentum.
_SHELLS_PER_MOMENTUM_ELEMENT = 5


def narrowed(widths: ShellWidths, attempt: Attempt, settings: Settings) -> ShellWidths | None:
    """Narrower shells wherever the error is too large, on the view that it falls as width^(degree + 1)."""
    tolerance = settings.solver.tolerance
    nodes = attempt.validation.nodes
    surplus = _AIM * tolerance / (worst_errors(nodes) + 1e-300)
    shrink = np.clip(surplus ** (1 / (settings.degree + 1)), _LEAST_SHRINK, 1)
    widths = widths.refined(np.log(nodes.r), shrink)
    if attempt.violation > _SLACK_ROWS * tolerance:
        widths = dataclasses.replace(widths, softness=widths.softness / _STIFFENING)
    return None if widths.count > MOST_SHELLS else widths


@dataclass(frozen=True)
class SmoothMesh(Mesh):
    widths: ShellWidths
    prior: Prior
    settings: Settings
    world: World

    @property
    def target(self) -> SphereTarget:
        return self.widths.target

    @functools.cached_property
    def discretisation(self) -> SphericalDiscretisation:
        shells = int(self.widths.count)
        actions = self.settings.mesh.actions or (shells, shells // _SHELLS_PER_MOMENTUM_ELEMENT)
        check_mesh_size(math.prod(actions), shells, self.world)
        return discretise(self.widths, self.prior, self.settings)

    @functools.cached_property
    def shells(self) -> Shells:
        return Shells(self.discretisation.shells, self.discretisation.moments)

    @functools.cached_property
    def context(self) -> Context:
        density = self.target.profile.density(self.shells.r)
        softening = self.widths.softening(self.settings.solver.tolerance)
        return Context(self.shells, self.target, density, self.settings, softening=softening)

    @functools.cached_property
    def rows(self) -> list[Rows]:
        return all_rows(self.context)

    @property
    def objective(self) -> Objective:
        return MaximumEntropy.by_density(self.context)

    def basis(self, matrix: MomentMatrix) -> Basis:
        return Basis(matrix, np.ones(self.discretisation.actions.size), self._solved)

    def _solved(self, solution: Solution) -> Solved:
        actions = self.discretisation.actions
        space = self.shells.space
        figures = TracerSummary(shells=space.elements, actions=list(actions.element_shape), degree=space.degree)
        df = SmoothDF(self.target.potential, self.prior, actions, solution.even)
        return Solved(df, figures, {"shell_edges": space.edges})

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        return validate_between(self.target, df, np.log(self.shells.space.edges), job)

    def _columns(self, moments: RadialMoments, r: Floats) -> Floats:
        """The moments of the matrix at these radii, one a column."""
        columns = (*moments, self.target.beta(np.log(r)) * moments.radial)
        return np.column_stack(columns[: len(self.shells.moments)])

    def _requested_columns(self, r: Floats) -> Floats:
        density = self.target.profile.density(r)
        pressure = density * self.target.dispersion_squared(np.log(r))
        return self._columns(RadialMoments(density, pressure, 2 * (1 - self.target.beta(np.log(r))) * pressure), r)

    def true_moments(self, df: DistributionFunction, job: Job) -> Floats:
        """The requested moments by the shells' fine rule, plus the DF's small excess over them by a coarse one."""
        space = self.shells.space
        r, widths = composite_gauss(space.edges, space.degree + 1)
        excess = self._columns(RadialMoments.joined(job.shared(df.radial_moments, r)), r) - self._requested_columns(r)
        excess_integrals = space.design(r).T @ (excess * (4 * np.pi * r**2 * widths)[:, None])
        return (self.shells.integrate(self._requested_columns(self.shells.r)) + excess_integrals).ravel()

    def refined(self, attempt: Attempt) -> Mesh | None:
        widths = narrowed(self.widths, attempt, self.settings)
        return None if widths is None else dataclasses.replace(self, widths=widths)
