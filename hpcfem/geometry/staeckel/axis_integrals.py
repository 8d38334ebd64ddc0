"""The integrals of eight orbits along one confocal coordinate, against each of its test functions.

The measure is dτ / √(8 |τ(τ + δ)(τ + Δ) W(τ)|). `axis` is 0, 1 or 2 for λ, μ or ν, and w is its `Confocal` coordinate.
"""

import numpy as np

from hpcfem.elements.block import GROUP
from hpcfem.elements.splines import SplineSpace
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.guards import TINY_FACTOR
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lanes import WIDTH, Lanes, add_to, in_lanes, load, maximum, minimum, sqrt
from hpcfem.numerics.piecewise import locate
from hpcfem.potential.staeckel import POLES_PER_DIVISION, StaeckelPotential

# A group is a flat array whose rows each hold GROUP orbits: three turning points; the least and the greatest of each
# coordinate; whether the orbit rotates; and w / Π(t + p) for each pole. `lane` is the first of the eight in hand.
TURNING = 0
LIMITS = 3 * GROUP
ROTATES = 9 * GROUP
STRENGTHS = 10 * GROUP

# A test function has seven rows of integrals: of 1, τ and τ²; of 2|W|; and of the momentum times 1, τ and τ².
POWERS = 0
STRESS = 3 * GROUP
FLOW_POWERS = 4 * GROUP
TEST_SIZE = 7 * GROUP

# A turning point that falls on an edge leaves a sliver, in which |τ - t| is all rounding. It is taken to be at least
# this share of |τ|, plus the second number.
_ROUNDING = 1e-15
_LEAST_DISTANCE = 1e-30


@helper
def _magnitude(value: Lanes) -> Lanes:
    return maximum(value, 0.0 - value)


@helper
def _pole_sum(poles: Floats, group: Floats, lane: int, tau: Lanes) -> Lanes:
    """U(τ). Several poles are brought over one denominator, because division is slow."""
    total = in_lanes(0.0)
    for first in range(0, len(poles), POLES_PER_DIVISION):
        numerator = load(group, STRENGTHS + first * GROUP + lane)
        denominator = tau + poles[first]
        for pole in range(first + 1, first + POLES_PER_DIVISION):
            factor = tau + poles[pole]
            numerator = numerator * factor + load(group, STRENGTHS + pole * GROUP + lane) * denominator
            denominator *= factor
        total += numerator / denominator
    return total


@helper
def _twice_w(poles: Floats, group: Floats, lane: int, tau: Lanes) -> Lanes:
    """2|W(τ)|."""
    product = 2.0 * _pole_sum(poles, group, lane, tau)
    least_distance = _ROUNDING * _magnitude(tau) + _LEAST_DISTANCE
    for turn in range(3):
        product *= maximum(_magnitude(tau - load(group, TURNING + turn * GROUP + lane)), least_distance)
    return product


@helper
def _coordinate(potential: StaeckelPotential, axis: int, w: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """τ; the factors of |τ(τ + δ)(τ + Δ)| that do not vanish on this axis; and the angle's slope against w, or 1."""
    if axis == 0:
        return w * w, (w * w + potential.gap) * (w * w + potential.span), in_lanes(1.0)
    # The angle's cosine is rate - 1, and its sine is w × rate.
    rate = 2.0 / (1.0 + w * w)
    if axis == 1:
        mu = (0.0 - potential.gap) * (rate - 1.0) * (rate - 1.0)
        return mu, mu + potential.span, rate
    nu = (potential.span - potential.gap) * w * w * rate * rate - potential.span
    return nu, 0.0 - nu, rate


@helper
def _half_extremes(group: Floats, limits: int, side: float) -> tuple[float, float]:
    """The least and the greatest w in the lower halves (side 1) or upper halves (side -1) of eight orbits' ranges."""
    least = np.inf
    greatest = 0.0
    for k in range(limits, limits + WIDTH):
        end = group[k if side > 0 else k + GROUP]
        middle = (group[k] + group[k + GROUP]) / 2
        least = min(least, end, middle)
        greatest = max(greatest, end, middle)
    return least, greatest


@helper
def _test_value(space: SplineSpace, element: int, test: int, t: Lanes) -> Lanes:
    value = in_lanes(0.0)
    for power in range(space.pieces.shape[2] - 1, -1, -1):
        value = value * t + space.pieces[element, test, power]
    return maximum(value, 0.0)


@helper
def integrate_axis(
    potential: StaeckelPotential, axis: int, space: SplineSpace, rule: Floats, group: Floats, lane: int, sums: Floats
) -> None:
    """Add the seven integrals of each test function to `sums`. `rule` has a row of nodes and a row of weights.

    Each half of an orbit's range is taken from its end, with w = end + side × u², which removes the singularity there.
    """
    limits = LIMITS + 2 * axis * GROUP + lane
    low = load(group, limits)
    high = load(group, limits + GROUP)
    middle = 0.5 * (low + high)
    flow_axis = 2 if potential.gap == potential.span else 1
    for side in (1.0, -1.0):
        end = low if side > 0 else high
        least, greatest = _half_extremes(group, limits, side)
        for element in range(locate(space.edges, least), locate(space.edges, greatest) + 1):
            left = space.edges[element]
            right = space.edges[element + 1]
            u_start = sqrt(maximum(side * (minimum(maximum(end, left), right) - end), 0.0))
            u_stop = sqrt(maximum(side * (minimum(maximum(middle, left), right) - end), 0.0))
            u_length = maximum(u_stop - u_start, 0.0)
            for node in range(rule.shape[1]):
                u = u_start + u_length * rule[0, node]
                w = minimum(maximum(end + side * u * u, left), right)
                tau, other_factors, rate = _coordinate(potential, axis, w)
                twice_w = _twice_w(potential.poles, group, lane, tau)
                inverse_root = 1.0 / sqrt(twice_w * maximum(other_factors, TINY_FACTOR))
                measure = (2 * rule[1, node]) * u_length * u * rate * inverse_root
                momentum = twice_w * inverse_root * load(group, ROTATES + lane) if axis == flow_axis else in_lanes(1.0)
                t = (w - left) * (2 / (right - left)) - 1.0
                for test in range(space.pieces.shape[1]):
                    value = _test_value(space, element, test, t) * measure
                    at = (element + test) * TEST_SIZE + lane
                    add_to(sums, at + STRESS, value * twice_w)
                    for power in range(3):
                        add_to(sums, at + POWERS + power * GROUP, value)
                        add_to(sums, at + FLOW_POWERS + power * GROUP, value * momentum)
                        value *= tau
