"""Advancing orbits, eight at a time. No trajectory is stored: each step adds two points to the orbit's averages."""

from typing import NamedTuple

import numpy as np

from hpcfem.elements.splines import SplineSpace
from hpcfem.geometry.orbit_library.dormand_prince import (
    FOR_VELOCITY,
    STAGES_SIZE,
    ErrorScales,
    Motion,
    next_length,
    step_error,
    tableau,
    trial_step,
    within_step,
)
from hpcfem.geometry.orbit_library.weighted.averages import SCRATCH_SIZE, Axes, add_point
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lane_vectors import load_vector, store_vector, vector_where_positive
from hpcfem.numerics.lanes import WIDTH, aligned_zeros, in_lanes, load, minimum, store, where_positive
from hpcfem.potential.field import ForceField, acceleration, work_size

# A state is x, y, z, v_x, v_y and v_z.
STATE_COLUMNS = 6
# The columns of an orbit's settings. Its size and speed are typical values, which scale its errors.
_SETTING_COLUMNS = 4
DURATION, SIZE, SPEED, TOLERANCE = range(_SETTING_COLUMNS)

# The work array `rows` holds each column of the states and the settings as a row of eight orbits.
_POSITION = 0
_VELOCITY = 3 * WIDTH
_SETTINGS = STATE_COLUMNS * WIDTH
_TIME_LEFT = _SETTINGS + DURATION * WIDTH
_ROWS_SIZE = _SETTINGS + _SETTING_COLUMNS * WIDTH

# The first step, in crossing times size / speed.
_FIRST_STEP = 0.02
# An orbit is given up after the first number of steps, plus the second for each crossing time: a hundred times the
# usual.
_SPARE_STEPS = 2000
_STEPS_PER_CROSSING = 1000
# The nodes of the two-point Gauss rule on a step.
_GAUSS_POINTS = (0.21132486540518713, 0.7886751345948129)

# Stands in for the spatial mesh when no moments are wanted.
NO_AXES = (SplineSpace(np.array([0.0, 1.0]), np.ones((1, 1, 1))),) * 3


class Runs(NamedTuple):
    """One row an orbit. `states` are advanced in place. `settings` holds its duration, size, speed and tolerance."""

    states: Floats
    settings: Floats


@helper
def _gather(runs: Runs, orbits: Integers, count: int, rows: Floats) -> int:
    """Copy eight orbits into the lanes, and return the steps they may take. Those past `count` get no time."""
    most_crossings = 0.0
    for lane, n in enumerate(orbits):
        for k in range(STATE_COLUMNS):
            rows[k * WIDTH + lane] = runs.states[n, k]
        for k in range(_SETTING_COLUMNS):
            rows[_SETTINGS + k * WIDTH + lane] = runs.settings[n, k]
        if lane >= count:
            rows[_TIME_LEFT + lane] = 0.0
        crossings = runs.settings[n, DURATION] * runs.settings[n, SPEED] / runs.settings[n, SIZE]
        most_crossings = max(most_crossings, crossings)
    return int(_SPARE_STEPS + _STEPS_PER_CROSSING * most_crossings)


@helper
def _scatter(rows: Floats, orbits: Integers, count: int, states: Floats) -> None:
    """Copy the states back from the lanes, as NaN for an orbit that did not finish."""
    for lane in range(count):
        for k in range(STATE_COLUMNS):
            states[orbits[lane], k] = rows[k * WIDTH + lane] if rows[_TIME_LEFT + lane] == 0 else np.nan


@helper
def _total_time_left(rows: Floats) -> float:
    total = 0.0
    for lane in range(WIDTH):
        total += rows[_TIME_LEFT + lane]
    return total


@kernel
def advance(
    field: ForceField,
    table: Floats,
    runs: Runs,
    chosen: Integers,
    axes: Axes,
    drift_sign: float,
    cells: Floats,
    shapes: Floats,
) -> None:
    """Advance the chosen orbits, and add to their rows of `cells` and `shapes` if those have any.

    `table` is the `tableau`. An orbit that takes too many steps, or meets a NaN, ends as NaN.
    """
    work = aligned_zeros(work_size(field))
    stages = aligned_zeros(STAGES_SIZE)
    rows = aligned_zeros(_ROWS_SIZE)
    scratch = aligned_zeros(SCRATCH_SIZE)
    nodes = table[FOR_VELOCITY].sum(axis=1)
    for first in range(0, len(chosen), WIDTH):
        # Spare lanes repeat the last orbit.
        count = min(WIDTH, len(chosen) - first)
        orbits = chosen[np.minimum(np.arange(first, first + WIDTH), len(chosen) - 1)]
        most_steps = _gather(runs, orbits, count, rows)
        x = load_vector(rows, _POSITION)
        v = load_vector(rows, _VELOCITY)
        time_left = load(rows, _TIME_LEFT)
        size = load(rows, _SETTINGS + SIZE * WIDTH)
        speed = load(rows, _SETTINGS + SPEED * WIDTH)
        tolerance = load(rows, _SETTINGS + TOLERANCE * WIDTH)
        scales = ErrorScales(
            1.0 / (size * size), speed * speed, 1.0 / (speed * speed * speed * speed), 1.0 / tolerance, in_lanes(1.0)
        )
        h = _FIRST_STEP * size / speed
        first_acceleration, _ = acceleration(field, x, work)
        store_vector(stages, 0, first_acceleration)

        for _step in range(most_steps):
            h = minimum(h, time_left)
            end = trial_step(field, None, table, nodes, x, v, h, stages, work)
            start = Motion(x, v, load_vector(stages, 0))
            error = step_error(table, stages, start, h, scales)
            # A step is accepted in the lanes where the margin is positive.
            margin = 1.0 - error
            time_taken = where_positive(margin, h, in_lanes(0.0))
            for share in _GAUSS_POINTS:
                if len(shapes):
                    position, velocity = within_step(in_lanes(share), h, start, end)
                    add_point(axes, orbits, position, velocity, 0.5 * time_taken, drift_sign, cells, shapes, scratch)
            x = vector_where_positive(margin, end.x, x)
            v = vector_where_positive(margin, end.v, v)
            time_left -= time_taken
            store_vector(stages, 0, vector_where_positive(margin, end.a, start.a))
            h = next_length(h, error)
            store(rows, _TIME_LEFT, time_left)
            if not _total_time_left(rows) > 0:
                break

        store_vector(rows, _POSITION, x)
        store_vector(rows, _VELOCITY, v)
        _scatter(rows, orbits, count, runs.states)


def moved(field: ForceField, states: Floats, settings: Floats) -> Floats:
    """The states after their durations, with nothing averaged."""
    runs = Runs(np.array(states, order="C"), np.ascontiguousarray(settings))
    advance(field, tableau(), runs, np.arange(len(states)), NO_AXES, 0.0, np.zeros((0, 0, 0)), np.zeros((0, 0)))
    return runs.states
