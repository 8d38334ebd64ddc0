"""An axisymmetric or triaxial model, on meshes refined until the tolerance is met."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import check_mesh_size
from hpcfem.elements.records import coordinates_of
from hpcfem.equilibrium.component import Component, PointNodes
from hpcfem.errors import NEAREST_HINT, ImpossibleModelError, InputError
from hpcfem.geometry.flattened.mesh import GUIDES, Solved, Step
from hpcfem.geometry.flattened.placed import PlacedDF
from hpcfem.geometry.flattened.target import FlattenedTarget, Scales
from hpcfem.geometry.orbit_library.geometry import LibraryRoute
from hpcfem.geometry.staeckel.geometry import StaeckelRoute
from hpcfem.geometry.two_integral.df import TwoIntegralRoute
from hpcfem.potential.staeckel import StaeckelPotential
from hpcfem.potential.total import gravity_of
from hpcfem.request.controls import refuse_controls, streaming_speed
from hpcfem.request.problem import Problem, Tracer
from hpcfem.request.settings import Settings

# The error between the judged points may be a little larger than at them.
_HEADROOM = 0.8
_JUDGED_POINTS = 400
_MOST_ROUNDS, _MOST_TESTS, _GROWTH = 4, 2200, 1.3


@dataclass(frozen=True)
class _Attempt:
    route: Any
    solved: Solved
    nodes: PointNodes
    errors: dict[str, float]
    cautions: tuple[str, ...] = ()

    @property
    def error(self) -> float:
        return max(self.errors.values())


def request_of(problem: Problem, tracer: Tracer) -> FlattenedTarget:
    gravity = gravity_of(problem)
    if gravity.field is None:
        raise InputError(
            "only a kuzmin_disc has a potential off its plane. Give the other discs a thickness, or gravitates = false."
        )
    symmetry = "oblate" if problem.symmetry == "spherical" else problem.symmetry
    # Only confocal cells make use of a prolate symmetry.
    symmetry = "triaxial" if symmetry == "prolate" and not isinstance(gravity.field, StaeckelPotential) else symmetry
    scales = Scales(gravity.length, gravity.speed, tracer.profile.total_mass)
    return FlattenedTarget(
        tracer, scales, gravity.field, gravity.axis, coordinates_of(gravity.field), symmetry, problem.units
    )


def _routes(request: FlattenedTarget, settings: Settings) -> list[Any]:
    """The ways to try in turn. An oblate model has two integrals unless it needs three."""
    tracer, mesh = request.tracer, settings.mesh
    unused = {"objective": settings.objective, "mesh.actions": mesh.actions, "mesh.radii": mesh.radii}
    for name in (
        name for name, value in (unused | {"mesh.semi_major_axes": mesh.semi_major_axes}).items() if value is not None
    ):
        raise InputError(f"{name} is only for spheres and discs. Remove it; mesh.shells sets every mesh of this model.")
    three: Any = StaeckelRoute(
        request, settings.with_default_tolerance(1e-2 if request.symmetry == "triaxial" else 1e-3)
    )
    if not isinstance(request.potential, StaeckelPotential):
        three = LibraryRoute(request, settings.with_default_tolerance(2e-2), tracer.integrals == 2)
        if {"inner_long_axis_tube", "outer_long_axis_tube"} & set(tracer.families or ()):
            raise InputError(
                "only a Stäckel model tells inner from outer long-axis tubes. Use families.long_axis_tube."
            )
    if request.symmetry != "oblate":
        refuse_controls(tracer, ("streaming",), f"a {request.symmetry} model", "Set prograde instead.")
        if tracer.integrals == 2:
            raise InputError(f"integrals = 2 needs an oblate model, but this one is {request.symmetry}. Remove it.")
        return [three]
    refuse_controls(tracer, ("families",), "an oblate model, whose orbits are all short-axis tubes")
    two = TwoIntegralRoute(request, settings.with_default_tolerance(1e-3 if isinstance(three, StaeckelRoute) else 2e-2))
    if tracer.integrals == 2:
        refuse_controls(
            tracer, ("beta", "dispersion_ratio"), "a two-integral model", "Remove it, or set integrals = 3."
        )
        return [three if settings.solver.integrate_orbits else two]
    needs_three = (
        settings.solver.integrate_orbits
        or tracer.integrals
        or tracer.dispersion_ratio is not None
        or tracer.beta not in (None, "free")
    )
    return [three] if needs_three or settings.solver.method == "schwarzschild" else [two, three]


def _judge(route: Any, solved: Solved, job: Job) -> _Attempt:
    """The ranks share the points."""
    request, world = route.request, job.world
    errors = {name: miss for name, miss in solved.misses.items() if name not in GUIDES}
    if isinstance(route, LibraryRoute):
        nodes, errors["density"], figures, cautions = solved.df.checks
        return _Attempt(
            route, dataclasses.replace(solved, summary=solved.summary | figures), nodes, errors, tuple(cautions)
        )
    points, (length, speed, mass) = request.judging_points(_JUDGED_POINTS), request.scales
    with job.timed("check"):
        parts = world.collect(solved.df.moments(np.array_split(points, world.size)[world.rank]))
    density, flow, stress = (np.concatenate(each) for each in zip(*parts, strict=True))
    nodes = PointNodes(points * length, density * mass / length**3, request.density(points) * mass / length**3)
    errors["density"] = float(np.abs(nodes.errors()["density"]).max())
    if request.tracer.streaming is not None:
        radius = np.hypot(points[:, 0], points[:, 1])
        wanted = streaming_speed(request.tracer, request.units)(radius * length, points[:, 2] * length) / speed
        rotation = np.cross(points, flow)[:, 2] / np.maximum(radius, 1e-300) / density
        errors["streaming"] = float((np.abs(rotation - wanted) / np.sqrt(np.einsum("nii->n", stress) / density)).max())
    return _Attempt(route, solved, nodes, errors)


def _refine(route: Any, job: Job) -> list[_Attempt]:
    settings, attempts = route.settings, []
    tolerance, is_fixed = settings.solver.tolerance, settings.mesh.is_fixed or settings.solver.method != "smooth"
    shells = settings.mesh.shells or route.layout.shells_of_width(0.5 * (max(tolerance, 1e-5) / 1e-2) ** 0.1)
    if isinstance(route, LibraryRoute):
        # Finer cells would only be noisier.
        shells, is_fixed = settings.mesh.shells or route.first_shells, True
    for _ in range(_MOST_ROUNDS):
        check_mesh_size(3 * (tests := route.layout.count(shells, settings.element_degree)), tests, job.world)
        attempts.append(latest := _judge(route, Step(route, route.discretise(shells)).run(job), job))
        stalled = len(attempts) > 1 and latest.error > (0.5 if latest.solved.unmet else 1.2) * attempts[-2].error
        shells = math.ceil(shells * _GROWTH)
        if (
            is_fixed
            or stalled
            or latest.error <= _HEADROOM * tolerance
            or route.layout.count(shells, settings.element_degree) > _MOST_TESTS
        ):
            break
    return attempts


def solve_flattened(problem: Problem, tracer: Tracer, job: Job) -> Component:
    """Collective. Raises ImpossibleModelError unless the nearest valid model was asked for."""
    request, attempts = request_of(problem, tracer), []
    for route in _routes(request, problem.settings):
        attempts += _refine(route, job)
        if not all(
            attempt.solved.unmet and attempt.error > 5 * route.settings.solver.tolerance for attempt in attempts
        ):
            break
    best = min(attempts, key=lambda attempt: attempt.error / attempt.route.settings.solver.tolerance)
    solver, cautions = best.route.settings.solver, list(best.cautions)
    solved, is_smooth = best.solved, solver.method == "smooth"
    violation = max(miss for name, miss in solved.misses.items() if name not in GUIDES)
    is_met = (best.error if is_smooth else violation) <= solver.tolerance
    if not is_met and violation > solver.tolerance and all(attempt.solved.unmet for attempt in attempts):
        if not solver.nearest:
            raise ImpossibleModelError(
                f"no non-negative DF was found: the nearest one misses {solved.unmet}. "
                f"Make the tracer's shape nearer to the potential's, or loosen that constraint. {NEAREST_HINT}"
            )
        cautions.append(f"no non-negative DF meets the request: the nearest one misses {solved.unmet}.")
    elif solved.unmet:
        cautions.append(f"the model misses {solved.unmet}.")
    if not is_met:
        cautions.append(f"the tolerance of {solver.tolerance:g} was missed: the error reaches {best.error:.2g}.")
    summary = solved.summary | {
        "geometry": solved.df.geometry,
        "symmetry": request.symmetry,
        "errors": best.errors,
        "residuals": solved.misses,
        "radii": [best.nodes.r[0], best.nodes.r[-1]],
        "mass": solved.mass * request.scales.mass,
        "families": solved.df.family_shares,
        "tolerance": solver.tolerance,
        "tolerance_met": bool(is_met),
        "cautions": cautions,
    }
    summary |= {} if is_smooth else {"constraint_violation": violation}
    return Component(
        PlacedDF(solved.df, request.scales, solver.method),
        best.nodes,
        summary,
        {"constraint_residuals": solved.residuals},
    )
