"""The default model: the DF nearest to a prior, in relative entropy, on a mesh refined until the tolerance is met."""

import math
from dataclasses import replace

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.constraints.rows import radii_text
from hpcfem.equilibrium.component import Component, Nodes
from hpcfem.errors import NEAREST_HINT, ImpossibleModelError, InputError
from hpcfem.geometry.sphere.smooth.df import SmoothDF
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior
from hpcfem.geometry.sphere.smooth.existence import abrupt_edge, negative_family, slope_limit
from hpcfem.geometry.sphere.smooth.mesh import HEADROOM, Attempt, Step, judged
from hpcfem.geometry.sphere.smooth.priors import (
    family_mismatch,
    family_parameters,
    family_prior,
    jeans_prior,
    kappa_choices,
)
from hpcfem.geometry.sphere.smooth.shell_widths import MOST_SHELLS, ShellWidths
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.request.settings import Settings

_MOST_ROUNDS = 8


def _worst_errors(nodes: Nodes) -> Floats:
    return np.max([np.abs(values) for values in nodes.errors().values()], axis=0)


def _refinement(nodes: Nodes, settings: Settings) -> Floats:
    surplus = 0.3 * settings.solver.tolerance / (_worst_errors(nodes) + 1e-300)
    return np.clip(surplus ** (1 / (settings.degree + 1)), 0.5, 1)


def _refine(target: SphereTarget, prior: Prior, settings: Settings, job: Job) -> Attempt:
    """The best of attempts on finer and finer meshes, which end at the tolerance or when refining stops helping."""
    layout, attempts = ShellWidths.first(target, settings), []
    for _ in range(_MOST_ROUNDS):
        attempts.append(latest := replace(Step(layout, prior, settings, job).run(), layout=layout))
        stalled = len(attempts) > 2 and latest.error > 0.3 * attempts[-3].error
        blocked = len(attempts) > 1 and latest.unmet and latest.miss > 0.5 * attempts[-2].miss
        if latest.error <= HEADROOM * settings.solver.tolerance or settings.mesh.is_fixed or stalled or blocked:
            break
        nodes = latest.component.nodes
        layout = layout.refined(np.log(nodes.r), _refinement(nodes, settings))
        if latest.miss > 0.2 * settings.solver.tolerance:
            layout = replace(layout, give=layout.give / 100)
        if layout.count > MOST_SHELLS:
            break
    return replace(min(attempts, key=lambda attempt: attempt.error), unmet=latest.unmet, miss=latest.miss)


def solve_smooth(target: SphereTarget, settings: Settings, job: Job) -> Component:
    return best_attempt(target, settings, job).component


def best_attempt(target: SphereTarget, settings: Settings, job: Job) -> Attempt:
    """Collective. Raises ImpossibleModelError unless the nearest valid model was asked for."""
    if settings.jeans is not None:
        raise InputError(
            "a smooth sphere or disc is held to the Jeans equation already. Remove jeans, "
            'or set solver.method = "nodal".'
        )
    tolerance, cautions = settings.solver.tolerance, []
    if breach := slope_limit(target):
        if math.log(breach[0]) > target.valid_range[0] and not settings.solver.nearest:
            raise ImpossibleModelError(f"no non-negative DF exists, because {breach[1]} {NEAREST_HINT}")
        cautions.append(f"the model departs from the request at its centre, because {breach[1]}")
    attempts = []
    with job.timed("solve"):
        beta, kappa = family_parameters(target)
        in_family = (
            not (settings.mesh.is_fixed or target.observables)
            and family_mismatch(target, beta, kappa) < HEADROOM * tolerance
        )
        exact = family_prior(target, beta, kappa) if in_family else None
    if exact is not None and in_family:
        summary = {"solver": "Abel inversion", "steps": 0, "objective": 0.0, "unknowns": exact.log_g.coefficients.size}
        attempts.append(Attempt(judged(target, SmoothDF(target.potential, exact), target.grid, summary, job)))
    for choice in kappa_choices(target, kappa):
        if all(attempt.error > HEADROOM * tolerance for attempt in attempts):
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
                f"no non-negative DF exists: {reason} {mend} β there, or smooth the density. "
                + "".join(f"Also, {remark} " for remark in abrupt_edge(target))
                + NEAREST_HINT
            )
        cautions.append(f"no non-negative DF meets the request: {reason}")
    if best.error > tolerance:
        nodes = best.component.nodes
        where = radii_text(nodes.r[_worst_errors(nodes) > tolerance])
        cautions.append(f"the tolerance of {tolerance:g} was missed at {where}: the error reaches {best.error:.2g}.")
        cautions += abrupt_edge(target)
    else:
        best.component.summary["mass"] = float(target.profile.total_mass)
    if in_family and exact is None and not breach:
        cautions += negative_family(target, beta, kappa)
    best.component.summary.update(tolerance=tolerance, tolerance_met=bool(best.error <= tolerance), cautions=cautions)
    return best
