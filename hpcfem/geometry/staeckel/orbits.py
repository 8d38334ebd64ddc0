"""Orbits as three turning points, t₁ ≥ λ ≥ t₂ ≥ μ ≥ t₃ ≥ ν.

The momentum obeys 2τ(τ + δ)(τ + Δ) p_τ² = W(τ) = -U(τ)(τ - t₁)(τ - t₂)(τ - t₃), with U(τ) = Σ w / ((τ + p) Π(t + p)).
W is a quadratic Q(τ) less a function of the potential, and Q's three coefficients are the integrals of motion.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.geometry.flattened.confocal import Confocal, half_tangent
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import kernel
from hpcfem.potential.staeckel import StaeckelPotential

FAMILIES = ("box", "short_axis_tube", "inner_long_axis_tube", "outer_long_axis_tube")
# Eight octants, and eight signs of the momenta.
COPIES = 64


class Integrals(NamedTuple):
    """Arrays that broadcast together."""

    first: Floats
    second: Floats
    third: Floats
    energy: Floats


def family_of(potential: StaeckelPotential, second: Floats, third: Floats) -> np.ndarray:
    """Places in FAMILIES."""
    return ((second > 0) | (potential.gap == 0)) + 2 * (
        ((third > -potential.gap) & (potential.gap > 0)) | (potential.gap == potential.span)
    )


def rotates(potential: StaeckelPotential, second: Floats, third: Floats) -> np.ndarray:
    """Whether an orbit circulates about the spin axis."""
    return (family_of(potential, second, third) == 1) | (potential.gap == potential.span)


@kernel
def _pole_sums(potential: StaeckelPotential, turning: Floats) -> Floats:
    sums = np.zeros((4, len(turning)))
    for pole in range(len(potential.poles)):
        p, weight = potential.poles[pole], potential.weights[pole]
        for n in range(len(turning)):
            a, b, c = turning[n, 0] + p, turning[n, 1] + p, turning[n, 2] + p
            inverse = 1 / (a * b * c)
            term = weight * inverse
            sums[0, n] -= term
            sums[1, n] += term * inverse * b * c
            sums[2, n] += term * inverse * a * c
            sums[3, n] += term * inverse * a * b
    return sums


def integrals_of(potential: StaeckelPotential, turning: Floats) -> tuple[Integrals, Floats]:
    """For rows of turning points: the integrals, and d³Q / d³t."""
    first, second, third = turning.T
    energy, *slopes = _pole_sums(potential, np.ascontiguousarray(turning))
    jacobian = (first - second) * (first - third) * (second - third) * math.prod(slopes)
    return Integrals(first, second, third, energy), jacobian


def coordinate_limits(potential: StaeckelPotential, turning: Floats) -> Floats:
    """limits[orbit, axis] holds the least and the greatest coordinate."""
    (first, second, third), gap, depth = turning.T, potential.gap, potential.span - potential.gap
    ones = np.ones(len(turning))
    limits = (
        (np.sqrt(np.maximum(second, 0)), np.sqrt(first)),
        (half_tangent(third + gap, gap), half_tangent(second + gap, gap)) if gap else (0 * ones, ones),
        (0 * ones, half_tangent(third + potential.span, depth) if depth else ones),
    )
    return np.ascontiguousarray(np.transpose(limits, (2, 0, 1)))


def turning_points(potential: StaeckelPotential, points: Floats, velocities: Floats) -> tuple[Floats, Floats]:
    """For bound stars: the turning points, and the speed along the flow's coordinate, positive if prograde."""
    system, signs = Confocal(potential.gap, potential.span), np.where(points < 0, -1, 1)
    roots, frames = system.roots(np.abs(points))
    speeds = np.einsum("nij,nj->ni", frames, velocities * signs)
    strengths = potential.weights / np.prod(roots[:, :, None] + potential.poles, axis=1)

    def w(tau: Floats) -> Floats:
        gaps = tau[:, :, None] - roots[:, None]
        kinetic = (speeds[:, None] ** 2 / 2 * np.roll(gaps, 1, axis=2) * np.roll(gaps, 2, axis=2)).sum(axis=2)
        return kinetic - gaps.prod(axis=2) * (strengths[:, None] / (tau[:, :, None] + potential.poles)).sum(axis=2)

    # Bisection runs in asinh τ, as t₁ may be any size.
    low, high = np.arcsinh(roots), np.column_stack((np.full(len(roots), 50.0), np.arcsinh(roots[:, :2])))
    for _ in range(56):
        middle = (low + high) / 2
        below = w(np.sinh(middle)) * [1, -1, 1] > 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.sinh(low), speeds[:, system.flow_axis] * signs.prod(axis=1) * signs[:, system.spin_axis]
