"""What a study's rungs are measured in, where, and against what."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hpcfem.density.body import latitude_means
from hpcfem.density.disc import TurnedDisc
from hpcfem.equilibrium.disc_profiles import ring_moments
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.errors import InputError, located
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.sphere.target import sphere_target
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.constants import GOLDEN
from hpcfem.numerics.formula import formula
from hpcfem.potential.base import LONG_AXIS, SHORT_AXIS
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer
from hpcfem.studies.ladder import Ladder

# The values of converge.reference that are not formulae.
JEANS = "jeans"
REQUESTED = "requested"
FINEST = "finest"

# Several probes to a shell on the finest default rung. In three dimensions each costs far more.
_RADIAL_PROBES = 401
_SOLID_PROBES = 100
# By default the probes lie between the radii that hold these fractions of the first tracer's mass.
_PROBED_MASS = (0.01, 0.9)
# They keep this factor inside the ends of a given mesh, which are always in error; or, if less, this share of its span.
_END_MARGIN = 3.0
_END_SHARE = 0.25
# A unit vector that lies on no plane of symmetry.
_OBLIQUE = np.array([6.0, 3.0, 2.0]) / 7
# A cold disc is probed up to the height that its surface of this share of the mass has on the axis: about a scale
# height. The golden ratio scatters the heights, since the noise along any one line is that of a few cells.
_PROBED_LAYER = 0.25
# Panels of latitude for a mean over a sphere. They crowd towards the plane, where a responding density peaks.
_LATITUDE_EDGES = np.pi / 2 * np.array([0, 0.01, 0.05, 0.25, 1])


@dataclass(frozen=True)
class Yardstick:
    """`truth[tracer, radius]` is the reference, or None if the finest rung of each series is to serve."""

    quantity: str
    radii: Floats
    probes: Sequence[Callable[[DistributionFunction, Floats], Floats]]
    reference: str
    truth: Floats | None

    def values(self, model: Equilibrium) -> Floats:
        """Indexed by tracer and radius."""
        return np.array([probe(df, self.radii) for probe, df in zip(self.probes, model.dfs, strict=True)])


def _sigma_r(df: DistributionFunction, r: Floats) -> Floats:
    """For the paper's methods, that of the projection on the shells."""
    density, _, stress = df.rough_moments(r[:, None] * LONG_AXIS)
    return np.sqrt(np.maximum(stress[:, 0, 0] / density, 0))


def _probed(tracer: Tracer, density_at: Function, r: Floats) -> Floats:
    """A density where this tracer's request fixes it: in a disc, over spheres, or else along the oblique ray."""
    body = tracer.body
    if body.symmetry.is_thin:
        return density_at(r[:, None] * LONG_AXIS)
    if tracer.is_cold_disc:
        heights = body.surface(_PROBED_LAYER, SHORT_AXIS) * (GOLDEN * np.arange(len(r)) % 1)
        return density_at(r[:, None] * LONG_AXIS + heights[:, None] * SHORT_AXIS)
    if tracer.responds:
        return latitude_means(density_at, r, _LATITUDE_EDGES)
    return density_at(r[:, None] * _OBLIQUE)


def _density(tracer: Tracer, df: DistributionFunction, r: Floats) -> Floats:
    if tracer.responds and not df.symmetry.about_z:
        return _probed(tracer, lambda points: ring_moments(df.moments, points).density, r)
    return _probed(tracer, lambda points: df.moments(points).density, r)


def _requested_density(tracer: Tracer, r: Floats) -> Floats:
    if tracer.body.symmetry.is_thin:
        return np.exp(tracer.body.stratified.log_surface_density(r))
    return _probed(tracer, tracer.body.density_at, r)


def _default_span(problem: Problem) -> tuple[float, float]:
    body = problem.tracers[0].body
    if body.symmetry.is_thin:
        span = [TurnedDisc(body.stratified).surface(fraction, LONG_AXIS) for fraction in _PROBED_MASS]
    else:
        ray = LONG_AXIS if problem.tracers[0].is_cold_disc else _OBLIQUE
        span = [body.surface(fraction, ray) for fraction in _PROBED_MASS]
    if problem.settings.mesh.radii is not None:
        mesh_inner, mesh_outer = problem.settings.mesh.radii
        margin = min(_END_MARGIN, (mesh_outer / mesh_inner) ** _END_SHARE)
        span = [np.clip(radius, mesh_inner * margin, mesh_outer / margin) for radius in span]
    inner, outer = span
    return float(inner), float(outer)


def _formula_values(text: str, r: Floats) -> Floats:
    with located(f'converge.reference must be "{JEANS}", "{REQUESTED}", "{FINEST}" or a formula'):
        values = formula(text, ("r",))(r)
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError("converge.reference must be above zero throughout converge.radii. Correct either.")
    return values


def _sigma_r_reference(problem: Problem, choice: str | None, r: Floats) -> tuple[str, Floats | None]:
    """What a sphere's request fixes is the Jeans solution, unless β is free."""
    targets = [sphere_target(problem, tracer, tracer.body.stratified) for tracer in problem.tracers]
    if all(target.anisotropy is not None for target in targets):
        return JEANS, np.sqrt([target.dispersion_squared(np.log(r)) for target in targets])
    if choice == JEANS:
        raise InputError(f'a free β has no Jeans solution. Set converge.reference = "{FINEST}".')
    return FINEST, None


def _density_reference(problem: Problem, choice: str | None, r: Floats) -> tuple[str, Floats | None]:
    if choice == JEANS:
        raise InputError(f'only a sphere has one Jeans solution. Set converge.reference = "{REQUESTED}".')
    return REQUESTED, np.array([_requested_density(tracer, r) for tracer in problem.tracers])


def yardstick(ladder: Ladder) -> Yardstick:
    """A sphere is judged on σ_r, and any other model on its density."""
    problem = ladder.problem
    inner, outer = ladder.section.radii or _default_span(problem)
    r = np.geomspace(inner, outer, _RADIAL_PROBES if problem.is_radial else _SOLID_PROBES)
    choice = ladder.section.reference
    if choice is None or choice in (JEANS, REQUESTED):
        from_request = _sigma_r_reference if problem.is_spherical else _density_reference
        reference, truth = from_request(problem, choice, r)
    else:
        reference = choice
        truth = None if choice == FINEST else _formula_values(choice, r)[None]
    if problem.is_spherical:
        return Yardstick("sigma_r", r, [_sigma_r] * len(problem.tracers), reference, truth)
    probes = [functools.partial(_density, tracer) for tracer in problem.tracers]
    return Yardstick("density", r, probes, reference, truth)
