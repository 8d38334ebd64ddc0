"""The positive prior that carries a DF's many decades of range."""

import math

import numpy as np

from hpcfem.elements.splines import spline_space
from hpcfem.geometry.sphere.smooth.abel import LEAST_BETA, Inversion
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.piecewise import Piecewise, constant, interpolate

# A tail is followed until it has fallen by this many e-folds.
_LONGEST_FALL = 400.0
# The prior's own β stays below this, so that L^(-2β) can be integrated. The spline supplies the rest.
_MOST_RADIAL = 0.9


def family_parameters(target: SphereTarget) -> tuple[float, float]:
    """β₀ from the centre, and κ if β nears 1 as fast as in an Osipkov-Merritt model; otherwise κ = 0."""
    if target.constant_beta is not None:
        return target.constant_beta, 0.0
    beta = round(float(target.beta(target.potential.v_circ_squared.knots[0] / 3 + target.grid[0] * 2 / 3)), 12)
    x = np.linspace(target.valid_range[0], min(target.valid_range[1] + 6, target.grid[-1]), 200)
    with np.errstate(divide="ignore", invalid="ignore"):
        betas = target.beta(x)
        kappas = (betas - beta) / (1 - betas) * np.exp(-2 * x)
    usable = (betas - beta > 1e-4) & (1 - betas > 1e-6)
    if not usable.any() or (kappas[usable] <= 0).any():
        return beta, 0.0
    last = kappas[usable][-1]
    # The least κ is safe: the DF's support then holds every orbit that the requested β needs.
    return beta, float(kappas[usable].min()) if last > 0.3 * np.median(kappas[usable]) and _levels(
        kappas[usable]
    ) else 0.0


def _levels(values: Floats) -> bool:
    return len(values) > 10 and values[-1] > 0.9 * values[-10]


def kappa_choices(target: SphereTarget, kappa: float) -> list[float]:
    """The values of κ to try in turn. The lower it is, the more orbits the DF may fill.

    Orbits inside an edge at r_t can have energies above Φ(r_t), and κ = -1/r_t² admits them all.
    """
    widest = -math.exp(-2 * target.edge) if math.isfinite(target.edge) else 0.0
    # Without those orbits, a density that falls as δᵖ at a distance δ from its edge needs β > 1/2 - p.
    near = target.edge - 1e-3
    if widest and target.beta(near) < 0.9 + 1e-3 * target.slope(near):
        return [widest]
    return list(dict.fromkeys((kappa, widest)))


def family_mismatch(target: SphereTarget, beta: float, kappa: float) -> float:
    """How far the requested β is from the family's, where it matters."""
    x = np.linspace(target.valid_range[0], min(target.valid_range[1] + 2, target.grid[-1]), 400)
    return float(np.abs(1 - (1 - beta) / (1 + kappa * np.exp(2 * x)) - target.beta(x)).max())


def _continued(target: SphereTarget, log_g: Piecewise) -> tuple[Piecewise, float]:
    """ln g carried on as power laws of radius, and the x at which the DF ends."""
    knots, last = log_g.knots, target.potential.v_circ_squared.knots[-1]
    first = min(target.potential.innermost, knots[0] - 1)
    reach = min(1.0, (knots[-1] - knots[0]) / 2)
    log_g = log_g.continued(first, float(log_g(knots[0] + reach) - log_g(knots[0])) / reach)
    if math.isfinite(target.edge) and target.edge - knots[-1] < 0.1:
        return log_g, target.edge
    slope = min(float(log_g(knots[-1]) - log_g(knots[-2])) / (knots[-1] - knots[-2]), 0.0)
    edge = min(last, target.edge, knots[-1] + _LONGEST_FALL / max(-slope, 1e-9))
    return log_g.continued(edge, slope), edge


def family_prior(target: SphereTarget, beta: float, kappa: float) -> Prior | None:
    """The DF of the family, if it is positive over the promised radii."""
    log_g = Inversion(target, beta, kappa).log_g() if LEAST_BETA <= beta < 1 else None
    if log_g is None:
        return None
    log_g, edge = _continued(target, log_g)
    return Prior(log_g, constant(0.0), float(beta), float(kappa), edge)


def _bend(target: SphereTarget, beta: float, kappa: float) -> Piecewise:
    """Makes the prior's slope in L follow the requested β at the radius whose circular orbit has that L."""
    if target.constant_beta is not None:
        return constant(0.0)
    x = np.linspace(target.grid[0] - 8, target.grid[-1], 1500)
    stretch = 1 + max(kappa, 0) * np.exp(2 * x)
    log_l = x + np.log(target.potential.v_circ_squared(x) / stretch) / 2
    wanted = np.clip(1 - (1 - target.beta(x)) * stretch, beta - 10, max(beta, _MOST_RADIAL))
    rising = log_l >= np.maximum.accumulate(log_l)
    rising &= np.arange(len(x)) <= np.argmax(log_l)
    step = 0.7
    knots = log_l[0] + step * np.arange(-6, math.ceil((log_l.max() - log_l[0]) / step) + 12)
    # Samples taken as B-spline coefficients give a smooth curve, however rough β is.
    slopes = 2 * (beta - np.interp(knots[:-6] + 3 * step, log_l[rising], wanted[rising]))
    space = spline_space(knots[5:-5], 5)
    bend = interpolate(lambda points: (space.design(points) @ slopes).reshape(points.shape), space.edges, 5).integral()
    return bend.continued(bend.knots[-1] + 100, float(slopes[-1]))


def jeans_prior(target: SphereTarget, beta: float, kappa: float) -> Prior:
    """ρ / σ³ at the radius where Φ = Q, with σ from the Jeans equation. It is positive for any request."""
    beta = min(beta, 0.995)
    shape = Prior(constant(0.0), _bend(target, beta, kappa), float(beta), float(kappa), math.inf)

    def log_g(x: Floats) -> Floats:
        log_sigma, log_stretch = np.log(target.dispersion_squared(x)) / 2, np.log1p(max(kappa, 0) * np.exp(2 * x))
        typical = shape.log_value(x, x + log_sigma - log_stretch / 2)
        return target.log_density(x) - 3 * log_sigma + log_stretch - typical - 1.5 * math.log(2 * math.pi)

    knots = target.grid[target.arc_length(target.grid) < target.total_arc_length - 1.5]
    table, edge = _continued(target, interpolate(log_g, knots, 9))
    return shape._replace(log_g=table, edge=edge)
