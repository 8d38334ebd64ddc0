"""Starts on the surface of section z = 0, and the flux of phase volume through the patch that each stands for.

A start has an energy E, an azimuth φ, a total angular momentum L, an inclination i, and a phase on the radial orbit
that E and L would have in the plane. With ψ the angle swept along that orbit, the upward flux is

    v_z d²x d³v = dφ dE L dL sin i di dψ.

Times the orbit's mean time between upward crossings, that is a volume of phase space. In a sphere φ and ψ have no
effect on the orbit, and elsewhere they have less than the others, which suits a lattice rule.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.density.body import unit_vectors
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.bisection import last_inside
from hpcfem.potential.field import ForceField

# Turning points are sought over these e-folds inside and outside the radius where Φ = E on the long axis.
_EFOLDS_INSIDE = 18.0
_EFOLDS_OUTSIDE = 1.5
# The share of the radial period that is missed goes as the square root of a turning point's error.
_HALVINGS = 36
# Every azimuth, and both senses of rotation.
_IMAGES = 2 * np.pi * 2


class Placing(NamedTuple):
    """Where starts lie. Φ = E at exp(log_radius) on the long axis, and `circularity` is L over its greatest value.

    It is negative for a retrograde start, which only a figure that turns needs.
    `weights` hold each start's share of d(log_radius) d(circularity) d(inclination). `phase` and `turn` run from
    0 to 1: once round the radial orbit, and half way round the z axis.
    """

    log_radius: Floats
    circularity: Floats
    inclination: Floats
    phase: Floats
    turn: Floats
    weights: Floats


class Starts(NamedTuple):
    states: Floats
    fluxes: Floats


def starts_at(field: ForceField, placing: Placing) -> Starts:
    """Each start stands for its mirror images and its reverse too."""
    zeros = np.zeros_like(placing.log_radius)
    on_axis = np.exp(placing.log_radius)[:, None] * unit_vectors(zeros, zeros)
    energy = field(on_axis)
    energy_by_log_radius = (field.gradient(on_axis) * on_axis).sum(axis=1)
    outward = unit_vectors(np.pi * placing.turn, zeros)
    forward = unit_vectors(np.pi * (placing.turn + np.copysign(0.5, placing.circularity)), zeros)

    def speed_squared(log_r: Floats) -> Floats:
        return 2 * (energy - field(np.exp(log_r)[:, None] * outward))

    def is_faster_than_circular(log_r: Floats) -> NDArray[np.bool_]:
        points = np.exp(log_r)[:, None] * outward
        return speed_squared(log_r) > (field.gradient(points) * points).sum(axis=1)

    innermost = placing.log_radius - _EFOLDS_INSIDE
    outermost = placing.log_radius + _EFOLDS_OUTSIDE
    # L is greatest there, and so changes little with an error in that radius.
    log_circular = last_inside(is_faster_than_circular, innermost, outermost, _HALVINGS // 2)
    greatest_l = np.exp(log_circular) * np.sqrt(np.maximum(speed_squared(log_circular), 0))
    momentum = np.abs(placing.circularity) * greatest_l

    def v_r_squared(log_r: Floats) -> Floats:
        return speed_squared(log_r) - (momentum * np.exp(-log_r)) ** 2

    inverse_pericentre = np.exp(-last_inside(lambda x: v_r_squared(x) > 0, log_circular, innermost, _HALVINGS))
    inverse_apocentre = np.exp(-last_inside(lambda x: v_r_squared(x) > 0, log_circular, outermost, _HALVINGS))

    # 1/R is a cosine of the anomaly, which for a Kepler orbit is ψ itself. dψ = L |d(1/R)| / |v_R|.
    anomaly = 2 * np.pi * placing.phase
    amplitude = (inverse_pericentre - inverse_apocentre) / 2
    radius = 1 / (inverse_apocentre + amplitude * (1 + np.cos(anomaly)))
    v_r = np.sqrt(np.maximum(v_r_squared(np.log(radius)), 0)) * np.sign(np.sin(anomaly))
    angle_by_phase = np.divide(
        2 * np.pi * momentum * amplitude * np.sin(anomaly), v_r, out=zeros.copy(), where=v_r != 0
    )

    across = np.cos(placing.inclination)[:, None] * forward + np.sin(placing.inclination)[:, None] * [0, 0, 1]
    velocities = v_r[:, None] * outward + (momentum / radius)[:, None] * across
    fluxes = _IMAGES * energy_by_log_radius * momentum * greatest_l * np.sin(placing.inclination) * angle_by_phase
    return Starts(np.hstack((radius[:, None] * outward, velocities)), fluxes * placing.weights)
