"""A bar and its disc are held to the sum of their densities.

The orbits that reach a bar's ends are rounder than a bar, so most bars have no DF alone. Nor can a disc stay round
inside one. Their stars are the same, so the bar is built first, and the disc then supplies whatever it lacks.
"""

from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer


def host_of(problem: Problem, tracer: Tracer) -> Tracer | None:
    """The heaviest cold disc, if the tracer is a bar in a figure that turns, and both or neither gravitate."""
    if not problem.pattern_speed or tracer.is_cold_disc or tracer.body.symmetry.about_z:
        return None
    discs = [each for each in problem.tracers if each.is_cold_disc and bool(each.gravitates) == bool(tracer.gravitates)]
    return max(discs, key=lambda disc: disc.body.total_mass, default=None)


def bars_in(problem: Problem, disc: Tracer) -> list[Tracer]:
    hosts = ((each, host_of(problem, each)) for each in problem.tracers)
    return [bar for bar, host in hosts if host is not None and host.name == disc.name]
