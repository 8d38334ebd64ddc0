"""Spheroids that respond to a disc change the potential in which they are built, so the two are found in turn."""

import dataclasses
import math

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.density.body import Body, unit_vectors
from hpcfem.equilibrium.attempt import attempt_on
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
# A spheroid's shape is tabulated between the spheres that hold these shares of its mass, in these steps of ln r.
_TABULATED_MASS = (1e-7, 0.999)
_RADIAL_STEP = 0.3
# Its latitudes are even in asinh(latitude / this), which resolves the thinnest disc.
_PLANE_LATITUDE = 3e-3
_STRETCHED_LATITUDES = np.linspace(0, math.asinh(np.pi / 2 / _PLANE_LATITUDE), 22)


def _excess(body: Body, df: DistributionFunction, job: Job) -> Function:
    """The DF's density less its mean over each sphere, with that mean put back to the profile's. Collective."""
    from scipy.interpolate import RectBivariateSpline

    inner, outer = (math.log(body.surface(share, LONG_AXIS)) for share in _TABULATED_MASS)
    log_r = np.linspace(inner, outer, math.ceil((outer - inner) / _RADIAL_STEP) + 4)
    directions = unit_vectors(np.zeros(1), _PLANE_LATITUDE * np.sinh(_STRETCHED_LATITUDES))
    points = np.exp(log_r)[:, None, None] * directions
    densities = Moments.joined(job.shared(df.moments, points.reshape(-1, 3))).density.reshape(len(log_r), -1)
    shapes = np.maximum(densities, TINY) / np.maximum(densities[:, :1], TINY)

    nodes, weights = composite_gauss(_STRETCHED_LATITUDES, 4)
    solid_angles = weights * _PLANE_LATITUDE * np.cosh(nodes) * np.cos(_PLANE_LATITUDE * np.sinh(nodes))
    means = RectBivariateSpline(log_r, _STRETCHED_LATITUDES, shapes)(log_r, nodes) @ solid_angles
    share = RectBivariateSpline(log_r, _STRETCHED_LATITUDES, shapes / means[:, None] - 1)

    def excess(points: Floats) -> Floats:
        radius = np.hypot(points[..., 0], points[..., 1])
        height = np.abs(points[..., 2])
        stretched = np.arcsinh(np.arctan2(height, radius) / _PLANE_LATITUDE)
        return body.density_at(points) * share.ev(np.clip(np.log(np.hypot(radius, height)), inner, outer), stretched)

    return excess


def _excess_in(problem: Problem, tracer: Tracer, job: Job) -> Function:
    """The first mesh will do, since only the shape counts."""
    with located(problem.place(tracer) if len(problem.tracers) > 1 else ""), job.within(tracer.name):
        mesh = first_mesh(problem, tracer, job)
        assert mesh is not None
        return _excess(tracer.body, attempt_on(mesh, job, good_enough=math.inf).solved.df, job)


def with_response(problem: Problem, job: Job) -> Problem:
    """The problem in its final potential. Collective."""
    tracers = [tracer for tracer in problem.tracers if tracer.responds and tracer.gravitates]
    if not tracers or problem.symmetry.is_round or problem.potential.tables.field is None:
        return problem
    response = Response(problem.gravity, problem.potential)
    coefficients: Floats | None = None
    for _ in range(_MOST_PASSES):
        with job.within_next("pass"):
            excesses = [_excess_in(problem, tracer, job) for tracer in tracers]
        new = response.solved(lambda points: np.sum([excess(points) for excess in excesses], axis=0))  # noqa: B023
        change = response.change(0 * new if coefficients is None else coefficients, new)
        coefficients = new
        problem = dataclasses.replace(problem, settled_potential=response.potential(coefficients, change))
        if change <= problem.gravity.allowed_error:
            break
    return problem
