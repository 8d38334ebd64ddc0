"""A potential as quintic splines on a cylindrical grid, which resolves a disc of any thickness.

Φ = Σ Φ_m(u, w) cos mφ over even m, where u = asinh(R / core) and w = asinh(|z| / core). Both have the same even knots.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.elements.splines import spline_space
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lane_vectors import Vector, load_block, zero_vector
from hpcfem.numerics.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    floor,
    in_lanes,
    load,
    log,
    minimum,
    sqrt,
    store,
    totals,
    where_positive,
)

DEGREE = 5
_SPLINES = DEGREE + 1
# A row of coefficients has this many zeros at its end, so that whole lanes can be read from any cell.
PADDING = WIDTH - _SPLINES
# Nearer to the axis than this share of the core, the azimuth fades out.
_AXIS_GUARD = 1e-6
# Keeps a point on the far wall inside the last cell.
_INSIDE = 1e-9


class Grid(NamedTuple):
    """coefficients[m/2, i, j] multiplies uniform B-splines in u and w, whose knots are `spacing` apart.

    Beyond the last knot, Φ keeps its value there.
    """

    coefficients: Floats
    core: float
    spacing: float


def _uniform_splines() -> Floats:
    """table[k, j] is the coefficient of tᵏ in the j-th uniform B-spline of a cell, across which t runs from 0 to 1."""
    table = np.zeros((_SPLINES, WIDTH))
    for k in range(_SPLINES):
        for j in range(_SPLINES):
            # The truncated powers of the cardinal B-spline, expanded about the cell's left knot.
            terms = ((-1) ** n * math.comb(_SPLINES, n) * (DEGREE - j - n) ** (DEGREE - k) for n in range(_SPLINES - j))
            table[k, j] = math.comb(DEGREE, k) * sum(terms) / math.factorial(DEGREE)
    return table


_UNIFORM_SPLINES = _uniform_splines()


def to_uniform(cells: int) -> Floats:
    """The matrix that takes coefficients of `spline_space` on even cells to those of uniform B-splines."""
    space = spline_space(np.arange(cells + 1.0), DEGREE)
    points = space.centres
    cell = np.minimum(points.astype(np.int64), cells - 1)
    values = np.vander(points - cell, _SPLINES, increasing=True) @ _UNIFORM_SPLINES[:, :_SPLINES]
    uniform = np.zeros((space.size, space.size))
    np.put_along_axis(uniform, cell[:, None] + np.arange(_SPLINES), values, axis=1)
    return np.linalg.solve(uniform, space.design(points)).astype(float)


# The work array holds rows of eight orbits: their places in the coefficients, and their t along u and along w.
_PLACES, _U_FRACTIONS, _W_FRACTIONS = range(0, 3 * WIDTH, WIDTH)
# Then blocks with a row for each orbit: the values and slopes of its splines in u, and in w; and the terms of its
# Φ_m, ∂Φ_m/∂u and ∂Φ_m/∂w.
_BLOCK = WIDTH * WIDTH
_U_VALUES, _U_SLOPES, _W_VALUES, _W_SLOPES, _TERMS, _TERMS_BY_U, _TERMS_BY_W = range(3 * WIDTH, 7 * _BLOCK, _BLOCK)
GRID_WORK = _TERMS_BY_W + _BLOCK


@helper
def _place(grid: Grid, distance: Lanes) -> tuple[Lanes, Lanes]:
    """asinh(distance / core) in cells, and its derivative by the distance."""
    last = grid.coefficients.shape[1] - DEGREE - _INSIDE
    slant = sqrt(distance * distance + grid.core * grid.core)
    place = log((distance + slant) * (1 / grid.core)) * (1 / grid.spacing)
    # A place that is NaN counts as outside, so that the table is never read out of bounds.
    slope = where_positive(last - place, (1 / grid.spacing) / slant, in_lanes(0.0))
    return where_positive(place, minimum(place, last), in_lanes(0.0)), slope


@helper
def _store_splines(work: Floats, fractions: int, values: int, slopes: int) -> None:
    """Each orbit's six splines and their slopes. Here the lanes hold splines, and not orbits."""
    for lane in range(WIDTH):
        t = broadcast(work, fractions + lane)
        value = load(_UNIFORM_SPLINES, DEGREE * WIDTH)
        slope = in_lanes(0.0)
        for power in range(DEGREE - 1, -1, -1):
            slope = slope * t + value
            value = value * t + load(_UNIFORM_SPLINES, power * WIDTH)
        store(work, values + lane * WIDTH, value)
        store(work, slopes + lane * WIDTH, slope)


@helper
def _harmonic(grid: Grid, half_m: int, work: Floats) -> tuple[Lanes, Lanes, Lanes]:
    """Φ_m, and its derivatives by u and by w in cells."""
    _, rows, row_length = grid.coefficients.shape
    for lane in range(WIDTH):
        first = half_m * rows * row_length + int(work[_PLACES + lane])
        own = lane * WIDTH
        summed = summed_by_u = in_lanes(0.0)
        for i in range(_SPLINES):
            row = load(grid.coefficients, first + i * row_length)
            summed += row * broadcast(work, _U_VALUES + own + i)
            summed_by_u += row * broadcast(work, _U_SLOPES + own + i)
        store(work, _TERMS + own, summed * load(work, _W_VALUES + own))
        store(work, _TERMS_BY_U + own, summed_by_u * load(work, _W_VALUES + own))
        store(work, _TERMS_BY_W + own, summed * load(work, _W_SLOPES + own))
    value = totals(load_block(work, _TERMS))
    return value, totals(load_block(work, _TERMS_BY_U)), totals(load_block(work, _TERMS_BY_W))


@helper
def grid_acceleration(grid: Grid | None, position: Vector, work: Floats) -> tuple[Vector, Lanes]:
    """-∇Φ and Φ. Without a grid, Numba compiles none of this."""
    if grid is None:
        return zero_vector(), in_lanes(0.0)
    x, y, z = position
    radius = sqrt(x * x + y * y + (_AXIS_GUARD * grid.core) ** 2)
    side = where_positive(z, in_lanes(1.0), where_positive(0.0 - z, in_lanes(-1.0), in_lanes(0.0)))
    u, u_by_radius = _place(grid, radius)
    w, w_by_height = _place(grid, side * z)
    store(work, _PLACES, floor(u) * grid.coefficients.shape[2] + floor(w))
    store(work, _U_FRACTIONS, u - floor(u))
    store(work, _W_FRACTIONS, w - floor(w))
    _store_splines(work, _U_FRACTIONS, _U_VALUES, _U_SLOPES)
    _store_splines(work, _W_FRACTIONS, _W_VALUES, _W_SLOPES)

    potential, by_u, by_w = _harmonic(grid, 0, work)
    inverse = 1.0 / radius
    cosine = x * inverse
    sine = y * inverse
    cos_2 = cosine * cosine - sine * sine
    sin_2 = 2.0 * cosine * sine
    cos_m = cos_2
    sin_m = sin_2
    by_azimuth = in_lanes(0.0)
    for half_m in range(1, grid.coefficients.shape[0]):
        term, term_by_u, term_by_w = _harmonic(grid, half_m, work)
        potential += term * cos_m
        by_u += term_by_u * cos_m
        by_w += term_by_w * cos_m
        by_azimuth -= (2 * half_m) * term * sin_m
        cos_m, sin_m = cos_m * cos_2 - sin_m * sin_2, sin_m * cos_2 + cos_m * sin_2

    inward = by_u * u_by_radius
    backward = by_azimuth * inverse
    ax = backward * sine - inward * cosine
    ay = 0.0 - backward * cosine - inward * sine
    return Vector(ax, ay, 0.0 - by_w * w_by_height * side), potential
