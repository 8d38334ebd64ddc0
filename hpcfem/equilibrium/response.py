"""Spheroids that respond to a disc change the potential in which they are built, so the two are found in turn.

Beside a rotating bar they respond to the mean of the potential over azimuth.
"""

import dataclasses

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.density.responded import Responded
from hpcfem.equilibrium.attempt import draft_on
from hpcfem.equilibrium.search import first_mesh
from hpcfem.errors import located
from hpcfem.geometry.moments import Moments
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.response import Response
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

_MOST_PASSES = 12
# The passes end with one that changes the forces by this many times the error allowed. Far less is then left to come.
_SETTLED = 2.0


def _responded(problem: Problem, tracer: Tracer, job: Job) -> Responded:
    """The tracer with the shape of its DF's density. The first mesh will do for that. Collective."""
    with located(problem.place(tracer) if len(problem.tracers) > 1 else ""), job.within(tracer.name):
        if problem.pattern_speed:
            problem = problem.without_figure(tracer)
            (tracer,) = problem.tracers
        mesh = first_mesh(problem, tracer, job)
        assert mesh is not None
        df = draft_on(mesh, job).df
        return Responded.shaped_like(tracer.body, lambda points: Moments.joined(job.shared(df.moments, points)).density)


def _settled(problem: Problem, job: Job) -> tuple[Problem, dict[str, Function]]:
    tracers = [tracer for tracer in problem.tracers if tracer.responds and tracer.gravitates]
    if not tracers:
        return problem, {}
    response = Response(problem.gravity, problem.potential)
    tried: list[Floats] = []
    found: list[Floats] = []
    for _ in range(_MOST_PASSES):
        with job.within_next("pass"):
            found.append(response.solved([_responded(problem, tracer, job).excess_at for tracer in tracers]))
        tried = tried or [np.zeros_like(found[0])]
        change = response.change(tried[-1], found[-1])
        tried.append(response.extrapolated(tried, found))
        problem = dataclasses.replace(problem, settled_potential=response.potential(tried[-1], change))
        if change <= _SETTLED * response.gravity.allowed_error:
            break
    return problem, {tracer.name: response.rotation_curve(tried[-1], n) for n, tracer in enumerate(tracers)}


def with_response(problem: Problem, job: Job) -> tuple[Problem, dict[str, Function]]:
    """The problem in its final potential, and what each tracer's flattening adds to v_circ². Collective.

    If the figure rotates, each tracer that responds has its flattened density as its body.
    """
    is_asked = any(tracer.responds for tracer in problem.tracers)
    if not is_asked or problem.symmetry.is_round or problem.potential.tables.field is None:
        return problem, {}
    problem, flattening = _settled(problem, job)
    if not problem.pattern_speed:
        return problem, flattening
    with job.within("shape"):
        tracers = tuple(
            dataclasses.replace(tracer, profile=_responded(problem, tracer, job)) if tracer.responds else tracer
            for tracer in problem.tracers
        )
    return dataclasses.replace(problem, tracers=tracers, settled_potential=problem.potential), flattening
