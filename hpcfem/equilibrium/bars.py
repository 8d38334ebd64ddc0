"""A bar is built before the disc that completes it, and the two are judged together."""

import dataclasses

from hpcfem.equilibrium.component import Component
from hpcfem.geometry.rotating.partners import host_of
from hpcfem.geometry.summary import TracerSummary
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer


def in_building_order(problem: Problem) -> list[Tracer]:
    return sorted(problem.tracers, key=lambda tracer: host_of(problem, tracer) is None)


def with_built(problem: Problem, tracer: Tracer, component: Component) -> Problem:
    """The problem that is left, if a disc must supply what this tracer's DF lacks."""
    if host_of(problem, tracer) is None:
        return problem
    built = {**problem.built, tracer.name: lambda points: component.df.moments(points).density}
    return dataclasses.replace(problem, built=built, settled_potential=problem.potential)


def judge_with_hosts(problem: Problem, components: dict[str, Component]) -> list[str]:
    """Give each bar the error and the verdict of its sum with its disc. Returns a note for each."""
    notes = []
    for tracer in problem.tracers:
        if (host := host_of(problem, tracer)) is None:
            continue
        own = components[tracer.name].figures
        joint = components[host.name].figures
        errors = own["errors"] | {"density": joint["errors"]["density"]}
        notes.append(
            f"'{tracer.name}' and '{host.name}' are held to the sum of their densities, and the error is that of the "
            f"sum. The DF of '{tracer.name}' alone misses its profile by {own['rms_error']:.1%} rms."
        )
        own.update(
            TracerSummary(
                completed_by=host.name,
                rms_error_alone=own["rms_error"],
                rms_error=joint["rms_error"],
                errors=errors,
                tolerance=joint["tolerance"],
                tolerance_met=max(errors.values()) <= joint["tolerance"],
            )
        )
        if not own["tolerance_met"]:
            worst = max(errors, key=lambda name: errors[name])
            missed = f"the tolerance of {own['tolerance']:g} was missed: the error in {worst} is {errors[worst]:.2g}."
            own["cautions"].append(missed)
    return notes
