"""Dormand and Prince's method of order 8, with eight orbits in the vector lanes, each with its own step.

It is written for second-order equations, so that only accelerations are kept between stages. No trajectory is stored:
each step adds two points to the orbit's averages.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from hpcfem.elements.splines import SplineSpace
from hpcfem.geometry.orbit_library.averages import SCRATCH, Vector, add_point
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lanes import WIDTH, aligned_zeros, in_lanes, load, maximum, minimum, sqrt, store, where_positive
from hpcfem.potential.field import ForceField, acceleration, work_size

_STAGES = 12
# Rows of the tableau past the stages: the step itself, and the error estimates of orders 5 and 3.
_END, _FIFTH, _THIRD = 12, 13, 14
_GAUSS_POINTS = (0.21132486540518713, 0.7886751345948129)


class Runs(NamedTuple):
    """One row an orbit. `states` are advanced in place. `settings` holds its duration, size, speed and tolerance."""

    states: Floats
    settings: Floats


@functools.cache
def tableau() -> Floats:
    """For each row: the weights of the accelerations in the velocity, and then in the position."""
    from scipy.integrate import DOP853

    weights = np.vstack((DOP853.A, DOP853.B, DOP853.E5[:_STAGES], DOP853.E3[:_STAGES]))
    return np.ascontiguousarray([weights, weights @ DOP853.A])


@helper
def _vector(values: Floats, row: int) -> Vector:
    return load(values, 3 * row * WIDTH), load(values, (3 * row + 1) * WIDTH), load(values, (3 * row + 2) * WIDTH)


@helper
def _keep(values: Floats, row: int, vector: Any) -> None:
    for axis in range(3):
        store(values, (3 * row + axis) * WIDTH, vector[axis])


@helper
def _plus(vector: Vector, factor: Any, other: Vector) -> Vector:
    return vector[0] + factor * other[0], vector[1] + factor * other[1], vector[2] + factor * other[2]


@helper
def _square(vector: Vector) -> Any:
    return vector[0] * vector[0] + vector[1] * vector[1] + vector[2] * vector[2]


@helper
def _combined(weights: Floats, stages: Floats, count: int) -> Vector:
    total = (in_lanes(0.0), in_lanes(0.0), in_lanes(0.0))
    for stage in range(count):
        total = _plus(total, weights[stage], _vector(stages, stage))
    return total


@helper
def _chosen(test: Any, first: Vector, second: Vector) -> Vector:
    return (
        where_positive(test, first[0], second[0]),
        where_positive(test, first[1], second[1]),
        where_positive(test, first[2], second[2]),
    )


@helper
def _between(
    t: float, h: Any, x: Vector, v: Vector, a: Vector, new_x: Vector, new_v: Vector, new_a: Vector
) -> tuple[Vector, Vector]:
    """Position and velocity at a share t of the step, by Hermite's quintic."""
    s, moved = 1 - t, _plus(new_x, -1.0, x)
    place = _plus(_plus(x, t**3 * (10 - 15 * t + 6 * t * t), moved), h * (t * s**3 * (1 + 3 * t)), v)
    place = _plus(_plus(place, h * (-(t**3) * s * (4 - 3 * t)), new_v), h * h * (t * t * s**3 / 2), a)
    motion = _plus(_plus(v, s * s * (1 + 2 * t - 15 * t * t) - 1, v), (30 * t * t * s * s) / maximum(h, 1e-300), moved)
    motion = _plus(_plus(motion, t * t * (1 + 2 * s - 15 * s * s), new_v), h * (t * s * s * (1 - 2.5 * t)), a)
    return _plus(place, h * h * (t**3 * s * s / 2), new_a), _plus(motion, h * (-t * t * s * (1 - 2.5 * s)), new_a)


@kernel
def advance(
    field: ForceField,
    table: Floats,
    runs: Runs,
    chosen: Integers,
    axes: tuple[SplineSpace, SplineSpace, SplineSpace],
    sign: float,
    cells: Floats,
    shapes: Floats,
) -> None:
    """Advance the chosen orbits, and add to their rows of `cells` and `shapes` if those have any.

    An orbit that takes a hundred times the usual steps, or meets a NaN, ends as NaN.
    """
    work, stages, rows = (
        aligned_zeros(work_size(field)),
        aligned_zeros(3 * (_STAGES + 1) * WIDTH),
        aligned_zeros(10 * WIDTH),
    )
    scratch, nodes = aligned_zeros(SCRATCH), table[0].sum(axis=1)
    for first in range(0, len(chosen), WIDTH):
        orbits, most = chosen[np.minimum(np.arange(first, first + WIDTH), len(chosen) - 1)], 0.0
        for lane, n in enumerate(orbits):
            for k in range(10):
                rows[k * WIDTH + lane] = runs.states[n, k] if k < 6 else runs.settings[n, k - 6]
            most = max(most, runs.settings[n, 0] * runs.settings[n, 2] / runs.settings[n, 1])
            rows[6 * WIDTH + lane] *= first + lane < len(chosen)
        x, v, left, size, speed = (
            _vector(rows, 0),
            _vector(rows, 1),
            load(rows, 6 * WIDTH),
            load(rows, 7 * WIDTH),
            load(rows, 8 * WIDTH),
        )
        inverse_energy, inverse_tolerance = 1.0 / (speed * speed * speed * speed), 1.0 / load(rows, 9 * WIDTH)
        h = 0.02 * size / speed
        _keep(stages, 0, acceleration(field, x[0], x[1], x[2], work))
        for _ in range(int(2000 + 1000 * most)):
            h = minimum(h, left)
            for stage in range(1, _STAGES + 1):
                new_x = _plus(_plus(x, h * nodes[stage], v), h * h, _combined(table[1, stage], stages, stage))
                _keep(stages, stage, acceleration(field, new_x[0], new_x[1], new_x[2], work))
            new_v, a, new_a = (
                _plus(v, h, _combined(table[0, _END], stages, _STAGES)),
                _vector(stages, 0),
                _vector(stages, _END),
            )
            # Errors are weighed by what they do to the energy, which is what a close pass of a black hole upsets.
            of_place = h * h * (1.0 / (size * size) + _square(a) * inverse_energy)
            of_motion = (_square(v) + speed * speed) * inverse_energy
            fifth = of_place * _square(_combined(table[1, _FIFTH], stages, _STAGES)) + of_motion * _square(
                _combined(table[0, _FIFTH], stages, _STAGES)
            )
            third = of_place * _square(_combined(table[1, _THIRD], stages, _STAGES)) + of_motion * _square(
                _combined(table[0, _THIRD], stages, _STAGES)
            )
            error = h * fifth * inverse_tolerance / sqrt(fifth + 0.01 * third + 1e-300)
            good = 1.0 - error
            taken = where_positive(good, h, in_lanes(0.0))
            for share in _GAUSS_POINTS:
                if len(shapes):
                    place, motion = _between(share, h, x, v, a, new_x, new_v, new_a)
                    add_point(axes, orbits, place, motion, 0.5 * taken, sign, cells, shapes, scratch)
            x, v, left = _chosen(good, new_x, x), _chosen(good, new_v, v), left - taken
            _keep(stages, 0, _chosen(good, new_a, a))
            h = h * minimum(maximum(0.8 / sqrt(sqrt(sqrt(error + 1e-30))), 0.2), 3.0)
            store(rows, 6 * WIDTH, left)
            remaining = 0.0
            for lane in range(WIDTH):
                remaining += rows[6 * WIDTH + lane]
            if not remaining > 0:
                break
        _keep(rows, 0, x)
        _keep(rows, 1, v)
        for lane in range(min(WIDTH, len(chosen) - first)):
            for k in range(6):
                runs.states[orbits[lane], k] = rows[k * WIDTH + lane] if rows[6 * WIDTH + lane] == 0 else np.nan


NO_AXES = (SplineSpace(np.array([0.0, 1.0]), np.ones((1, 1, 1))),) * 3


def moved(field: ForceField, states: Floats, settings: Floats) -> Floats:
    """The states after their durations, with nothing averaged."""
    runs = Runs(np.array(states, order="C"), np.ascontiguousarray(settings))
    advance(field, tableau(), runs, np.arange(len(states)), NO_AXES, 0.0, np.zeros((0, 0, 0)), np.zeros((0, 0)))
    return runs.states
