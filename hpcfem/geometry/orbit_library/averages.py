"""What the integrator adds up along an orbit, with every point mirrored into the first octant."""

from typing import Any

import numpy as np

from hpcfem.elements.splines import SplineSpace, local_coordinate, shape_value
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lanes import WIDTH, in_lanes, load, maximum, sqrt, store, where_positive
from hpcfem.numerics.piecewise import locate

Vector = tuple[Any, Any, Any]
# "inside" is the time in an element, kept with its first test function. "drift" is that in the first half of an
# orbit's run, less that in the second.
MOMENTS = (
    *(
        "inside",
        "drift",
        "density",
        "radial",
        "azimuthal",
        "polar",
        "radial_azimuthal",
        "radial_polar",
        "azimuthal_polar",
    ),
    *("flow_radial", "flow_azimuthal", "flow_polar"),
)
PADDED_MOMENTS = 2 * WIDTH
# An orbit's shape: integrals over time of 1, x², y², z², L², L_x, |L_x|, L_z and |L_z|.
SHAPE_SUMS = 9
_PLACES, _SHAPES, _ROW, _VALUES = (k * WIDTH for k in (len(MOMENTS), len(MOMENTS) + 3, 24, 26))
SCRATCH = _VALUES + 3 * WIDTH


@helper
def _sign(value: Any) -> Any:
    return where_positive(value, in_lanes(1.0), in_lanes(-1.0))


@helper
def _shape_values(space: SplineSpace, coordinate: float, scratch: Floats, at: int) -> int:
    element = locate(space.edges, coordinate)
    t = local_coordinate(space, element, coordinate)
    for function in range(space.pieces.shape[1]):
        scratch[at + function] = shape_value(space, element, function, t)
    return element


@helper
def _spread_over_cells(
    axes: tuple[SplineSpace, SplineSpace, SplineSpace], lane: int, cells: Floats, scratch: Floats
) -> None:
    """Here the lanes hold one orbit's moments."""
    for moment in range(len(MOMENTS)):
        scratch[_ROW + moment] = scratch[moment * WIDTH + lane]
    i = _shape_values(axes[0], scratch[_PLACES + lane], scratch, _VALUES)
    j = _shape_values(axes[1], scratch[_PLACES + WIDTH + lane], scratch, _VALUES + WIDTH)
    k = _shape_values(axes[2], scratch[_PLACES + 2 * WIDTH + lane], scratch, _VALUES + 2 * WIDTH)
    across, up = (len(axes[1].edges) - 2 + axes[1].pieces.shape[1]), (len(axes[2].edges) - 2 + axes[2].pieces.shape[1])
    for moment in range(2):
        cells[(i * across + j) * up + k, moment] += scratch[_ROW + moment]
        scratch[_ROW + moment] = 0.0
    low, high = load(scratch, _ROW), load(scratch, _ROW + WIDTH)
    for a in range(axes[0].pieces.shape[1]):
        for b in range(axes[1].pieces.shape[1]):
            at, weight = (
                (((i + a) * across + j + b) * up + k) * 2 * WIDTH,
                scratch[_VALUES + a] * scratch[_VALUES + WIDTH + b],
            )
            for c in range(axes[2].pieces.shape[1]):
                factor, to = weight * scratch[_VALUES + 2 * WIDTH + c], at + c * 2 * WIDTH
                store(cells, to, load(cells, to) + factor * low)
                store(cells, to + WIDTH, load(cells, to + WIDTH) + factor * high)


@helper
def add_point(
    axes: tuple[SplineSpace, SplineSpace, SplineSpace],
    orbits: Integers,
    place: Vector,
    motion: Vector,
    time: Any,
    sign: float,
    cells: Floats,
    shapes: Floats,
    scratch: Floats,
) -> None:
    (x, y, z), (vx, vy, vz) = place, motion
    lx, ly, lz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    sums = (in_lanes(1.0), x * x, y * y, z * z, lx * lx + ly * ly + lz * lz, lx, lx * _sign(lx), lz, lz * _sign(lz))
    for k in range(SHAPE_SUMS):
        store(scratch, _SHAPES + k * WIDTH, time * sums[k])
    radius, r = sqrt(maximum(x * x + y * y, 1e-200)), sqrt(maximum(x * x + y * y + z * z, 1e-200))
    turn, outward = _sign(x) * _sign(y), (x * vx + y * vy) / radius
    radial, azimuthal, polar = (
        (outward * radius + z * vz) / r,
        turn * lz / radius,
        _sign(z) * (radius * vz - z * outward) / r,
    )
    moments = (
        in_lanes(1.0), in_lanes(sign), in_lanes(1.0),
        radial * radial, azimuthal * azimuthal, polar * polar, radial * azimuthal, radial * polar, azimuthal * polar,
        turn * radial, turn * azimuthal, turn * polar,
    )  # fmt: skip
    for k in range(len(MOMENTS)):
        store(scratch, k * WIDTH, time * moments[k])
    store(scratch, _PLACES, r)
    store(scratch, _PLACES + WIDTH, y * _sign(y) / (radius + x * _sign(x)))
    store(scratch, _PLACES + 2 * WIDTH, z * _sign(z) / (r + radius))
    for lane in range(WIDTH):
        if scratch[lane] > 0:
            orbit = np.uint64(orbits[lane])
            for k in range(SHAPE_SUMS):
                shapes[orbit, k] += scratch[_SHAPES + k * WIDTH + lane]
            if len(cells) and scratch[_PLACES + lane] < axes[0].edges[-1]:
                _spread_over_cells(axes, lane, cells[orbit], scratch)
