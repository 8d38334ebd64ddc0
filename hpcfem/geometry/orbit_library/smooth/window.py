"""Averages along orbits, weighted by sin²(πt/T). For a regular orbit their error falls as 1/T³, and not as 1/T.

Eight orbits share the lanes, each with its own step. As soon as one ends, the next takes its lane.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.geometry.orbit_library.dormand_prince import (
    FOR_VELOCITY,
    STAGES_SIZE,
    ErrorScales,
    Motion,
    next_length,
    step_error,
    trial_step,
    within_step,
)
from hpcfem.geometry.orbit_library.shapes import SHAPE_SUMS, TIME, shape_terms
from hpcfem.geometry.orbit_library.smooth.bins import SCRATCH_SIZE, Bins, add_moments
from hpcfem.geometry.orbit_library.turning import Turning, angle_after, reach_squared, to_figure
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.constants import GOLDEN
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lane_vectors import Vector, load_vector, store_vector, vector_where_positive
from hpcfem.numerics.lanes import (
    WIDTH,
    Lanes,
    add_to,
    aligned_zeros,
    floor,
    in_lanes,
    load,
    maximum,
    minimum,
    store,
    where_positive,
)
from hpcfem.potential.field import ForceField, acceleration, work_size

# The columns of an orbit's run: its state; its duration; its typical size and speed, which scale its errors; the error
# allowed in a step; the factor on errors in z; and how far into their shares of the window its stars are taken.
STATE_COLUMNS = 6
RUN_COLUMNS = 12
DURATION, SIZE, SPEED, TOLERANCE, THINNESS, STAR_OFFSET = range(STATE_COLUMNS, RUN_COLUMNS)
# Its sums are those of its shape, and then the window summed over its crossings of the plane z = 0.
# In a figure that turns there follow its sum of y, and the greatest `reach_squared` that it has had.
SUMS = SHAPE_SUMS + 3
CROSSINGS, Y, FARTHEST = range(SHAPE_SUMS, SUMS)

# The work array `rows` holds each column of the runs as a row of eight orbits, and then these rows and the sums.
_POSITION = 0
_VELOCITY = 3 * WIDTH
_TIME_LEFT, _STEP, _STEPS_LEFT, _OFFSET, _STARS_TAKEN, _SUM_ROWS = range(RUN_COLUMNS * WIDTH, 18 * WIDTH, WIDTH)
# The point that was last added to them.
_POINT = _SUM_ROWS + SUMS * WIDTH
_ROWS_SIZE = _POINT + STATE_COLUMNS * WIDTH
_IDLE = -1

# The first step, in crossing times size / speed.
_FIRST_STEP = 0.02
# An orbit is given up after the first number of steps, plus the second for each crossing time.
_SPARE_STEPS = 2000
_STEPS_PER_CROSSING = 1000
# sin(πs) is nearly p (a + b p), where p = 4s(1 - s). The mean of its square follows from those of p², p³ and p⁴.
_A, _B = math.pi / 4, 1 - math.pi / 4
_WINDOW_MEAN = _A**2 * 8 / 15 + 2 * _A * _B * 16 / 35 + _B**2 * 128 / 315


class Results(NamedTuple):
    """sums[orbit], cells[orbit, test function, moment] and stars[orbit, star, state]. The last two may be empty.

    The weights of an orbit's points add up to 1, but for the small error of their quadrature.
    """

    sums: Floats
    cells: Floats
    stars: Floats


@helper
def _window(share: Lanes) -> Lanes:
    """sin²(π share), scaled to a mean of 1."""
    parabola = 4.0 * share * (1.0 - share)
    sine = parabola * (_A + _B * parabola)
    return sine * sine * (1 / _WINDOW_MEAN)


@helper
def _start(run: Floats, lane: int, rows: Floats) -> None:
    for k in range(RUN_COLUMNS):
        rows[k * WIDTH + lane] = run[k]
    crossing_time = run[SIZE] / run[SPEED]
    rows[_TIME_LEFT + lane] = run[DURATION]
    rows[_STEP + lane] = _FIRST_STEP * crossing_time
    rows[_STEPS_LEFT + lane] = _SPARE_STEPS + _STEPS_PER_CROSSING * run[DURATION] / crossing_time
    rows[_OFFSET + lane] = 0.5
    rows[_STARS_TAKEN + lane] = 0
    for k in range(SUMS):
        rows[_SUM_ROWS + k * WIDTH + lane] = 0


@helper
def _finish(rows: Floats, lane: int, orbit: int, runs: Floats, results: Results) -> None:
    """Copy an orbit back from its lane. Its state is NaN if it did not reach its end."""
    for k in range(STATE_COLUMNS):
        runs[orbit, k] = rows[k * WIDTH + lane] if rows[_TIME_LEFT + lane] == 0 else np.nan
        for star in range(int(rows[_STARS_TAKEN + lane]), results.stars.shape[1]):
            results.stars[orbit, star, k] = runs[orbit, k]
    for k in range(SUMS):
        results.sums[orbit, k] = rows[_SUM_ROWS + k * WIDTH + lane]
    rows[_TIME_LEFT + lane] = 0


@helper
def _has_ended(rows: Floats, orbits: Integers, lane: int) -> bool:
    return orbits[lane] != _IDLE and not (rows[_TIME_LEFT + lane] > 0 and rows[_STEPS_LEFT + lane] > 0)


@helper
def _any_has_ended(rows: Floats, orbits: Integers) -> bool:
    ended = False
    for lane in range(WIDTH):
        ended |= _has_ended(rows, orbits, lane)
    return ended


@helper
def _take_stars(rows: Floats, orbits: Integers, position: Vector, velocity: Vector, stars: Floats) -> None:
    """Keep the point as a star for each mark that a lane's summed window has passed. The marks are evenly spaced."""
    store_vector(rows, _POINT, position)
    store_vector(rows, _POINT + _VELOCITY, velocity)
    count = stars.shape[1]
    for lane in range(WIDTH):
        if orbits[lane] == _IDLE:
            continue
        marks = rows[_SUM_ROWS + TIME * WIDTH + lane] * count - rows[STAR_OFFSET * WIDTH + lane]
        taken = int(rows[_STARS_TAKEN + lane])
        while taken < count and taken < marks:
            for k in range(STATE_COLUMNS):
                stars[orbits[lane], taken, k] = rows[_POINT + k * WIDTH + lane]
            taken += 1
        rows[_STARS_TAKEN + lane] = taken


@helper
def _add_place(turning: Turning, position: Vector, time: Lanes, rows: Floats) -> None:
    """Add the sums that only a figure that turns needs. An orbit that has escaped gets no more steps."""
    add_to(rows, _SUM_ROWS + Y * WIDTH, time * position.y)
    farthest = maximum(load(rows, _SUM_ROWS + FARTHEST * WIDTH), reach_squared(turning, position))
    store(rows, _SUM_ROWS + FARTHEST * WIDTH, farthest)
    store(rows, _STEPS_LEFT, where_positive(farthest - 1.0, in_lanes(0.0), load(rows, _STEPS_LEFT)))


@helper
def _add_step(
    turning: Turning | None,
    start: Motion,
    end: Motion,
    h: Lanes,
    rows: Floats,
    orbits: Integers,
    bins: Bins,
    results: Results,
    scratch: Floats,
) -> None:
    """Add a step of length h to the results. In a lane whose step was rejected h is zero, and `end` is `start`."""
    duration = load(rows, DURATION * WIDTH)
    share_before = 1.0 - load(rows, _TIME_LEFT) / duration
    step_share = h / duration
    offset = load(rows, _OFFSET)
    for point in range(bins.points):
        t = (offset + point) * (1 / bins.points)
        position, velocity = within_step(t, h, start, end)
        time = _window(share_before + t * step_share) * step_share * (1 / bins.points)
        if turning is not None:
            angle = angle_after(turning, t * h)
            position = to_figure(angle, position)
            velocity = to_figure(angle, velocity)
            _add_place(turning, position, time, rows)
        terms = shape_terms(position, velocity)
        for k in range(SHAPE_SUMS):
            add_to(rows, _SUM_ROWS + k * WIDTH, time * terms[k])
        if results.cells.shape[1]:
            add_moments(bins, orbits, position, velocity, time, results.cells, scratch)
        if results.stars.shape[1]:
            _take_stars(rows, orbits, position, velocity, results.stars)
    # Steps keep time with the orbit, so points at fixed places in them would bias the averages.
    store(rows, _OFFSET, offset + GOLDEN - floor(offset + GOLDEN))

    crossing = _window(share_before + start.x.z / (start.x.z - end.x.z) * step_share)
    add_to(rows, _SUM_ROWS + CROSSINGS * WIDTH, where_positive(0.0 - start.x.z * end.x.z, crossing, in_lanes(0.0)))


@helper
def _error_scales(rows: Floats) -> ErrorScales:
    size = load(rows, SIZE * WIDTH)
    speed_squared = load(rows, SPEED * WIDTH) * load(rows, SPEED * WIDTH)
    thinness = load(rows, THINNESS * WIDTH)
    inverse_tolerance = 1.0 / load(rows, TOLERANCE * WIDTH)
    return ErrorScales(
        1.0 / (size * size), speed_squared, 1.0 / (speed_squared * speed_squared), inverse_tolerance, thinness
    )


@kernel
def follow(
    field: ForceField, turning: Turning | None, table: Floats, runs: Floats, bins: Bins, results: Results
) -> None:
    """Fill `results`, and leave each orbit's last state in `runs`. `table` is the `tableau`."""
    work = aligned_zeros(work_size(field))
    stages = aligned_zeros(STAGES_SIZE)
    rows = aligned_zeros(_ROWS_SIZE)
    scratch = aligned_zeros(SCRATCH_SIZE)
    nodes = table[FOR_VELOCITY].sum(axis=1)
    # An idle lane needs a sound state too. It has no time left, so it stays there.
    orbits = np.full(WIDTH, _IDLE)
    for lane in range(WIDTH):
        _start(runs[0], lane, rows)
        rows[_TIME_LEFT + lane] = 0

    started = 0
    while True:
        for lane in range(WIDTH):
            if _has_ended(rows, orbits, lane):
                _finish(rows, lane, orbits[lane], runs, results)
                orbits[lane] = _IDLE
            if orbits[lane] == _IDLE and started < len(runs):
                _start(runs[started], lane, rows)
                orbits[lane] = started
                started += 1
        if orbits.max() == _IDLE:
            return

        x = load_vector(rows, _POSITION)
        v = load_vector(rows, _VELOCITY)
        a, _ = acceleration(field, x, work)
        scales = _error_scales(rows)
        while not _any_has_ended(rows, orbits):
            start = Motion(x, v, a)
            h = minimum(load(rows, _STEP), load(rows, _TIME_LEFT))
            store_vector(stages, 0, a)
            trial = trial_step(field, turning, table, nodes, x, v, h, stages, work)
            error = step_error(table, stages, start, h, scales)
            # A step is accepted in the lanes where the margin is positive.
            margin = 1.0 - error
            x = vector_where_positive(margin, trial.x, x)
            v = vector_where_positive(margin, trial.v, v)
            a = vector_where_positive(margin, trial.a, a)
            time_taken = where_positive(margin, h, in_lanes(0.0))
            _add_step(turning, start, Motion(x, v, a), time_taken, rows, orbits, bins, results, scratch)
            if turning is not None:
                angle = angle_after(turning, time_taken)
                x = to_figure(angle, x)
                v = to_figure(angle, v)
                a = to_figure(angle, a)
            add_to(rows, _TIME_LEFT, 0.0 - time_taken)
            add_to(rows, _STEPS_LEFT, in_lanes(-1.0))
            store(rows, _STEP, next_length(h, error))
        store_vector(rows, _POSITION, x)
        store_vector(rows, _VELOCITY, v)
