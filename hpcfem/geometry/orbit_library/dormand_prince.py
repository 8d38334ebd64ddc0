"""One step of Dormand and Prince's method of order 8, with eight orbits in the vector lanes, each with its own length.

It is written for second-order equations, so that only accelerations are kept between stages.
"""

import functools
from typing import NamedTuple

import numpy as np

from hpcfem.geometry.orbit_library.turning import Turning, acceleration_after
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.guards import TINY
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lane_vectors import (
    VECTOR_SIZE,
    Vector,
    load_vector,
    norm_squared,
    plus,
    store_vector,
    zero_vector,
)
from hpcfem.numerics.lanes import Lanes, maximum, minimum, sqrt
from hpcfem.potential.field import ForceField

_STAGES = 12
# The work array `stages` holds the acceleration at each stage, and at the end of the step.
STAGES_SIZE = (_STAGES + 1) * VECTOR_SIZE
# The two halves of the tableau.
FOR_VELOCITY, FOR_POSITION = range(2)
# Its rows past the stages: the step itself, and the error estimates of orders 5 and 3.
_END, _FIFTH, _THIRD = range(_STAGES, _STAGES + 3)
# The weight of the squared estimate of order 3 in the method's measure of error.
_THIRD_WEIGHT = 0.01

# A step aims at this share of the length that would just meet the tolerance, and changes by at most these factors.
_SAFETY = 0.8
_LEAST_FACTOR = 0.2
_GREATEST_FACTOR = 3.0
# Keeps that factor finite when the error is zero.
_LEAST_ERROR = 1e-30


class Motion(NamedTuple):
    """Position, velocity and acceleration at one end of a step."""

    x: Vector
    v: Vector
    a: Vector


class ErrorScales(NamedTuple):
    """1/size², speed², 1/speed⁴ and 1/tolerance, from an orbit's typical size and speed; and a factor on z."""

    inverse_size_squared: Lanes
    speed_squared: Lanes
    inverse_energy_squared: Lanes
    inverse_tolerance: Lanes
    thinness: Lanes


@functools.cache
def tableau() -> Floats:
    """The weights of the accelerations, with the axes (velocity or position, row, stage)."""
    from scipy.integrate import DOP853

    weights = np.vstack((DOP853.A, DOP853.B, DOP853.E5[:_STAGES], DOP853.E3[:_STAGES]))
    return np.ascontiguousarray([weights, weights @ DOP853.A])


@helper
def _weighted_sum(weights: Floats, stages: Floats, count: int) -> Vector:
    total = zero_vector()
    for stage in range(count):
        total = plus(total, weights[stage], load_vector(stages, stage * VECTOR_SIZE))
    return total


@helper
def trial_step(
    field: ForceField,
    turning: Turning | None,
    table: Floats,
    nodes: Floats,
    x: Vector,
    v: Vector,
    h: Lanes,
    stages: Floats,
    work: Floats,
) -> Motion:
    """The motion a time h later, in the axes of the start.

    `stages` begins with the acceleration at x, and gets those of the other stages.
    `nodes` holds the share of the step at which each stage lies.
    """
    for stage in range(1, _END + 1):
        coasted = plus(x, h * nodes[stage], v)
        new_x = plus(coasted, h * h, _weighted_sum(table[FOR_POSITION, stage], stages, stage))
        new_a = acceleration_after(field, turning, h * nodes[stage], new_x, work)
        store_vector(stages, stage * VECTOR_SIZE, new_a)
    new_v = plus(v, h, _weighted_sum(table[FOR_VELOCITY, _END], stages, _STAGES))
    return Motion(new_x, new_v, load_vector(stages, _END * VECTOR_SIZE))


@helper
def _squared_estimate(table: Floats, half: int, row: int, stages: Floats, thinness: Lanes) -> Lanes:
    x, y, z = _weighted_sum(table[half, row], stages, _STAGES)
    return norm_squared(Vector(x, y, z * thinness))


@helper
def step_error(table: Floats, stages: Floats, start: Motion, h: Lanes, scales: ErrorScales) -> Lanes:
    """The error of a trial step over the tolerance.

    Errors are weighed by what they do to the energy, which is what a close pass of a black hole upsets.
    """
    position_weight = h * h * (scales.inverse_size_squared + norm_squared(start.a) * scales.inverse_energy_squared)
    velocity_weight = (norm_squared(start.v) + scales.speed_squared) * scales.inverse_energy_squared
    fifth = position_weight * _squared_estimate(table, FOR_POSITION, _FIFTH, stages, scales.thinness)
    fifth += velocity_weight * _squared_estimate(table, FOR_VELOCITY, _FIFTH, stages, scales.thinness)
    third = position_weight * _squared_estimate(table, FOR_POSITION, _THIRD, stages, scales.thinness)
    third += velocity_weight * _squared_estimate(table, FOR_VELOCITY, _THIRD, stages, scales.thinness)
    return h * fifth * scales.inverse_tolerance / sqrt(fifth + _THIRD_WEIGHT * third + TINY)


@helper
def next_length(h: Lanes, error: Lanes) -> Lanes:
    """The length of the step after one with this error, which goes as h⁸."""
    factor = _SAFETY / sqrt(sqrt(sqrt(error + _LEAST_ERROR)))
    return h * minimum(maximum(factor, _LEAST_FACTOR), _GREATEST_FACTOR)


@helper
def within_step(t: Lanes, h: Lanes, start: Motion, end: Motion) -> tuple[Vector, Vector]:
    """Position and velocity at a share t of the step, by Hermite's quintic."""
    s = 1 - t
    t_cubed = t * t * t
    s_cubed = s * s * s
    displacement = plus(end.x, -1.0, start.x)

    position = plus(start.x, t_cubed * (10 - 15 * t + 6 * t * t), displacement)
    position = plus(position, h * (t * s_cubed * (1 + 3 * t)), start.v)
    position = plus(position, h * (t_cubed * s * (3 * t - 4)), end.v)
    position = plus(position, h * h * (t * t * s_cubed / 2), start.a)
    position = plus(position, h * h * (t_cubed * s * s / 2), end.a)

    velocity = plus(start.v, s * s * (1 + 2 * t - 15 * t * t) - 1, start.v)
    velocity = plus(velocity, (30 * t * t * s * s) / maximum(h, TINY), displacement)
    velocity = plus(velocity, t * t * (1 + 2 * s - 15 * s * s), end.v)
    velocity = plus(velocity, h * (t * s * s * (1 - 2.5 * t)), start.a)
    velocity = plus(velocity, h * (t * t * s * (2.5 * s - 1)), end.a)
    return position, velocity
