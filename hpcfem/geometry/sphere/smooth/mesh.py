"""A smooth model on one mesh: assemble, maximise the entropy, and judge the DF that results."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import Demand, check_mesh_size
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.moments import anisotropy_rows, density_rows
from hpcfem.constraints.observables import misfits, shell_rows
from hpcfem.constraints.rows import Rows, row_radii, stack, unmet_rows
from hpcfem.equilibrium.component import Component
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.smooth.df import SmoothDF
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior
from hpcfem.geometry.sphere.smooth.shell_widths import ShellWidths, discretise
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.geometry.sphere.validation import compare, judging_radii, largest_errors
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.request.settings import Settings
from hpcfem.solvers.dual import Entropy
from hpcfem.solvers.entropy import EntropyProblem, EntropySolution

# The error between the judged radii may be a little larger than at them.
HEADROOM = 0.75


@dataclass(frozen=True)
class Attempt:
    """`unmet` describes the constraints that this mesh cannot meet, and `miss` is the largest of those misses."""

    component: Component
    unmet: str = ""
    miss: float = 0.0
    layout: ShellWidths | None = None

    @property
    def error(self) -> float:
        return max(self.component.summary["errors"].values())


def judged(target: SphereTarget, df: SmoothDF, edges: Floats, summary: dict, job: Job) -> Component:
    with job.timed("check"):
        radii = judging_radii(target, edges)
        nodes = compare(target, radii, df.moments(radii))
    return Component(df, nodes, summary | {"errors": largest_errors(nodes), "radii": [radii[0], radii[-1]]})


@dataclass(frozen=True)
class Step:
    layout: ShellWidths
    prior: Prior
    settings: Settings
    job: Job

    def run(self) -> Attempt:
        """Collective."""
        shells = int(self.layout.count)
        check_mesh_size(math.prod(self.settings.mesh.actions or (shells, shells // 5)), shells, self.job.world)
        return self.job.solve(self._discretisation, Demand(len(row_radii(self._groups))), self._solve)

    @functools.cached_property
    def _discretisation(self) -> SphericalDiscretisation:
        return discretise(self.layout, self.prior, self.settings)

    @functools.cached_property
    def _shells(self) -> Shells:
        return Shells(self._discretisation.shells, self._discretisation.moments)

    @functools.cached_property
    def _groups(self) -> list[Rows]:
        shells, target = self._shells, self.layout.target
        groups = [density_rows(shells, shells.integrate(target.profile.density))]
        return groups if target.anisotropy is None else [*groups, anisotropy_rows(shells, target)]

    def _solve(self, matrix: MomentMatrix) -> Attempt:
        (operator, wanted, _), x = stack(self._groups), np.log(row_radii(self._groups))
        softness, first_beta = self.layout.softness(x, self.settings.solver.tolerance), self._shells.space.size
        # As β nears 1 the same error in it is a larger share of the tangential pressure.
        softness[first_beta:] *= np.clip(1 - self.layout.target.beta(x[first_beta:]), 1e-4, 1)
        # A coefficient weighs as much as it adds to the density, summed over shells in proportion to their widths.
        widths = np.gradient(x[:first_beta])
        weights = matrix.values @ (self._groups[0].operator.T @ (widths / np.median(widths)))
        if self.layout.target.observables:
            return self._fit(matrix, Entropy(weights), softness)
        problem = EntropyProblem(matrix.constraints(operator), Entropy(weights))
        solution = problem.solve(wanted, softness)
        first = self._attempt(solution, matrix)
        if first.error <= HEADROOM * self.settings.solver.tolerance or first.miss > 0.1 * first.error:
            return first
        # The matrix has a quadrature error that does not fall with the mesh. Measure it on this DF, and cancel it.
        defect = operator @ self._excess_moments(first.component.df) - solution.residuals
        second = self._attempt(problem.retarget(solution, wanted - defect), matrix)
        return min(first, second, key=lambda attempt: attempt.error)

    def _fit(self, matrix: MomentMatrix, entropy: Entropy, softness: Floats) -> Attempt:
        """A row in units of its error, with a softness of 1, is a term of χ²/2."""
        measured = shell_rows(self._shells, self.layout.target.observables)
        operator, wanted, _ = stack([*self._groups, measured])
        solution = EntropyProblem(matrix.constraints(operator), entropy).solve(
            wanted, np.append(softness, np.ones(len(measured.radii)))
        )
        attempt = self._attempt(solution._replace(residuals=solution.residuals[: len(softness)]), matrix)
        attempt.component.summary.update(misfits(solution.residuals[len(softness) :]))
        return attempt

    def _excess_moments(self, df: SmoothDF) -> Floats:
        """Each test function's integral of the DF's moments less the requested ones, by velocity integration."""
        target, space = self.layout.target, self._shells.space
        r, weights = composite_gauss(space.edges, space.degree + 1)
        density, beta = target.profile.density(r), target.beta(np.log(r))
        pressure = density * target.dispersion_squared(np.log(r))
        with self.job.timed("check"):
            excess = df.moments(r) - [density, pressure, 2 * (1 - beta) * pressure]
        excess = np.vstack((excess, beta * excess[1]))[: len(self._shells.moments)]
        return (space.design(r).T @ (excess * 4 * np.pi * r**2 * weights).T).ravel()

    def _attempt(self, solution: EntropySolution, matrix: MomentMatrix) -> Attempt:
        target, actions, edges = self.layout.target, self._discretisation.actions, self._shells.space.edges
        summary = {
            "solver": "dual Newton",
            "steps": solution.steps,
            "objective": solution.objective,
            "unknowns": actions.size,
            "constraints": len(solution.residuals),
            "shells": len(edges) - 1,
            "actions": list(actions.element_shape),
            "degree": self.settings.degree,
        }
        df = SmoothDF(target.potential, self.prior, actions, matrix.join(solution.coefficients))
        component = judged(target, df, np.log(edges), summary, self.job)
        component.arrays.update(shell_edges=edges, constraint_residuals=solution.residuals)
        x = np.log(row_radii(self._groups))
        misses = np.abs(solution.residuals) * ((x > target.valid_range[0]) & (x < target.valid_range[1]))
        return Attempt(component, unmet_rows(self._groups, misses, self.settings.solver.tolerance), float(misses.max()))
