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
from hpcfem.potential.radial import RadialPotential, potential_at

_NEGLIGIBLE = 1e-10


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
    decay = 2 - 2 * beta
    step = min(step, 0.6 / math.sqrt(decay))
    sigma = np.arange(step / 2, 45, step)
    log_cosh = np.logaddexp(sigma, -sigma) - math.log(2)
    weights = step * np.exp(-decay * log_cosh)
    weights[-1] /= -math.expm1(-decay * step)  # The rest of the sum is a geometric series.
    return VelocityRule(knots, *gauss(count), np.column_stack((log_cosh, np.exp(-2 * log_cosh), weights)))


@helper
def _angle_sums(
    prior: Prior, correction: Correction, angles: Floats, x: float, log_l: float, row: Floats
) -> tuple[float, float]:
    """∫ dμ of the DF over its value without the spline at μ = 0, and the same with the factor 1 - μ²."""
    x_space, y_space = correction.x_space, correction.y_space
    element = locate(x_space.edges, x)
    row[:] = 0.0
    for function in range(x_space.pieces.shape[1]):
        shape = shape_value(x_space, element, function, local_coordinate(x_space, element, x))
        for k in range(len(row)):
            row[k] += shape * correction.coefficients[element + function, k]
    largest = 0.0
    for k in range(len(row)):
        largest = max(largest, row[k])
    y_start = value_at(correction.log_largest_l, x) - log_l
    cell, piece = locate(y_space.edges, y_start), locate(prior.bend.knots, log_l)
    reference = piece_value(prior.bend, piece, log_l)
    total = tangential = 0.0
    for k in range(len(angles)):
        y, lowered = y_start + angles[k, 0], log_l - angles[k, 0]
        while cell < len(y_space.edges) - 2 and y > y_space.edges[cell + 1]:
            cell += 1
        while piece > 0 and lowered < prior.bend.knots[piece]:
            piece -= 1
        t, spline = local_coordinate(y_space, cell, y), 0.0
        for function in range(y_space.pieces.shape[1]):
            spline += row[cell + function] * shape_value(y_space, cell, function, t)
        weight = angles[k, 2] * math.exp(piece_value(prior.bend, piece, lowered) - reference)
        total += weight * spline
        tangential += weight * spline * angles[k, 1]
        if weight * largest < _NEGLIGIBLE * total:
            break
    return total, tangential


@kernel
def velocity_moments(
    potential: RadialPotential, prior: Prior, correction: Correction, rule: VelocityRule, log_radii: Floats
) -> Floats:
    """ρ, τʳʳ and τᵗᵗ at each radius."""
    result, row = np.zeros((3, len(log_radii))), np.empty(correction.coefficients.shape[1])
    plain_total = plain_tangential = 0.0
    for k in range(len(rule.angles)):
        plain_total += rule.angles[k, 2]
        plain_tangential += rule.angles[k, 2] * rule.angles[k, 1]
    for n in range(len(log_radii)):
        start = log_radii[n]
        if not start < prior.edge:
            continue
        stretch = 1 + prior.kappa * math.exp(2 * start)
        start_base, start_rest, start_pull = potential_at(potential, start)
        knot = locate(rule.knots, start) + 1
        low, high = 0.0, math.sqrt(min(rule.knots[knot] - rule.knots[knot - 1], prior.edge - start)) / 32
        quiet = 0
        while high > low and quiet < 3:
            density = radial = tangential = 0.0
            for node in range(len(rule.nodes)):
                t, step = low + (high - low) * rule.nodes[node], (high - low) * rule.weights[node]
                if low == 0:  # The integrand starts as t^(2 - 2β), which this substitution makes constant.
                    t = high * rule.nodes[node] ** (1 / (3 - 2 * prior.beta))
                    step = rule.weights[node] * t / (rule.nodes[node] * (3 - 2 * prior.beta))
                x = start + t * t
                base, rest, pull = potential_at(potential, x)
                w_squared = 2 * ((base - start_base) + (rest - start_rest)) if t > 3e-3 else t * t * (pull + start_pull)
                log_l = start + math.log(w_squared / stretch) / 2
                total, across = plain_total, plain_tangential
                if correction.coefficients.size > 1:
                    total, across = _angle_sums(prior, correction, rule.angles, x, log_l, row)
                value = math.exp(value_at(prior.log_g, x) + value_at(prior.bend, log_l) - 2 * prior.beta * log_l)
                value *= 8 * math.pi * math.sqrt(w_squared) * pull * t * step / stretch
                density += value * total
                radial += value * w_squared * (total - across)
                tangential += value * w_squared * across / stretch
            result[0, n] += density
            result[1, n] += radial
            result[2, n] += tangential
            faint = density < 0.01 * _NEGLIGIBLE * result[0, n] and radial < 0.01 * _NEGLIGIBLE * result[1, n]
            quiet = quiet + 1 if faint else 0
            while knot < len(rule.knots) - 1 and math.sqrt(max(rule.knots[knot] - start, 0.0)) <= high:
                knot += 1
            low, high = high, min(2 * high, math.sqrt(rule.knots[knot] - start))
    return result
