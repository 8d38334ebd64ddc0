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


class VelocityNodes(NamedTuple):
    """`squares` holds v_λ², v_μ² and v_ν²."""

    integrals: Integrals
    weights: Floats
    squares: tuple[Floats, Floats, Floats]


def _split_rule(share: float, counts: tuple[int, int]) -> tuple[Floats, Floats]:
    """Nodes on [0, π/2] that crowd about the angle whose sine is `share`, where two families meet."""
    split, nodes, weights = math.asin(min(max(share, 0), 1)), [], []
    for end, count in zip((0, np.pi / 2), counts, strict=True):
        if abs(split - end) > 1e-5:
            steps, step_weights = gauss(count)
            nodes.append(end + (split - end) * np.sin(np.pi / 2 * steps))
            weights.append(abs(split - end) * np.pi / 2 * np.cos(np.pi / 2 * steps) * step_weights)
    return np.concatenate(nodes), np.concatenate(weights)


def velocity_nodes(
    potential: StaeckelPotential, roots: Floats, core: float, radius: float, fineness: float
) -> VelocityNodes:
    """`fineness` is about the number of action elements in an e-fold of radius."""
    gap, span = potential.gap, potential.span
    # A point on a focal curve is moved off it, by less than can matter.
    lam, mu = max(roots[0], 1e-12 * core**2), roots[1]
    nu = min(roots[2], mu - 1e-12 * span)
    count = math.ceil(4 + 2.5 * fineness)

    step = 0.3 * radius + 1e-4 * core
    end = math.asinh(400 * max(radius, core) / step)
    u, u_weights = composite_gauss(np.linspace(0, 1, math.ceil(end * (0.5 + 0.3 * fineness)) + 1) ** 1.3 * end, 4)
    first, first_weights = lam + (step * np.sinh(u)) ** 2, 2 * step * np.cosh(u) * u_weights

    reach = math.asinh(math.sqrt(lam - mu) / core)
    angle, weights = _split_rule(
        math.asinh(math.sqrt(-mu) / core) / reach, (count, math.ceil(count * (0.8 + 0.4 * reach)))
    )
    rising = (core * np.sinh(reach * np.sin(angle))) ** 2 / (lam - mu)
    second_weights = 2 * core * np.cosh(reach * np.sin(angle)) * reach * np.cos(angle) * weights
    second, second_weights = (
        mu + (lam - mu) * rising,
        second_weights / np.sqrt((lam - mu) * np.maximum(1 - rising, 1e-30)),
    )

    angle, weights = _split_rule(
        math.sqrt(max(-gap - nu, 0) / (mu - nu)), (count, count) if 0 < gap < span else (2 * count,) * 2
    )
    lifted = np.sin(angle) ** 2
    third = nu + (mu - nu) * lifted

    by_first, by_second, by_third = (1 / (t[:, None] + potential.poles) for t in (first, second, third))
    pair = potential.weights * by_first[:, None] * by_second
    at_lam, at_mu, at_nu = (pair @ (by_third / (root + potential.poles)).T for root in (lam, mu, nu))
    slopes = ((pair * by_first[:, None]) @ by_third.T) * ((pair * by_second) @ by_third.T) * (pair @ by_third.T**2)
    t1, t2, t3, rising = first[:, None, None], second[:, None], third, rising[:, None]
    measure = np.sqrt(8 / (at_lam * at_mu * at_nu * ((t1 - mu) * (t1 - nu)) * ((t2 - nu) * (lam - t3)))) * slopes
    measure *= (
        (t1 - t2) * first_weights[:, None, None] * (t1 - t3) * ((t2 - t3) * second_weights[:, None] * 2 * weights)
    )
    squares = (
        2 * at_lam * (t1 - lam) * ((1 - rising) * (lam - t3) / (lam - nu)),
        2 * at_mu * (t1 - mu) * (rising * (1 - lifted)),
        2 * at_nu * (t1 - nu) * ((t2 - nu) * lifted / (lam - nu)),
    )
    return VelocityNodes(Integrals(t1, t2, t3, -pair @ by_third.T), measure, squares)
