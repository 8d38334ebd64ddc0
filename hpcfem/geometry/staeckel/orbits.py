"""Orbits as three turning points, t₁ ≥ λ ≥ t₂ ≥ μ ≥ t₃ ≥ ν.

The momentum obeys 2τ(τ + δ)(τ + Δ) p_τ² = W(τ) = -U(τ)(τ - t₁)(τ - t₂)(τ - t₃), with U(τ) = Σ w / ((τ + p) Π(t + p)).
W is a quadratic Q(τ) less a function of the potential, and Q's three coefficients are the integrals of motion.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.geometry.flattened.confocal import Confocal, half_tangent
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import kernel
from hpcfem.potential.staeckel import StaeckelPotential

FAMILIES = ("box", "short_axis_tube", "inner_long_axis_tube", "outer_long_axis_tube")
_BOX, _SHORT_AXIS_TUBE, _INNER_LONG_AXIS_TUBE, _OUTER_LONG_AXIS_TUBE = range(len(FAMILIES))
# Eight octants, and eight signs of the momenta.
COPIES = 64

# The bisection for a turning point runs in asinh τ, as t₁ may be any size. It starts from this bound on t₁, and
# takes enough halvings to reach rounding.
_FARTHEST = 50.0
_HALVINGS = 56
# The sign of W just below t₁, t₂ and t₃.
_SIGNS_BELOW = (1, -1, 1)


class Integrals(NamedTuple):
    """t₁, t₂, t₃ and E, as arrays that broadcast together."""

    first: Floats
    second: Floats
    third: Floats
    energy: Floats


def family_of(potential: StaeckelPotential, second: Floats, third: Floats) -> Integers:
    """The places in FAMILIES of the orbits with these t₂ and t₃."""
    is_oblate = potential.gap == 0
    is_prolate = potential.gap == potential.span
    turns_twice_in_lambda = (second > 0) | is_oblate
    circles_long_axis = ((third > -potential.gap) & (not is_oblate)) | is_prolate
    return np.where(
        circles_long_axis,
        np.where(turns_twice_in_lambda, _OUTER_LONG_AXIS_TUBE, _INNER_LONG_AXIS_TUBE),
        np.where(turns_twice_in_lambda, _SHORT_AXIS_TUBE, _BOX),
    )


def rotates(potential: StaeckelPotential, second: Floats, third: Floats) -> NDArray[np.bool_]:
    """Whether an orbit circulates about the spin axis."""
    is_prolate = potential.gap == potential.span
    return (family_of(potential, second, third) == _SHORT_AXIS_TUBE) | is_prolate


@kernel
def _energy_and_slopes(potential: StaeckelPotential, turning: Floats) -> tuple[Floats, Floats]:
    """E = -Σ w / Π(t + p), and rows of ∂E/∂t₁, ∂E/∂t₂ and ∂E/∂t₃."""
    sums = np.zeros((4, len(turning)))
    for pole in range(len(potential.poles)):
        p = potential.poles[pole]
        weight = potential.weights[pole]
        for n in range(len(turning)):
            a = turning[n, 0] + p
            b = turning[n, 1] + p
            c = turning[n, 2] + p
            inverse = 1 / (a * b * c)
            term = weight * inverse
            sums[0, n] -= term
            sums[1, n] += term * inverse * b * c
            sums[2, n] += term * inverse * a * c
            sums[3, n] += term * inverse * a * b
    return sums[0], sums[1:]


def integrals_of(potential: StaeckelPotential, turning: Floats) -> tuple[Integrals, Floats]:
    """For rows of turning points: the integrals, and d³Q / d³t."""
    first, second, third = turning.T
    energy, slopes = _energy_and_slopes(potential, np.ascontiguousarray(turning))
    jacobian = (first - second) * (first - third) * (second - third) * slopes.prod(axis=0)
    return Integrals(first, second, third, energy), jacobian


def coordinate_limits(potential: StaeckelPotential, turning: Floats) -> Floats:
    """limits[orbit, axis] holds the least and the greatest of a `Confocal` coordinate on an orbit."""
    first, second, third = turning.T
    gap = potential.gap
    span = potential.span
    limits = np.empty((len(turning), 3, 2))
    limits[:, 0, 0] = np.sqrt(np.maximum(second, 0))
    limits[:, 0, 1] = np.sqrt(first)
    # An angle about an axis of symmetry keeps its whole range.
    limits[:, 1:] = (0, 1)
    if gap != 0:
        limits[:, 1, 0] = half_tangent(third + gap, gap)
        limits[:, 1, 1] = half_tangent(second + gap, gap)
    if gap != span:
        limits[:, 2, 1] = half_tangent(third + span, span - gap)
    return limits


def turning_points(potential: StaeckelPotential, points: Floats, velocities: Floats) -> tuple[Floats, Floats]:
    """For bound stars: the turning points, and the speed along the flow's coordinate, positive if prograde."""
    system = Confocal(potential.gap, potential.span)
    # Stars are mirrored into the first octant. `roots` and `speeds` have the axes (star, coordinate).
    signs = np.where(points < 0, -1, 1)
    roots, frames = system.roots(np.abs(points))
    speeds = np.einsum("nij,nj->ni", frames, velocities * signs)
    strengths = potential.weights / np.prod(roots[:, :, None] + potential.poles, axis=1)

    def w(tau: Floats) -> Floats:
        """W at three trial values a star, from the star's own coordinates and speeds."""
        # Axes: (star, trial value, coordinate).
        gaps = tau[:, :, None] - roots[:, None]
        kinetic = speeds[:, None] ** 2 / 2 * np.roll(gaps, 1, axis=2) * np.roll(gaps, 2, axis=2)
        pole_sum = (strengths[:, None] / (tau[:, :, None] + potential.poles)).sum(axis=2)
        return kinetic.sum(axis=2) - gaps.prod(axis=2) * pole_sum

    # Each turning point lies between one of the star's coordinates and the next above it.
    low = np.arcsinh(roots)
    high = np.column_stack((np.full(len(roots), _FARTHEST), low[:, :2]))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_below = w(np.sinh(middle)) * _SIGNS_BELOW > 0
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    # Each mirror reverses the sense of rotation, except that along the spin axis.
    flow = speeds[:, system.flow_axis] * signs.prod(axis=1) * signs[:, system.spin_axis]
    return np.sinh(low), flow
