"""What the integrator adds up along an orbit, with every point mirrored into the first octant."""

import numpy as np

from hpcfem.elements.splines import SplineSpace, local_coordinate, shape_value
from hpcfem.geometry.orbit_library.folding import in_cylinder, in_sphere
from hpcfem.geometry.orbit_library.shapes import SHAPE_SUMS, shape_terms
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lane_vectors import Vector
from hpcfem.numerics.lanes import WIDTH, Lanes, add_to, in_lanes, load, store
from hpcfem.numerics.piecewise import locate

MOMENTS = (
    "inside",  # The time in an element.
    "drift",  # That time in the first half of an orbit's run, less that in the second.
    "density",
    "radial",
    "azimuthal",
    "polar",
    "radial_azimuthal",
    "radial_polar",
    "azimuthal_polar",
    "flow_radial",
    "flow_azimuthal",
    "flow_polar",
)
# The moments before the density belong to a whole element, and are kept with its first test function.
_ELEMENT_MOMENTS = MOMENTS.index("density")
# A test function's moments fill the lanes twice.
PADDED_MOMENTS = 2 * WIDTH

# The scratch array first holds rows of eight orbits: their moments, their `Polar` coordinates and their shape sums.
_MOMENT_ROWS = 0
_RADIUS = len(MOMENTS) * WIDTH
_AZIMUTH = _RADIUS + WIDTH
_LATITUDE = _AZIMUTH + WIDTH
_SHAPE_ROWS = _LATITUDE + WIDTH
# Then, for one of those orbits: its moments, and the values of its element's splines along each axis.
_OWN_MOMENTS = _SHAPE_ROWS + SHAPE_SUMS * WIDTH
_RADIUS_SPLINES = _OWN_MOMENTS + PADDED_MOMENTS
_AZIMUTH_SPLINES = _RADIUS_SPLINES + WIDTH
_LATITUDE_SPLINES = _AZIMUTH_SPLINES + WIDTH
SCRATCH_SIZE = _LATITUDE_SPLINES + WIDTH

Axes = tuple[SplineSpace, SplineSpace, SplineSpace]


@helper
def _spline_values(space: SplineSpace, coordinate: float, scratch: Floats, at: int) -> int:
    """Return the element that holds a coordinate, and put the values of its splines in `scratch`."""
    element = locate(space.edges, coordinate)
    t = local_coordinate(space, element, coordinate)
    for function in range(space.pieces.shape[1]):
        scratch[at + function] = shape_value(space, element, function, t)
    return element


@helper
def _add_to_cells(axes: Axes, lane: int, cells: Floats, scratch: Floats) -> None:
    """Add one orbit's moments to cells[test function, moment]. Here the lanes hold moments, and not orbits."""
    for moment in range(len(MOMENTS)):
        scratch[_OWN_MOMENTS + moment] = scratch[_MOMENT_ROWS + moment * WIDTH + lane]
    radius_axis, azimuth_axis, latitude_axis = axes
    i = _spline_values(radius_axis, scratch[_RADIUS + lane], scratch, _RADIUS_SPLINES)
    j = _spline_values(azimuth_axis, scratch[_AZIMUTH + lane], scratch, _AZIMUTH_SPLINES)
    k = _spline_values(latitude_axis, scratch[_LATITUDE + lane], scratch, _LATITUDE_SPLINES)
    azimuth_tests = len(azimuth_axis.edges) - 2 + azimuth_axis.pieces.shape[1]
    latitude_tests = len(latitude_axis.edges) - 2 + latitude_axis.pieces.shape[1]
    for moment in range(_ELEMENT_MOMENTS):
        cells[(i * azimuth_tests + j) * latitude_tests + k, moment] += scratch[_OWN_MOMENTS + moment]
        scratch[_OWN_MOMENTS + moment] = 0.0
    low = load(scratch, _OWN_MOMENTS)
    high = load(scratch, _OWN_MOMENTS + WIDTH)
    for a in range(radius_axis.pieces.shape[1]):
        for b in range(azimuth_axis.pieces.shape[1]):
            first = (((i + a) * azimuth_tests + j + b) * latitude_tests + k) * PADDED_MOMENTS
            partial_value = scratch[_RADIUS_SPLINES + a] * scratch[_AZIMUTH_SPLINES + b]
            for c in range(latitude_axis.pieces.shape[1]):
                value = partial_value * scratch[_LATITUDE_SPLINES + c]
                at = first + c * PADDED_MOMENTS
                add_to(cells, at, value * low)
                add_to(cells, at + WIDTH, value * high)


@helper
def add_point(
    axes: Axes,
    orbits: Integers,
    position: Vector,
    velocity: Vector,
    time: Lanes,
    drift_sign: float,
    cells: Floats,
    shapes: Floats,
    scratch: Floats,
) -> None:
    """Add one point of each of eight orbits, weighted by `time`, to shapes[orbit] and, if it has any, cells[orbit]."""
    terms = shape_terms(position, velocity)
    for k in range(SHAPE_SUMS):
        store(scratch, _SHAPE_ROWS + k * WIDTH, time * terms[k])

    r, around, up, radial, azimuthal, polar, sense = in_sphere(in_cylinder(position, velocity))
    moments = (
        in_lanes(1.0),
        in_lanes(drift_sign),
        in_lanes(1.0),
        radial * radial,
        azimuthal * azimuthal,
        polar * polar,
        radial * azimuthal,
        radial * polar,
        azimuthal * polar,
        sense * radial,
        sense * azimuthal,
        sense * polar,
    )
    for k in range(len(MOMENTS)):
        store(scratch, _MOMENT_ROWS + k * WIDTH, time * moments[k])
    store(scratch, _RADIUS, r)
    store(scratch, _AZIMUTH, around)
    store(scratch, _LATITUDE, up)

    for lane in range(WIDTH):
        # The first moment is the time itself, which is zero for a rejected step or a finished orbit.
        if scratch[_MOMENT_ROWS + lane] > 0:
            orbit = np.uint64(orbits[lane])
            for k in range(SHAPE_SUMS):
                shapes[orbit, k] += scratch[_SHAPE_ROWS + k * WIDTH + lane]
            if len(cells) and scratch[_RADIUS + lane] < axes[0].edges[-1]:
                _add_to_cells(axes, lane, cells[orbit], scratch)
