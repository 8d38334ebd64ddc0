"""From a tracer's best attempt to its component: whether it meets the tolerance, and what the user must be told."""

import dataclasses
import math

from hpcfem.assembly.job import Job
from hpcfem.constraints.rows import radii_text
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.search import Search, best_attempt
from hpcfem.errors import NEAREST_HINT, ImpossibleModelError, no_effect
from hpcfem.geometry.base import Attempt, Solved
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import worst_errors
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer


def _unread_keys(problem: Problem, tracer: Tracer, search: Search, attempt: Attempt) -> list[str]:
    read = search.geometry.keys_read(problem, tracer)
    if attempt.mesh is None and tracer.streaming is None:  # A formula needs neither a mesh nor its quadrature.
        read = [key for key in read if key.startswith("solver.")]
    present = attempt.solved.figures.get("families", {})
    absent = [f"families.{name}" for name in tracer.families or () if not any(each.endswith(name) for each in present)]
    return [no_effect(key) for key in (*problem.settings.given_keys(), *absent) if key not in read]


def _unmet_rows(attempt: Attempt) -> list[str]:
    if attempt.obstacle is not None:
        return [f"no non-negative DF meets the request: the nearest one misses {attempt.obstacle.unmet}."]
    return [f"the model misses {attempt.unmet}."] if attempt.unmet else []


def _missed_tolerance(search: Search, attempt: Attempt) -> str:
    tolerance = search.geometry.tolerance
    if not search.geometry.settings.is_smooth:
        return f"the constraints are met only to {attempt.violation:.2g}, and not to {tolerance:g}."
    nodes = attempt.validation.nodes
    radii = nodes.r[worst_errors(nodes) > tolerance]
    place = f" at {radii_text(radii)}" if len(radii) else ""
    errors = attempt.validation.errors
    worst = max(errors, key=lambda name: errors[name])
    return f"the tolerance of {tolerance:g} was missed{place}: the error in {worst} reaches {attempt.error:.2g}."


def _divided(whole: Component, owner: str, parts: dict[str, Solved]) -> dict[str, Component]:
    """Each part has the errors of the whole. Only the owner repeats its cautions."""
    components = {}
    for name, part in parts.items():
        figures = whole.figures | part.figures | TracerSummary(geometry=whole.figures["geometry"])
        if name != owner:
            figures |= TracerSummary(cautions=[], objective=0.0, unknowns=0)
        components[name] = dataclasses.replace(whole, df=part.df, figures=figures)
    return components


def build_components(problem: Problem, tracer: Tracer, job: Job) -> dict[str, Component]:
    """That of the tracer, and of any other that shares its DF. Collective.

    Raises ImpossibleModelError unless the nearest valid model was asked for.
    """
    search, attempt = best_attempt(problem, tracer, job)
    geometry = search.geometry
    if attempt.obstacle is not None and not problem.settings.solver.nearest:
        unmet, mend = attempt.obstacle
        raise ImpossibleModelError(
            f"no non-negative DF was found: the nearest one misses {unmet}. {mend} {NEAREST_HINT}"
        )

    is_met = bool(search.shortfall(attempt) <= 1)
    cautions = [*_unread_keys(problem, tracer, search, attempt), *attempt.solved.cautions, *_unmet_rows(attempt)]
    if not is_met:
        cautions.append(_missed_tolerance(search, attempt))
    cautions += geometry.cautions(is_met)
    errors = attempt.validation.errors
    if (force_error := problem.potential.tables.force_error) is not None:
        errors = errors | {"force": force_error}
        if geometry.settings.is_smooth and force_error > geometry.tolerance:
            is_met = False
            cautions.append(
                f"the tolerance of {geometry.tolerance:g} was missed: the forces err by up to {force_error:.2g}. "
                "Soften any sharp edge of the density, or raise the tolerance."
            )

    nodes = attempt.validation.nodes
    figures = TracerSummary(method=problem.settings.solver.method) | attempt.solved.figures | attempt.validation.figures
    if (view := tracer.body.view) is not None:
        figures["view"] = [math.degrees(angle) for angle in view]
    figures["errors"] = errors
    figures["errors_are_measured"] = True
    figures["radii"] = [float(nodes.r[0]), float(nodes.r[-1])]
    if not geometry.settings.is_smooth:
        figures["constraint_violation"] = attempt.violation
    figures |= TracerSummary(tolerance=geometry.tolerance, tolerance_met=is_met, cautions=cautions)
    solved = attempt.solved
    whole = Component(solved.df, nodes, figures, solved.arrays | attempt.validation.arrays, geometry.quotes_mass)
    return _divided(whole, tracer.name, solved.parts) or {tracer.name: whole}
