"""A potential as quintic splines on a cylindrical grid, which resolves a disc of any thickness.

Φ = Σ Φ_m(u, w) cos mφ over even m, where u = asinh(R / core) and w = asinh(|z| / core). Both have the same even knots.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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

    Beyond the last knot, Φ keeps its value there. A harmonic with m > 0 may be `trimmed` to a rectangle of
    coefficients, and costs nothing outside it.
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


def spline_centres(grid: Grid) -> Floats:
    """The distance at which each spline peaks, or the middle of the first cell for those that peak before it."""
    places = np.arange(grid.coefficients.shape[1]) - (DEGREE - 1) / 2
    return grid.core * np.sinh(grid.spacing * np.maximum(places, 0.5))


def trimmed(grid: Grid, is_needed: NDArray[np.bool_]) -> Grid:
    """With zeros for the coefficients that are not needed, as far as the kernel can skip them. Φ stays as smooth.

    Each harmonic keeps a rectangle that starts at the plane, is a cell's splines wide or more, and holds those of
    the higher harmonics. `is_needed` has the axes of the coefficients.
    """
    is_needed_from_here = np.logical_or.accumulate(is_needed[::-1])[::-1]
    kept = [grid.coefficients[0]]
    for harmonic, flags in zip(grid.coefficients[1:], is_needed_from_here[1:], strict=True):
        rows, columns = np.nonzero(flags)
        if not len(rows):
            break
        rectangle = np.s_[max(rows.min() - DEGREE, 0) : rows.max() + 1, : columns.max() + 1]
        kept.append(np.zeros_like(harmonic))
        kept[-1][rectangle] = harmonic[rectangle]
    return grid._replace(coefficients=np.array(kept))


# The work array holds rows of eight orbits: their places in the coefficients, their t along u and along w, and their
# cos 2φ and sin 2φ.
_PLACES, _U_FRACTIONS, _W_FRACTIONS, _COSINES, _SINES = range(0, 5 * WIDTH, WIDTH)
# Then blocks with a row for each orbit: the values and slopes of its splines in u, and in w; and the terms of its
# Φ, ∂Φ/∂u, ∂Φ/∂w and ∂Φ/∂φ.
_BLOCK = WIDTH * WIDTH
_U_VALUES, _U_SLOPES, _W_VALUES, _W_SLOPES = range(5 * WIDTH, 5 * WIDTH + 4 * _BLOCK, _BLOCK)
_TERMS, _TERMS_BY_U, _TERMS_BY_W, _TERMS_BY_AZIMUTH = range(_W_SLOPES + _BLOCK, _W_SLOPES + 5 * _BLOCK, _BLOCK)
GRID_WORK = _TERMS_BY_AZIMUTH + _BLOCK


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
def _summed_along_u(grid: Grid, first: int, own: int, work: Floats) -> tuple[Lanes, Lanes]:
    """One orbit's coefficients of the splines in w, in Φ_m and in ∂Φ_m/∂u. `first` is its cell's flat index."""
    row_length = grid.coefficients.shape[2]
    summed = summed_by_u = in_lanes(0.0)
    for i in range(_SPLINES):
        row = load(grid.coefficients, first + i * row_length)
        summed += row * broadcast(work, _U_VALUES + own + i)
        summed_by_u += row * broadcast(work, _U_SLOPES + own + i)
    return summed, summed_by_u


@helper
def _store_terms(grid: Grid, lane: int, work: Floats) -> None:
    """Sum one orbit's harmonics, up to the last that reaches its cell. Here the lanes hold splines in w."""
    harmonics, rows, row_length = grid.coefficients.shape
    first = int(work[_PLACES + lane])
    own = lane * WIDTH
    total, total_by_u = _summed_along_u(grid, first, own, work)
    total_by_azimuth = in_lanes(0.0)

    cos_m = broadcast(work, _COSINES + lane)
    sin_m = broadcast(work, _SINES + lane)
    cos_before = in_lanes(1.0)
    sin_before = in_lanes(0.0)
    twice_cos_2 = 2.0 * cos_m
    flat = grid.coefficients.flat
    for half_m in range(1, harmonics):
        first += rows * row_length
        if flat[first] == 0 and flat[first + DEGREE * row_length] == 0:
            break
        summed, summed_by_u = _summed_along_u(grid, first, own, work)
        total += summed * cos_m
        total_by_u += summed_by_u * cos_m
        total_by_azimuth -= summed * (2 * half_m * sin_m)
        cos_m, cos_before = twice_cos_2 * cos_m - cos_before, cos_m
        sin_m, sin_before = twice_cos_2 * sin_m - sin_before, sin_m

    values = load(work, _W_VALUES + own)
    store(work, _TERMS + own, total * values)
    store(work, _TERMS_BY_U + own, total_by_u * values)
    store(work, _TERMS_BY_W + own, total * load(work, _W_SLOPES + own))
    store(work, _TERMS_BY_AZIMUTH + own, total_by_azimuth * values)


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

    inverse = 1.0 / radius
    cosine = x * inverse
    sine = y * inverse
    store(work, _COSINES, cosine * cosine - sine * sine)
    store(work, _SINES, 2.0 * cosine * sine)
    for lane in range(WIDTH):
        _store_terms(grid, lane, work)
    potential = totals(load_block(work, _TERMS))
    by_u = totals(load_block(work, _TERMS_BY_U))
    by_w = totals(load_block(work, _TERMS_BY_W))
    by_azimuth = totals(load_block(work, _TERMS_BY_AZIMUTH))

    inward = by_u * u_by_radius
    backward = by_azimuth * inverse
    ax = backward * sine - inward * cosine
    ay = 0.0 - backward * cosine - inward * sine
    return Vector(ax, ay, 0.0 - by_w * w_by_height * side), potential
