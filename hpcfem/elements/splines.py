"""B-splines of any degree on one axis. They are non-negative and sum to one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hpcfem.numerics.arrays import Floats, Integers, flat
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.piecewise import RUN, locate_run


class SplineSpace(NamedTuple):
    """Element i lies between edges i and i + 1, and carries the functions i to i + degree.

    pieces[i, j, k] is the coefficient of tᵏ in the element's j-th function, with t from -1 to 1 across the element.
    Past the mesh the functions keep their end values.
    """

    edges: Floats
    pieces: Floats

    @property
    def degree(self) -> int:
        return self.pieces.shape[1] - 1

    @property
    def elements(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        return self.elements + self.degree

    @property
    def centres(self) -> Floats:
        """The point that each function stands for: cell middles at degree 0, nodes at 1, Greville points above."""
        if self.degree == 0:
            return (self.edges[:-1] + self.edges[1:]) / 2
        knots = np.pad(self.edges, self.degree - 1, mode="edge")
        return np.lib.stride_tricks.sliding_window_view(knots, self.degree).mean(axis=1)

    def local(self, x: ArrayLike, derivative: bool = False) -> tuple[Integers, Floats]:
        """For each point: its element, and the values or slopes of that element's functions."""
        return _local(self, flat(x), derivative)

    def design(self, x: ArrayLike, derivative: bool = False) -> Floats:
        """Every function at every point, as a dense (points × functions) matrix."""
        element, values = self.local(x, derivative)
        matrix = np.zeros((len(element), self.size))
        np.put_along_axis(matrix, element[:, None] + np.arange(self.degree + 1), values, axis=1)
        return matrix

    def sparse_design(self, x: ArrayLike, derivative: bool = False) -> sparse.csr_array:
        """Every function, or its slope, at every point, as a sparse (points × functions) matrix."""
        element, values = self.local(x, derivative)
        columns = element[:, None] + np.arange(self.degree + 1)
        return sparse_rows(values, columns, self.size)


def sparse_rows(values: Floats, columns: Integers, width: int) -> sparse.csr_array:
    """The matrix of `width` columns whose row i holds values[i, k] in column columns[i, k]."""
    rows, entries_per_row = values.shape
    pointers = np.arange(rows + 1) * entries_per_row
    return sparse.csr_array((values.ravel(), columns.ravel(), pointers), shape=(rows, width))


def spline_space(edges: ArrayLike, degree: int) -> SplineSpace:
    """The smoothest splines of a degree on a mesh, by the Cox-de Boor recurrence on each element's polynomials."""
    edges = flat(edges)
    knots = np.pad(edges, degree, mode="edge")
    # The place of each element's left edge among the knots.
    left_knot = degree + np.arange(len(edges) - 1)
    middle = (edges[1:] + edges[:-1]) / 2
    half_width = np.diff(edges) / 2
    # Axes: (element, function, power of t), where x = middle + half_width × t.
    pieces = np.zeros((len(left_knot), degree + 1, degree + 1))
    pieces[:, 0, 0] = 1
    for order in range(1, degree + 1):
        previous = pieces
        pieces = np.zeros_like(previous)
        for j in range(order):
            # A spline gives the share (x - start) / (end - start) to one of the next order, and the rest to another.
            spline = previous[:, j]
            start = knots[left_knot + j + 1 - order]
            end = knots[left_knot + j + 1]
            times_t = np.roll(spline, 1, axis=1)
            rising = spline * (middle - start)[:, None] + times_t * half_width[:, None]
            rising /= (end - start)[:, None]
            pieces[:, j + 1] += rising
            pieces[:, j] += spline - rising
    return SplineSpace(edges, pieces)


def level_at_start(space: SplineSpace) -> SplineSpace:
    """The space for an even function: the first spline is added to the second, so that all start with no slope."""
    pieces = space.pieces.copy()
    if space.degree > 1:
        pieces[0, 1] += pieces[0, 0]
        pieces[0, 0] = 0
    return SplineSpace(space.edges, pieces)


@helper
def local_coordinate(space: SplineSpace, element: int, x: float) -> float:
    """t, which runs from -1 to 1 across the element and keeps those values outside it."""
    left = space.edges[element]
    right = space.edges[element + 1]
    return min(max(2 * (x - left) / (right - left) - 1, -1.0), 1.0)


@helper
def shape_value(space: SplineSpace, element: int, function: int, t: float) -> float:
    """One of an element's functions at t, by Horner's rule."""
    total = 0.0
    for power in range(space.pieces.shape[2] - 1, -1, -1):
        total = total * t + space.pieces[np.uint64(element), np.uint64(function), np.uint64(power)]
    return max(total, 0.0)  # Rounding must not break the sign on which f ≥ 0 rests.


@kernel
def _local(space: SplineSpace, x: Floats, derivative: bool) -> tuple[Integers, Floats]:
    count = space.pieces.shape[1]
    elements = np.empty(len(x), np.uint64)
    values = np.zeros((len(x), count))
    t = np.empty(len(x))
    for start in range(0, len(x), RUN):
        run = slice(start, start + RUN)
        locate_run(space.edges, x[run], elements[run], t[run])
    for i in range(len(x)):
        element = elements[i]
        for function in range(count):
            if not derivative:
                values[i, function] = shape_value(space, element, function, t[i])
            elif space.edges[0] <= x[i] <= space.edges[-1]:
                slope = 0.0
                for power in range(count - 1, 0, -1):
                    slope = slope * t[i] + power * space.pieces[element, function, power]
                width = space.edges[np.int64(element) + 1] - space.edges[element]
                values[i, function] = 2 * slope / width
    return elements.view(np.int64), values
