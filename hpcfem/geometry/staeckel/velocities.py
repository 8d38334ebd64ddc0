"""Integration over velocity at one point of a Stäckel potential. This shares no quadrature with assembly.

The orbits through a point have t₁ > λ > t₂ > μ > t₃ > ν. Sines take up the inverse square roots at those limits.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.geometry.staeckel.orbits import Integrals
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.potential.staeckel import StaeckelPotential

# A point on a focal curve is moved off it by this share of the coordinates' scale, which is less than can matter.
_OFF_FOCAL_CURVE = 1e-12
# The nodes for one family in t₂ or t₃: a least number, and more for each unit of fineness.
_LEAST_NODES = 4
_NODES_PER_FINENESS = 2.5
# For t₂ > 0 that count is multiplied by the first number, plus the second for each unit of asinh(√(λ - μ) / core).
_TUBE_NODES = 0.8
_TUBE_NODES_PER_RANGE = 0.4
# A family whose range of angle is below this gets no nodes.
_NARROWEST_FAMILY = 1e-5
# The least value of (λ - t₂) / (λ - μ), whose root divides.
_LEAST_SHARE = 1e-30

# √(t₁ - λ) = scale × sinh u. The scale is these shares of the radius and of the core.
_SCALE_PER_RADIUS = 0.3
_SCALE_PER_CORE = 1e-4
# t₁ runs out to this many times the radius or the core.
_FARTHEST = 400
# The panels for each unit of u: a least number, and more for each unit of fineness.
_LEAST_PANELS = 0.5
_PANELS_PER_FINENESS = 0.3
# The power by which the panels crowd towards t₁ = λ, and the Gauss nodes in each.
_PANEL_GRADING = 1.3
_PANEL_NODES = 4


class VelocityNodes(NamedTuple):
    """Arrays that broadcast to the axes (t₁, t₂, t₃). `weights` is d³v, and `squares` holds v_λ², v_μ² and v_ν²."""

    integrals: Integrals
    weights: Floats
    squares: tuple[Floats, Floats, Floats]


def _split_rule(sine: float, count_below: int, count_above: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, π/2] that crowd about the angle with this sine, where two families meet."""
    split = math.asin(min(max(sine, 0), 1))
    nodes = []
    weights = []
    for end, count in ((0, count_below), (np.pi / 2, count_above)):
        if abs(split - end) > _NARROWEST_FAMILY:
            steps, step_weights = gauss(count)
            nodes.append(end + (split - end) * np.sin(np.pi / 2 * steps))
            weights.append(abs(split - end) * np.pi / 2 * np.cos(np.pi / 2 * steps) * step_weights)
    return np.concatenate(nodes), np.concatenate(weights)


def _first_rule(lam: float, core: float, radius: float, fineness: float) -> tuple[Floats, Floats]:
    """Nodes of t₁, and weights for dt₁ / √(t₁ - λ)."""
    scale = _SCALE_PER_RADIUS * radius + _SCALE_PER_CORE * core
    end = math.asinh(_FARTHEST * max(radius, core) / scale)
    panels = math.ceil(end * (_LEAST_PANELS + _PANELS_PER_FINENESS * fineness))
    u, weights = composite_gauss(np.linspace(0, 1, panels + 1) ** _PANEL_GRADING * end, _PANEL_NODES)
    return lam + (scale * np.sinh(u)) ** 2, 2 * scale * np.cosh(u) * weights


def _second_rule(lam: float, mu: float, core: float, count: int) -> tuple[Floats, Floats]:
    """Nodes of (t₂ - μ) / (λ - μ), and weights for dt₂ / √((λ - t₂)(t₂ - μ))."""
    # √(t₂ - μ) = core × sinh u, with u = end × sin(angle). The families meet at t₂ = 0.
    end = math.asinh(math.sqrt(lam - mu) / core)
    seam = math.asinh(math.sqrt(-mu) / core)
    angle, weights = _split_rule(seam / end, count, math.ceil(count * (_TUBE_NODES + _TUBE_NODES_PER_RANGE * end)))
    u = end * np.sin(angle)
    share = (core * np.sinh(u)) ** 2 / (lam - mu)
    weights = 2 * core * np.cosh(u) * end * np.cos(angle) * weights
    return share, weights / np.sqrt((lam - mu) * np.maximum(1 - share, _LEAST_SHARE))


def _third_rule(potential: StaeckelPotential, mu: float, nu: float, count: int) -> tuple[Floats, Floats]:
    """Nodes of (t₃ - ν) / (μ - ν), and weights for dt₃ / √((μ - t₃)(t₃ - ν))."""
    # That share is sin²(angle). The families meet at t₃ = -δ; with an axis of symmetry one of them takes all the nodes.
    seam = math.sqrt(max(-potential.gap - nu, 0) / (mu - nu))
    is_triaxial = 0 < potential.gap < potential.span
    per_family = count if is_triaxial else 2 * count
    angle, weights = _split_rule(seam, per_family, per_family)
    return np.sin(angle) ** 2, 2 * weights


def velocity_nodes(
    potential: StaeckelPotential, roots: Floats, core: float, radius: float, fineness: float
) -> VelocityNodes:
    """A rule for ∫ d³v at (λ, μ, ν) = roots. `fineness` is about the action elements in an e-fold of radius."""
    lam, mu, nu = roots
    lam = max(lam, _OFF_FOCAL_CURVE * core**2)
    nu = min(nu, mu - _OFF_FOCAL_CURVE * potential.span)
    count = math.ceil(_LEAST_NODES + _NODES_PER_FINENESS * fineness)
    first, first_weights = _first_rule(lam, core, radius, fineness)
    second_share, second_weights = _second_rule(lam, mu, core, count)
    third_share, third_weights = _third_rule(potential, mu, nu, count)
    second = mu + (lam - mu) * second_share
    third = nu + (mu - nu) * third_share

    # 1 / (t + p) has the axes (node, pole), and `pair` has (t₁, t₂, pole). Each matrix product sums over the poles.
    over_first, over_second, over_third = (1 / (t[:, None] + potential.poles) for t in (first, second, third))
    pair = potential.weights * over_first[:, None] * over_second
    energy = -pair @ over_third.T
    energy_by_first = (pair * over_first[:, None]) @ over_third.T
    energy_by_second = (pair * over_second) @ over_third.T
    energy_by_third = pair @ over_third.T**2
    u_lam, u_mu, u_nu = (pair @ (over_third / (root + potential.poles)).T for root in (lam, mu, nu))

    # Axes from here on: (t₁, t₂, t₃). Factors that lack an axis are multiplied first, which saves work.
    t1 = first[:, None, None]
    t2 = second[:, None]
    t3 = third
    second_share = second_share[:, None]
    # d³v = √8 d³Q / √|W(λ) W(μ) W(ν)|, of which the rules' weights hold the singular factors.
    regular_factors = u_lam * u_mu * u_nu * ((t1 - mu) * (t1 - nu)) * ((t2 - nu) * (lam - t3))
    weights = np.sqrt(8 / regular_factors) * (energy_by_first * energy_by_second * energy_by_third)
    inner_weights = (t2 - t3) * second_weights[:, None] * third_weights
    weights *= (t1 - t2) * first_weights[:, None, None] * (t1 - t3) * inner_weights
    squares = (
        2 * u_lam * (t1 - lam) * ((1 - second_share) * (lam - t3) / (lam - nu)),
        2 * u_mu * (t1 - mu) * (second_share * (1 - third_share)),
        2 * u_nu * (t1 - nu) * ((t2 - nu) * third_share / (lam - nu)),
    )
    return VelocityNodes(Integrals(t1, t2, t3, energy), weights, squares)
