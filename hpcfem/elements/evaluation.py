"""The kernels that sum a tensor-product spline at points."""

import numpy as np

from hpcfem.elements.splines import SplineSpace, local_coordinate, shape_value
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.piecewise import locate


@kernel
def contract(coefficients: Floats, first: Integers, offsets: Integers, shapes: Floats, last_shapes: Floats) -> Floats:
    """For each point n: Σ_ij coefficients[first[n] + offsets[i] + j] × shapes[n, i] × last_shapes[n, j]."""
    values = np.zeros(len(first))
    for point in range(len(first)):
        for i in range(len(offsets)):
            start = np.uint64(first[point] + offsets[i])
            total = 0.0
            for j in range(last_shapes.shape[1]):
                total += coefficients[start + np.uint64(j)] * last_shapes[point, j]
            values[point] += total * shapes[point, i]
    return values


@kernel
def evaluate_volume(axes: tuple[SplineSpace, ...], coefficients: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
    """A spline of three axes at each point.

    Points that follow each other often share x and y, and then share the sum over those two axes as well.
    """
    x_axis, y_axis, z_axis = axes
    values = np.zeros(len(x))
    plane = np.empty(_size(y_axis) * _size(z_axis))
    line = np.empty(_size(z_axis))
    for n in range(len(x)):
        is_new_plane = n == 0 or x[n] != x[n - 1]
        if is_new_plane:
            _sum_rows(x_axis, x[n], coefficients, plane)
        if is_new_plane or y[n] != y[n - 1]:
            _sum_rows(y_axis, y[n], plane, line)
        element = locate(z_axis.edges, z[n])
        t = local_coordinate(z_axis, element, z[n])
        for function in range(z_axis.pieces.shape[1]):
            values[n] += line[element + function] * shape_value(z_axis, element, function, t)
    return values


@helper
def _size(space: SplineSpace) -> int:
    """`space.size`, since kernels cannot read properties."""
    return len(space.edges) - 2 + space.pieces.shape[1]


@helper
def _sum_rows(space: SplineSpace, x: float, rows: Floats, total: Floats) -> None:
    """Fill `total` with Σ_j B_j(x) × row j. The rows lie end to end, each as long as `total`."""
    element = locate(space.edges, x)
    t = local_coordinate(space, element, x)
    total[:] = 0.0
    for function in range(space.pieces.shape[1]):
        shape = shape_value(space, element, function, t)
        row = rows[(element + function) * len(total) :]
        for k in range(len(total)):
            total[k] += shape * row[k]
