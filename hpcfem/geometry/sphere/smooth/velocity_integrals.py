"""The moments of a smooth DF, by integration over velocity at one radius. This shares no quadrature with assembly.

At radius r write Q - Φ = w²/2, v_r = w tanh σ and v_t = w sech σ / √(1 + κr²). The integral over Q runs in
t = √(x - ln r), which removes the square root at w = 0, and the midpoint rule in σ converges fast because the
integrand is even.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.elements.splines import SplineSpace, local_coordinate, shape_value
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import gauss
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.piecewise import Piecewise, locate, piece_value, value_at
from hpcfem.potential.radial import RadialPotential, potential_at, rise_between

# The sum over σ ends at a term below this share of it.
_NEGLIGIBLE_ANGLE = 1e-10
# The integral over t ends after this many panels in a row that each add less than this share of it.
_FAINT_PANELS = 3
_NEGLIGIBLE_PANEL = 1e-12
# The first panel in t is this many times shorter than a piece between knots. The next ones double.
_FIRST_PANEL_DIVISOR = 32
# Below this t a difference of Φ would lose digits, and the trapezoid rule gives it.
_SMALL_T = 3e-3
# The step in σ is at most this many widths of the weight's peak. Past the last σ the weight is a pure exponential.
_STEP_IN_WIDTHS = 0.6
_LAST_SIGMA = 45

# The columns of `VelocityRule.angles`.
_LOG_COSH, _SECH_SQUARED, _WEIGHT = range(3)


class Correction(NamedTuple):
    """The spline that multiplies the prior. One coefficient alone means that there is none."""

    x_space: SplineSpace
    y_space: SplineSpace
    coefficients: Floats
    log_largest_l: Piecewise


class VelocityRule(NamedTuple):
    """Gauss panels end at `knots`. `angles` holds ln cosh σ, sech² σ and the weight, which includes L^(-2β)."""

    knots: Floats
    nodes: Floats
    weights: Floats
    angles: Floats


def velocity_rule(knots: Floats, count: int, beta: float, step: float) -> VelocityRule:
    """The rule with `count` Gauss nodes a panel, and at most this step in σ, whose weight is sech^(2 - 2β) σ."""
    decay = 2 - 2 * beta
    step = min(step, _STEP_IN_WIDTHS / math.sqrt(decay))
    sigma = np.arange(step / 2, _LAST_SIGMA, step)
    log_cosh = np.logaddexp(sigma, -sigma) - math.log(2)
    weights = step * np.exp(-decay * log_cosh)
    weights[-1] /= -math.expm1(-decay * step)  # The rest of the sum is a geometric series.
    return VelocityRule(knots, *gauss(count), np.column_stack((log_cosh, np.exp(-2 * log_cosh), weights)))


@helper
def _coefficients_at(correction: Correction, x: float, row: Floats) -> float:
    """Fill `row` with the coefficients of the spline in y at one x, and return the largest."""
    space = correction.x_space
    element = locate(space.edges, x)
    row[:] = 0.0
    for function in range(space.pieces.shape[1]):
        shape = shape_value(space, element, function, local_coordinate(space, element, x))
        for k in range(len(row)):
            row[k] += shape * correction.coefficients[element + function, k]
    largest = 0.0
    for k in range(len(row)):
        largest = max(largest, row[k])
    return largest


@helper
def _angle_sums(
    prior: Prior, correction: Correction, angles: Floats, x: float, log_l: float, row: Floats
) -> tuple[float, float]:
    """∫ f / f₀(σ = 0) dμ, and the same with the factor 1 - μ², where μ = tanh σ. `log_l` is ln L at σ = 0."""
    y_space = correction.y_space
    largest_coefficient = _coefficients_at(correction, x, row)
    y_start = value_at(correction.log_largest_l, x) - log_l
    element = locate(y_space.edges, y_start)
    piece = locate(prior.bend.knots, log_l)
    bend_at_start = piece_value(prior.bend, piece, log_l)
    total = tangential = 0.0
    for k in range(len(angles)):
        # L falls steadily, so its element and piece are followed, and not searched for.
        y = y_start + angles[k, _LOG_COSH]
        log_l_here = log_l - angles[k, _LOG_COSH]
        while element < len(y_space.edges) - 2 and y > y_space.edges[element + 1]:
            element += 1
        while piece > 0 and log_l_here < prior.bend.knots[piece]:
            piece -= 1
        t = local_coordinate(y_space, element, y)
        spline = 0.0
        for function in range(y_space.pieces.shape[1]):
            spline += row[element + function] * shape_value(y_space, element, function, t)
        weight = angles[k, _WEIGHT] * math.exp(piece_value(prior.bend, piece, log_l_here) - bend_at_start)
        total += weight * spline
        tangential += weight * spline * angles[k, _SECH_SQUARED]
        if weight * largest_coefficient < _NEGLIGIBLE_ANGLE * total:
            break
    return total, tangential


@helper
def _panel_node(rule: VelocityRule, node: int, low: float, high: float, beta: float) -> tuple[float, float]:
    """A node of the panel low < t < high, and its weight."""
    if low == 0:  # The integrand starts as t^(2 - 2β), which this substitution makes constant.
        t = high * rule.nodes[node] ** (1 / (3 - 2 * beta))
        return t, rule.weights[node] * t / (rule.nodes[node] * (3 - 2 * beta))
    return low + (high - low) * rule.nodes[node], (high - low) * rule.weights[node]


@kernel
def velocity_moments(
    potential: RadialPotential, prior: Prior, correction: Correction, rule: VelocityRule, log_radii: Floats
) -> Floats:
    """Rows of ρ, τʳʳ and τᵗᵗ at each radius."""
    result = np.zeros((3, len(log_radii)))
    row = np.empty(correction.coefficients.shape[1])
    # With no correction the sums over angle are the same everywhere.
    plain_sum = plain_tangential_sum = 0.0
    for k in range(len(rule.angles)):
        plain_sum += rule.angles[k, _WEIGHT]
        plain_tangential_sum += rule.angles[k, _WEIGHT] * rule.angles[k, _SECH_SQUARED]

    for n in range(len(log_radii)):
        log_r = log_radii[n]
        if not log_r < prior.edge:
            continue
        stretch = 1 + prior.kappa * math.exp(2 * log_r)
        here = potential_at(potential, log_r)
        knot = locate(rule.knots, log_r) + 1
        low = 0.0
        high = math.sqrt(min(rule.knots[knot] - rule.knots[knot - 1], prior.edge - log_r)) / _FIRST_PANEL_DIVISOR
        faint_panels = 0
        while high > low and faint_panels < _FAINT_PANELS:
            density = radial = tangential = 0.0
            for node in range(len(rule.nodes)):
                t, dt = _panel_node(rule, node, low, high, prior.beta)
                x = log_r + t * t
                top = potential_at(potential, x)
                if t > _SMALL_T:
                    w_squared = 2 * rise_between(here, top)
                else:
                    w_squared = t * t * (top.v_circ_squared + here.v_circ_squared)
                log_l = log_r + math.log(w_squared / stretch) / 2
                if correction.coefficients.size > 1:
                    angle_sum, tangential_sum = _angle_sums(prior, correction, rule.angles, x, log_l, row)
                else:
                    angle_sum = plain_sum
                    tangential_sum = plain_tangential_sum
                # d³v = 4π w dQ dμ / stretch for 0 < μ < 1, and dQ = 2 v_circ² t dt.
                mass = math.exp(value_at(prior.log_g, x) + value_at(prior.bend, log_l) - 2 * prior.beta * log_l)
                mass *= 8 * math.pi * math.sqrt(w_squared) * top.v_circ_squared * t * dt / stretch
                density += mass * angle_sum
                radial += mass * w_squared * (angle_sum - tangential_sum)
                tangential += mass * w_squared * tangential_sum / stretch
            result[0, n] += density
            result[1, n] += radial
            result[2, n] += tangential
            is_faint = density < _NEGLIGIBLE_PANEL * result[0, n] and radial < _NEGLIGIBLE_PANEL * result[1, n]
            faint_panels = faint_panels + 1 if is_faint else 0
            # The next panel is twice as far out, or ends at the next knot.
            while knot < len(rule.knots) - 1 and math.sqrt(max(rule.knots[knot] - log_r, 0.0)) <= high:
                knot += 1
            low = high
            high = min(2 * high, math.sqrt(rule.knots[knot] - log_r))
    return result
