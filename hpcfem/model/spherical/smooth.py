"""The default model: the DF nearest to a prior, in relative entropy, on a mesh refined until the tolerance is met."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import Demand, check_mesh_size
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.moments import anisotropy_rows, density_rows
from hpcfem.constraints.rows import Rows, row_radii, stack, unmet_rows
from hpcfem.constraints.shells import Shells
from hpcfem.errors import NEAREST_HINT, ImpossibleModelError
from hpcfem.geometry.spherical.energy_mesh import Prior
from hpcfem.model.component import Component, Nodes
from hpcfem.model.settings import Settings
from hpcfem.model.spherical.existence import slope_limit
from hpcfem.model.spherical.judging import compare, judging_radii, largest_errors
from hpcfem.model.spherical.priors import family_mismatch, family_parameters, family_prior, jeans_prior, kappa_choices
from hpcfem.model.spherical.smooth_df import SmoothDF
from hpcfem.model.spherical.smooth_mesh import Layout, discretise
from hpcfem.numerics.arrays import Floats
from hpcfem.profiles.target import Target
from hpcfem.solvers.entropy import EntropySolution, maximise_entropy

# The error between the judged radii may be a little larger than at them.
_HEADROOM = 0.75
_MOST_SHELLS = 400
_MOST_ROUNDS = 8
import os


@dataclass(frozen=True)
class _Attempt:
    """`unmet` describes the constraints that this mesh cannot meet, and `miss` is the largest of those misses."""

    component: Component
    unmet: str = ""
    miss: float = 0.0

    @property
    def error(self) -> float:
        return max(self.component.summary["errors"].values())


def _judged(target: Target, df: SmoothDF, edges: Floats, summary: dict, job: Job) -> Component:
    with job.timed("check"):
        radii = judging_radii(target, edges)
        nodes = compare(target, radii, df.moments(radii))
    return Component(df, nodes, summary | {"errors": largest_errors(nodes), "radii": [radii[0], radii[-1]]})


def _fit(matrix: MomentMatrix, groups: list[Rows], softness: Floats) -> EntropySolution:
    operator, wanted, _ = stack(groups)
    constraints = matrix.constraints(operator)
    # A coefficient weighs as much as it adds to the density, summed over shells in proportion to their widths.
    widths = np.gradient(np.log(groups[0].radii))
    weights = matrix.values @ (groups[0].operator.T @ (widths / np.median(widths)))
    solution = maximise_entropy(constraints, wanted, weights, softness)
    return solution._replace(coefficients=matrix.join(solution.coefficients))


def _attempt(layout: Layout, prior: Prior, settings: Settings, job: Job) -> _Attempt:
    target, tolerance = layout.target, settings.solver.tolerance
    check_mesh_size(math.prod(settings.mesh.actions or (int(layout.count), int(layout.count / 3))), int(layout.count), job.world)
    discretisation = discretise(layout, prior, settings)
    shells = Shells(discretisation.shells, discretisation.moments)
    groups = [density_rows(shells, shells.integrate(target.profile.density))]
    groups += [] if target.anisotropy is None else [anisotropy_rows(shells, target)]
    x = np.log(row_radii(groups))
    softness = layout.softness(x, tolerance)
    # As β nears 1 the same error in it is a larger share of the tangential pressure.
    softness[shells.space.size :] *= np.clip(1 - target.beta(x[shells.space.size :]), 1e-4, 1)
    work = functools.partial(_fit, groups=groups, softness=softness)
    solution = job.solve(discretisation, Demand(len(x)), work)
    summary = {
        "solver": "dual Newton",
        "steps": solution.steps,
        "objective": solution.objective,
        "unknowns": discretisation.actions.size,
        "constraints": len(x),
        "shells": shells.space.elements,
        "actions": list(discretisation.actions.element_shape),
        "degree": settings.degree,
    }
    df = SmoothDF(target.potential, prior, discretisation.actions, solution.coefficients)
    component = _judged(target, df, np.log(shells.space.edges), summary, job)
    component.arrays.update(shell_edges=shells.space.edges, constraint_residuals=solution.residuals)
    misses = np.abs(solution.residuals) * ((x > target.promised[0]) & (x < target.promised[1]))
    if os.environ.get("V"): print("   ", summary["shells"], summary["actions"], [len(r.nodes) for r in discretisation.rules], solution.steps, f"{misses.max():.1e}", {k: f"{np.abs(v).max():.1e}@{component.nodes.r[np.abs(v).argmax()]:.2g}" for k, v in component.nodes.errors().items()})
    return _Attempt(component, unmet_rows(groups, misses, tolerance), float(misses.max()))


def _refinement(nodes: Nodes, settings: Settings) -> Floats:
    errors = np.max([np.abs(values) for values in nodes.errors().values()], axis=0)
    return np.clip((0.3 * settings.solver.tolerance / (errors + 1e-300)) ** (1 / (settings.degree + 1)), 0.5, 1)


def _refine(target: Target, prior: Prior, settings: Settings, job: Job) -> _Attempt:
    """The best of attempts on finer and finer meshes, which end at the tolerance or when refining stops helping."""
    layout, attempts = Layout.first(target, settings), []
    for _ in range(_MOST_ROUNDS):
        attempts.append(latest := _attempt(layout, prior, settings, job))
        stalled = len(attempts) > 2 and latest.error > 0.3 * attempts[-3].error
        blocked = len(attempts) > 1 and latest.unmet and latest.miss > 0.5 * attempts[-2].miss
        if latest.error <= _HEADROOM * settings.solver.tolerance or settings.mesh.is_fixed or stalled or blocked:
            break
        nodes = latest.component.nodes
        layout = layout.refined(np.log(nodes.r), _refinement(nodes, settings))
        if latest.miss > 0.2 * settings.solver.tolerance:
            layout = replace(layout, give=layout.give / 100)
        if layout.count > _MOST_SHELLS:
            break
    return replace(min(attempts, key=lambda attempt: attempt.error), unmet=latest.unmet, miss=latest.miss)


def solve_smooth(target: Target, settings: Settings, job: Job) -> Component:
    """Collective. Raises ImpossibleModelError unless the nearest valid model was asked for."""
    tolerance, cautions = settings.solver.tolerance, []
    if breach := slope_limit(target):
        if math.log(breach[0]) > target.promised[0] and not settings.solver.nearest:
            raise ImpossibleModelError(f"no non-negative DF exists, because {breach[1]} {NEAREST_HINT}")
        cautions.append(f"the model departs from the request at its centre, because {breach[1]}")
    attempts = []
    with job.timed("solve"):
        beta, kappa = family_parameters(target)
        in_family = not settings.mesh.is_fixed and family_mismatch(target, beta, kappa) < _HEADROOM * tolerance
        exact = family_prior(target, beta, kappa) if in_family else None
    if exact is not None and in_family:
        summary = {"solver": "Abel inversion", "steps": 0, "objective": 0.0, "unknowns": exact.log_g.coefficients.size}
        attempts.append(_Attempt(_judged(target, SmoothDF(target.potential, exact), target.grid, summary, job)))
        if os.environ.get("V"): print("    abel", attempts[0].error)
    for choice in kappa_choices(target, kappa):
        if all(attempt.error > _HEADROOM * tolerance for attempt in attempts):
            attempts.append(_refine(target, jeans_prior(target, beta, choice), settings, job))
        if attempts[-1].error <= tolerance:
            break
    best = min(attempts, key=lambda attempt: attempt.error)
    on_meshes = [attempt for attempt in attempts if attempt.component.df.coefficients is not None]
    if best.error > tolerance and all(attempt.unmet for attempt in on_meshes):
        reason = f"the nearest one misses {min(on_meshes, key=lambda attempt: attempt.miss).unmet}."
        if not settings.solver.nearest:
            mend = "Use a finer mesh, or lower" if settings.mesh.is_fixed else "Lower"
            raise ImpossibleModelError(
                f"no non-negative DF exists: {reason} {mend} β there, or smooth the density. {NEAREST_HINT}"
            )
        cautions.append(f"no non-negative DF meets the request: {reason}")
    best.component.summary.update(tolerance=tolerance, tolerance_met=bool(best.error <= tolerance), cautions=cautions)
    if best.error <= tolerance:
        best.component.summary["mass"] = float(target.profile.total_mass)
    return best.component
