"""Adding the moments of an orbit's points to the test functions of the cells."""

from typing import NamedTuple

import numpy as np

from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.orbit_library.folding import in_cylinder, in_sphere, sign
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lane_vectors import Vector, store_transposed
from hpcfem.numerics.lanes import WIDTH, Lanes, add_to, broadcast, in_lanes, load, store

# The first few are all that most rows need, and an axisymmetric model has only the first six.
MOMENTS = (
    "density",
    "radial",
    "azimuthal",
    "polar",
    "flow_azimuthal",
    "radial_polar",
    "radial_azimuthal",
    "azimuthal_polar",
    "flow_radial",
    "flow_polar",
)
# These follow, for a model whose long-axis tubes turn too.
FLOWS_ABOUT_X = ("flow_radial_about_x", "flow_azimuthal_about_x", "flow_polar_about_x")
AXISYMMETRIC_MOMENTS = MOMENTS[: MOMENTS.index("radial_azimuthal")]
# The points that a step adds. It crosses more of a disc's thin cells than of any others.
_POINTS, _DISC_POINTS = 2, 4

# The scratch array holds rows of eight orbits: their moments, their coordinates, and the elements where they last were.
_MOMENT_ROWS = 0
_COORDINATES = 2 * WIDTH * WIDTH
_ELEMENTS = _COORDINATES + 3 * WIDTH
# Then a row for each orbit: its moments, and the values of its element's splines along each axis.
_OWN_MOMENTS = _ELEMENTS + 3 * WIDTH
_SPLINES = _OWN_MOMENTS + 2 * WIDTH * WIDTH
SCRATCH_SIZE = _SPLINES + 3 * WIDTH * WIDTH


class Bins(NamedTuple):
    """The three axes of the cells as a kernel reads them. Shorter axes are padded.

    pieces[axis, element, k] holds the coefficients of tᵏ in the element's splines, side by side in the lanes.
    `points` is the number that each step of an orbit adds. Polar cells are those of (x, y × y_stretch, z × z_stretch).
    """

    edges: Floats
    pieces: Floats
    degrees: Integers
    elements: Integers
    is_cylindrical: bool
    points: int
    y_stretch: float = 1.0
    z_stretch: float = 1.0

    @classmethod
    def of(cls, cells: Cells) -> "Bins":
        axes = cells.space.axes
        elements = np.array(cells.space.element_shape)
        degrees = np.array([axis.degree for axis in axes])
        edges = np.zeros((3, elements.max() + 1))
        pieces = np.zeros((3, elements.max(), degrees.max() + 1, WIDTH))
        for k, axis in enumerate(axes):
            edges[k, : axis.elements + 1] = axis.edges
            pieces[k, : axis.elements, : axis.degree + 1, : axis.degree + 1] = axis.pieces.transpose(0, 2, 1)
        is_cylindrical = cells.coordinates.is_cylindrical
        points = _DISC_POINTS if is_cylindrical else _POINTS
        middle, short = cells.coordinates.axis_ratios
        return cls(edges, pieces, degrees, elements, is_cylindrical, points, 1 / middle, 1 / short)


# Stands in for the cells when no moments are wanted.
NO_BINS = Bins(
    np.zeros((3, 2)), np.zeros((3, 1, 1, WIDTH)), np.zeros(3, np.int64), np.ones(3, np.int64), False, _POINTS
)


@helper
def _store_splines(bins: Bins, axis: int, lane: int, scratch: Floats) -> None:
    """Find one orbit's element along an axis, by walking from its last, and the values of that element's splines."""
    at = np.uint64(axis * WIDTH + lane)
    coordinate = scratch[np.uint64(_COORDINATES) + at]
    element = int(scratch[np.uint64(_ELEMENTS) + at])
    while element > 0 and coordinate < bins.edges[axis, np.uint64(element)]:
        element -= 1
    while element < bins.elements[axis] - 1 and coordinate >= bins.edges[axis, np.uint64(element + 1)]:
        element += 1
    scratch[np.uint64(_ELEMENTS) + at] = element
    left = bins.edges[axis, np.uint64(element)]
    t = 2 * (coordinate - left) / (bins.edges[axis, np.uint64(element + 1)] - left) - 1
    first = (axis * bins.pieces.shape[1] + element) * bins.pieces.shape[2]
    values = in_lanes(0.0)
    for power in range(bins.degrees[axis], -1, -1):
        values = values * t + load(bins.pieces, (first + power) * WIDTH)
    store(scratch, _SPLINES + (axis * WIDTH + lane) * WIDTH, values)


@helper
def _add_to_cells(bins: Bins, lane: int, orbit: int, cells: Floats, scratch: Floats) -> None:
    """Add one orbit's moments to cells[orbit, test function, moment]. Here the lanes hold moments, and not orbits."""
    _, tests, padded = cells.shape
    low = load(scratch, _OWN_MOMENTS + 2 * WIDTH * lane)
    high = load(scratch, _OWN_MOMENTS + 2 * WIDTH * lane + WIDTH)
    i = int(scratch[_ELEMENTS + lane])
    j = int(scratch[_ELEMENTS + WIDTH + lane])
    k = int(scratch[_ELEMENTS + 2 * WIDTH + lane])
    around_tests = bins.elements[1] + bins.degrees[1]
    up_tests = bins.elements[2] + bins.degrees[2]
    outward_splines = _SPLINES + lane * WIDTH
    around_splines = outward_splines + WIDTH * WIDTH
    up_splines = around_splines + WIDTH * WIDTH
    for a in range(bins.degrees[0] + 1):
        for b in range(bins.degrees[1] + 1):
            first = orbit * tests + ((i + a) * around_tests + j + b) * up_tests + k
            partial_value = broadcast(scratch, outward_splines + a) * broadcast(scratch, around_splines + b)
            for c in range(bins.degrees[2] + 1):
                value = partial_value * broadcast(scratch, up_splines + c)
                add_to(cells, (first + c) * padded, value * low)
                if padded > WIDTH:
                    add_to(cells, (first + c) * padded + WIDTH, value * high)


@helper
def _is_counted(bins: Bins, lane: int, scratch: Floats) -> bool:
    """Whether an orbit's point has any weight, and lies in the cells."""
    is_inside = scratch[_COORDINATES + lane] < bins.edges[0, bins.elements[0]]
    is_below = scratch[_COORDINATES + 2 * WIDTH + lane] <= bins.edges[2, bins.elements[2]]
    return scratch[_MOMENT_ROWS + lane] > 0 and is_inside and is_below


@helper
def add_moments(
    bins: Bins, orbits: Integers, position: Vector, velocity: Vector, time: Lanes, cells: Floats, scratch: Floats
) -> None:
    """Add one point of each of eight orbits, weighted by `time`."""
    point = in_cylinder(position, velocity)
    if not bins.is_cylindrical:
        point = in_sphere(point)
    outward, around, up, radial, azimuthal, polar, sense = point
    if bins.y_stretch != 1 or bins.z_stretch != 1:
        stretched = Vector(position.x, position.y * bins.y_stretch, position.z * bins.z_stretch)
        place = in_sphere(in_cylinder(stretched, velocity))
        outward = place.outward
        around = place.around
        up = place.up
    sense_about_x = sign(position.y) * sign(position.z)
    moments = (
        in_lanes(1.0),
        radial * radial,
        azimuthal * azimuthal,
        polar * polar,
        sense * azimuthal,
        radial * polar,
        radial * azimuthal,
        azimuthal * polar,
        sense * radial,
        sense * polar,
        sense_about_x * radial,
        sense_about_x * azimuthal,
        sense_about_x * polar,
    )
    for k in range(len(moments)):
        store(scratch, _MOMENT_ROWS + k * WIDTH, time * moments[k])
    store(scratch, _COORDINATES, outward)
    store(scratch, _COORDINATES + WIDTH, around)
    store(scratch, _COORDINATES + 2 * WIDTH, up)

    # Everything is stored before anything is read back, which spares the processor a stall on each orbit.
    store_transposed(scratch, _MOMENT_ROWS, _OWN_MOMENTS, 2 * WIDTH)
    store_transposed(scratch, _MOMENT_ROWS + WIDTH * WIDTH, _OWN_MOMENTS + WIDTH, 2 * WIDTH)
    for axis in range(3):
        for lane in range(WIDTH):
            _store_splines(bins, axis, lane, scratch)
    for lane in range(WIDTH):
        if _is_counted(bins, lane, scratch):
            _add_to_cells(bins, lane, orbits[lane], cells, scratch)
