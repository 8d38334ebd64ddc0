"""Spheroids that respond to a disc change the potential in which they are built, so the two are found in turn."""

import dataclasses
import math

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.density.body import Body, unit_vectors
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.equilibrium.attempt import draft_on
from hpcfem.equilibrium.search import first_mesh
from hpcfem.errors import located
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.moments import Moments
from hpcfem.numerics.arrays import TINY, Floats, Function
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.base import LONG_AXIS
from hpcfem.potential.response import Response
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

_MOST_PASSES = 12
# The passes end with one that changes the forces by this many times the error allowed. Far less is then left to come.
_SETTLED = 2.0
# A spheroid's shape is tabulated between the spheres that hold these shares of its mass, as cubic splines with knots
# this far apart in ln r.
_TABULATED_MASS = (1e-6, 0.999)
_RADIAL_STEP = 0.35
# The other knots are even in asinh(latitude / this), which resolves the thinnest disc.
_PLANE_LATITUDE = 3e-3
_LATITUDE_EDGES = np.linspace(0, math.asinh(np.pi / 2 / _PLANE_LATITUDE), 17)


def _excess(body: Body, df: DistributionFunction, job: Job) -> Function:
    """The DF's density less its mean over each sphere, with that mean put back to the profile's. Collective."""
    inner, outer = (math.log(body.surface(share, LONG_AXIS)) for share in _TABULATED_MASS)
    outward = spline_space(np.linspace(inner, outer, math.ceil((outer - inner) / _RADIAL_STEP) + 1), 3)
    up = spline_space(_LATITUDE_EDGES, 3)
    points = np.exp(outward.centres)[:, None, None] * unit_vectors(np.zeros(1), _PLANE_LATITUDE * np.sinh(up.centres))
    densities = Moments.joined(job.shared(df.moments, points.reshape(-1, 3))).density.reshape(outward.size, up.size)
    # Axes: (sphere, spline of latitude).
    on_spheres = np.linalg.solve(up.design(up.centres), np.maximum(densities, TINY).T).T

    nodes, weights = composite_gauss(_LATITUDE_EDGES, 4)
    solid_angles = weights * _PLANE_LATITUDE * np.cosh(nodes) * np.cos(_PLANE_LATITUDE * np.sinh(nodes))
    means = on_spheres @ (solid_angles @ up.design(nodes))
    shares = np.linalg.solve(outward.design(outward.centres), on_spheres / means[:, None] - 1)

    def excess(points: Floats) -> Floats:
        radius = np.hypot(points[..., 0], points[..., 1])
        height = np.abs(points[..., 2])
        places = np.log(np.hypot(radius, height)), np.arcsinh(np.arctan2(height, radius) / _PLANE_LATITUDE)
        return body.density_at(points) * TensorSpace((outward, up)).evaluate(shares, places).reshape(radius.shape)

    return excess


def _excess_in(problem: Problem, tracer: Tracer, job: Job) -> Function:
    """The first mesh will do, since only the shape counts."""
    with located(problem.place(tracer) if len(problem.tracers) > 1 else ""), job.within(tracer.name):
        mesh = first_mesh(problem, tracer, job)
        assert mesh is not None
        return _excess(tracer.body, draft_on(mesh, job).df, job)


def with_response(problem: Problem, job: Job) -> tuple[Problem, dict[str, Function]]:
    """The problem in its final potential, and what each tracer's flattening adds to v_circ². Collective."""
    tracers = [tracer for tracer in problem.tracers if tracer.responds and tracer.gravitates]
    if not tracers or problem.symmetry.is_round or problem.potential.tables.field is None:
        return problem, {}
    response = Response(problem.gravity, problem.potential)
    tried: list[Floats] = []
    found: list[Floats] = []
    for _ in range(_MOST_PASSES):
        with job.within_next("pass"):
            found.append(response.solved([_excess_in(problem, tracer, job) for tracer in tracers]))
        tried = tried or [np.zeros_like(found[0])]
        change = response.change(tried[-1], found[-1])
        tried.append(response.extrapolated(tried, found))
        problem = dataclasses.replace(problem, settled_potential=response.potential(tried[-1], change))
        if change <= _SETTLED * response.gravity.allowed_error:
            break
    return problem, {tracer.name: response.rotation_curve(tried[-1], n) for n, tracer in enumerate(tracers)}
