"""The positive prior that carries a DF's many decades of range."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.elements.splines import spline_space
from hpcfem.geometry.sphere.smooth.abel import LEAST_BETA, Inversion
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.piecewise import Piecewise, constant, interpolate

# A tail is followed until it has fallen by this many e-folds. A table that ends this near an edge ends there.
_LONGEST_FALL = 400.0
_AT_THE_EDGE = 0.1
# The bend's β stays below the first, and the prior's own below the second, so that L^(-2β) can be integrated.
_MOST_RADIAL_BEND = 0.9
_MOST_RADIAL_PRIOR = 0.995
# The bend's β stays within this of the central one. The spline supplies the rest.
_MOST_TANGENTIAL_BEND = 10
# The bend is a spline of this degree, with knots this far apart in ln L.
_BEND_DEGREE = 5
_BEND_STEP = 0.7
# In e-folds past the valid range: how far β is read for its κ, and how far it must match the family's.
_KAPPA_REACH = 6
_MATCHED_REACH = 2
# κ has levelled off if its last value keeps these fractions of its median, and of its value ten samples before.
_OF_MEDIAN = 0.3
_OF_EARLIER = 0.9
# The Jeans solution is wrong within this arc length of the target's end.
_END_CLEARANCE = 1.5


class Family(NamedTuple):
    """The DFs L^(-2β₀) g(E + κL²/2), whose anisotropy is (β₀ + κr²) / (1 + κr²)."""

    beta: float
    kappa: float


def nearest_family(target: SphereTarget) -> Family:
    """β₀ from the centre, and κ if β nears 1 as fast as in an Osipkov-Merritt model; otherwise κ = 0."""
    if target.constant_beta is not None:
        return Family(target.constant_beta, 0.0)
    deep_inside = target.potential.v_circ_squared.knots[0] / 3 + target.grid[0] * 2 / 3
    central = round(float(target.beta(deep_inside)), 12)
    inner, outer = target.valid_range
    x = np.linspace(inner, min(outer + _KAPPA_REACH, target.grid[-1]), 200)
    betas = target.beta(x)
    has_digits = (betas - central > 1e-4) & (1 - betas > 1e-6)
    betas = betas[has_digits]
    kappas = (betas - central) / (1 - betas) * np.exp(-2 * x[has_digits])
    levels_off = len(kappas) > 10 and kappas[-1] > max(_OF_MEDIAN * np.median(kappas), _OF_EARLIER * kappas[-10])
    # The least κ is safe: the DF's support then holds every orbit that the requested β needs.
    return Family(central, float(kappas.min()) if levels_off else 0.0)


def kappa_choices(target: SphereTarget, kappa: float) -> list[float]:
    """The values of κ to try in turn. The lower it is, the more orbits the DF may fill.

    Orbits inside an edge at r_t can have energies above Φ(r_t), and κ = -1/r_t² admits them all.
    """
    if math.isinf(target.edge):
        return [kappa, 0.0] if kappa else [0.0]
    widest = -math.exp(-2 * target.edge)
    # Without those orbits, a density that falls as δᵖ at a distance δ from its edge needs β > 1/2 - p, and some margin.
    distance = 1e-3
    power = -distance * target.slope(target.edge - distance)
    return [widest] if target.beta(target.edge - distance) < 0.9 - power else [kappa, widest]


def family_mismatch(target: SphereTarget, family: Family) -> float:
    """How far the requested β is from the family's, where it matters."""
    inner, outer = target.valid_range
    x = np.linspace(inner, min(outer + _MATCHED_REACH, target.grid[-1]), 400)
    own_beta = 1 - (1 - family.beta) / (1 + family.kappa * np.exp(2 * x))
    return float(np.abs(own_beta - target.beta(x)).max())


def _continued(target: SphereTarget, log_g: Piecewise) -> tuple[Piecewise, float]:
    """ln g carried on as power laws of radius, and the x at which the DF ends."""
    knots = log_g.knots
    span = min(1.0, (knots[-1] - knots[0]) / 2)
    inner_slope = float(log_g(knots[0] + span) - log_g(knots[0])) / span
    log_g = log_g.continued(min(target.potential.innermost, knots[0] - 1), inner_slope)
    if target.edge - knots[-1] < _AT_THE_EDGE:
        return log_g, target.edge
    outer_slope = min(float(log_g(knots[-1]) - log_g(knots[-2])) / (knots[-1] - knots[-2]), 0.0)
    faded = knots[-1] + _LONGEST_FALL / max(-outer_slope, 1e-9)
    edge = min(target.potential.v_circ_squared.knots[-1], target.edge, faded)
    return log_g.continued(edge, outer_slope), edge


def family_prior(target: SphereTarget, family: Family) -> Prior | None:
    """The DF of the family, if it is positive over the valid range."""
    log_g = Inversion(target, *family).log_g() if LEAST_BETA <= family.beta < 1 else None
    if log_g is None:
        return None
    log_g, edge = _continued(target, log_g)
    return Prior(log_g, constant(0.0), float(family.beta), float(family.kappa), edge)


def _bend(target: SphereTarget, family: Family) -> Piecewise:
    """Makes the prior's slope in L follow the requested β at the radius whose circular orbit has that L."""
    if target.constant_beta is not None:
        return constant(0.0)
    beta, kappa = family
    x = np.linspace(target.grid[0] - 8, target.grid[-1], 1500)
    stretch = 1 + max(kappa, 0) * np.exp(2 * x)
    log_l = x + np.log(target.potential.v_circ_squared(x) / stretch) / 2
    wanted = np.clip(1 - (1 - target.beta(x)) * stretch, beta - _MOST_TANGENTIAL_BEND, max(beta, _MOST_RADIAL_BEND))
    is_rising = (log_l >= np.maximum.accumulate(log_l)) & (np.arange(len(x)) <= np.argmax(log_l))

    # Samples taken as B-spline coefficients give a smooth curve, however rough β is. Each spline spans six steps.
    span = _BEND_DEGREE + 1
    knots = log_l[0] + _BEND_STEP * np.arange(-span, math.ceil((log_l.max() - log_l[0]) / _BEND_STEP) + 2 * span)
    middles = knots[:-span] + span // 2 * _BEND_STEP
    slopes = 2 * (beta - np.interp(middles, log_l[is_rising], wanted[is_rising]))
    space = spline_space(knots[_BEND_DEGREE:-_BEND_DEGREE], _BEND_DEGREE)
    slope = interpolate(lambda points: (space.design(points) @ slopes).reshape(points.shape), space.edges, _BEND_DEGREE)
    bend = slope.integral()
    return bend.continued(bend.knots[-1] + 100, float(slopes[-1]))


def jeans_prior(target: SphereTarget, family: Family) -> Prior:
    """ρ / σ³ at the radius where Φ = Q, with σ from the Jeans equation. It is positive for any request."""
    family = family._replace(beta=min(family.beta, _MOST_RADIAL_PRIOR))
    shape = Prior(constant(0.0), _bend(target, family), float(family.beta), float(family.kappa), math.inf)

    def log_g(x: Floats) -> Floats:
        log_sigma = np.log(target.dispersion_squared(x)) / 2
        log_stretch = np.log1p(max(family.kappa, 0) * np.exp(2 * x))
        at_typical_l = shape.log_value(x, x + log_sigma - log_stretch / 2)
        return target.log_density(x) - 3 * log_sigma + log_stretch - at_typical_l - 1.5 * math.log(2 * math.pi)

    knots = target.grid[target.arc_length(target.grid) < target.total_arc_length - _END_CLEARANCE]
    table, edge = _continued(target, interpolate(log_g, knots, 9))
    return shape._replace(log_g=table, edge=edge)
