"""Tensor products of spline spaces, and their quadrature. The last axis runs fastest everywhere."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcfem.elements.splines import SplineSpace, local_coordinate, shape_value, sparse_rows
from hpcfem.numerics.arrays import Floats, Integers, flat, offsets_of
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.piecewise import locate


@dataclass(frozen=True)
class TensorSpace:
    axes: tuple[SplineSpace, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def element_shape(self) -> tuple[int, ...]:
        return tuple(axis.elements for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def local_functions(self) -> Integers:
        """The functions of an element, counted from its first."""
        grid = np.indices([axis.degree + 1 for axis in self.axes]).reshape(len(self.axes), -1)
        return np.asarray(np.ravel_multi_index(tuple(grid), self.shape))

    def first_function(self, elements: Integers) -> Integers:
        return np.asarray(np.ravel_multi_index(np.unravel_index(elements, self.element_shape), self.shape))

    def design(self, points: Floats) -> sparse.csr_array:
        """Every shape function at every point, as a sparse (points × functions) matrix. `points` is (points × axes)."""
        first = np.zeros(len(points), np.int64)
        values = np.ones((len(points), 1))
        for axis, x in zip(self.axes, points.T, strict=True):
            element, axis_values = axis.local(x)
            first = first * axis.size + element
            values = _row_products(values, axis_values)
        return sparse_rows(values, first[:, None] + self.local_functions, self.size)

    def evaluate(self, coefficients: Floats, points: tuple[Floats, ...], derivative_axis: int = -1) -> Floats:
        """The spline, or its slope along one axis, at points given as one vector for each of two or more axes."""
        if len(self.axes) == 3 and derivative_axis < 0:
            return _evaluate_volume(self.axes, flat(coefficients), *map(flat, points))
        local = [axis.local(x, k == derivative_axis) for k, (axis, x) in enumerate(zip(self.axes, points, strict=True))]
        first, shapes = local[0]
        for axis, (element, values) in zip(self.axes[1:-1], local[1:-1], strict=True):
            first, shapes = first * axis.size + element, (shapes[:, :, None] * values[:, None]).reshape(len(first), -1)
        first, (element, last_shapes) = first * self.shape[-1], local[-1]
        offsets = self.local_functions[:: last_shapes.shape[1]].copy()
        return _contract(flat(coefficients), first + element, offsets, shapes, last_shapes)


def _row_products(slow: Floats, fast: Floats) -> Floats:
    """The outer product of each row of `slow` with the same row of `fast`, as one row."""
    products = slow[:, :, None] * fast[:, None, :]
    return products.reshape(len(slow), slow.shape[1] * fast.shape[1])


@kernel
def _contract(coefficients: Floats, first: Integers, offsets: Integers, shapes: Floats, last_shapes: Floats) -> Floats:
    values = np.zeros(len(first))
    for point in range(len(first)):
        for i in range(len(offsets)):
            start, total = np.uint64(first[point] + offsets[i]), 0.0
            for j in range(last_shapes.shape[1]):
                total += coefficients[start + np.uint64(j)] * last_shapes[point, j]
            values[point] += total * shapes[point, i]
    return values


@kernel
def _evaluate_volume(axes: tuple[SplineSpace, ...], coefficients: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
    """Points that follow each other often share x and y, and then share the sum over those two axes as well."""
    first, second, third = axes
    across, along = len(second.edges) - 2 + second.pieces.shape[1], len(third.edges) - 2 + third.pieces.shape[1]
    values, plane, line = np.zeros(len(x)), np.empty(across * along), np.empty(along)
    for n in range(len(x)):
        is_new_plane = n == 0 or x[n] != x[n - 1]
        if is_new_plane:
            _sum_rows(first, x[n], coefficients, plane)
        if is_new_plane or y[n] != y[n - 1]:
            _sum_rows(second, y[n], plane, line)
        element = locate(third.edges, z[n])
        t = local_coordinate(third, element, z[n])
        for function in range(third.pieces.shape[1]):
            values[n] += line[element + function] * shape_value(third, element, function, t)
    return values


@helper
def _sum_rows(space: SplineSpace, x: float, rows: Floats, total: Floats) -> None:
    element = locate(space.edges, x)
    t = local_coordinate(space, element, x)
    total[:] = 0.0
    for function in range(space.pieces.shape[1]):
        shape, row = shape_value(space, element, function, t), rows[(element + function) * len(total) :]
        for k in range(len(total)):
            total[k] += shape * row[k]


class AxisRule(NamedTuple):
    """Quadrature along one axis. Element i has the nodes from offsets[i] to offsets[i + 1]."""

    nodes: Floats
    offsets: Integers
    weighted_shapes: Floats


def axis_rule(space: SplineSpace, nodes: Floats, weights: Floats) -> AxisRule:
    """Sort ascending nodes into elements. Nodes past an end of the mesh belong to the element there."""
    element, shapes = space.local(nodes)
    return AxisRule(nodes, offsets_of(np.bincount(element, minlength=space.elements)), shapes * weights[:, None])


class ElementNodes(NamedTuple):
    """The quadrature nodes of a run of elements: node n is at (first.nodes[i[n]], second.nodes[j[n]]).

    shapes[n] is its weight times the element's shape functions.
    """

    offsets: Integers
    i: Integers
    j: Integers
    shapes: Floats


@kernel
def _element_nodes(first: AxisRule, second: AxisRule, start: int, stop: int) -> tuple:
    columns = len(second.offsets) - 1
    offsets = np.zeros(stop - start + 1, np.int64)
    for element in range(start, stop):
        row, column = divmod(element, columns)
        count = (first.offsets[row + 1] - first.offsets[row]) * (second.offsets[column + 1] - second.offsets[column])
        offsets[element - start + 1] = offsets[element - start] + count
    across, along = first.weighted_shapes.shape[1], second.weighted_shapes.shape[1]
    node_i, node_j = np.empty(offsets[-1], np.int64), np.empty(offsets[-1], np.int64)
    shapes = np.empty((offsets[-1], across * along))
    node = 0
    for element in range(start, stop):
        row, column = divmod(element, columns)
        for j in range(second.offsets[column], second.offsets[column + 1]):
            for i in range(first.offsets[row], first.offsets[row + 1]):
                node_i[node], node_j[node] = i, j
                for a in range(across):
                    for b in range(along):
                        shapes[node, a * along + b] = first.weighted_shapes[i, a] * second.weighted_shapes[j, b]
                node += 1
    return offsets, node_i, node_j, shapes


def element_nodes(first: AxisRule, second: AxisRule, elements: range) -> ElementNodes:
    """The product rule on a run of elements of a two-dimensional mesh."""
    return ElementNodes(*_element_nodes(first, second, elements.start, elements.stop))


def product_nodes(rules: tuple[AxisRule, ...], elements: range) -> tuple[Integers, list[Integers], Floats]:
    """As `element_nodes`, in any dimension: the offsets, each node's place in each rule, and its weighted shapes."""
    places = np.unravel_index(np.arange(elements.start, elements.stop), [len(rule.offsets) - 1 for rule in rules])
    counts = [np.diff(rule.offsets)[place] for rule, place in zip(rules, places, strict=True)]
    offsets = offsets_of(np.prod(counts, axis=0))
    element = np.repeat(np.arange(len(elements)), np.diff(offsets))
    rest, indices, shapes = np.arange(offsets[-1]) - offsets[element], [], np.ones((offsets[-1], 1))
    for rule, place, count in reversed(list(zip(rules, places, counts, strict=True))):
        rest, local = np.divmod(rest, count[element])
        indices.append(rule.offsets[place][element] + local)
        shapes = (rule.weighted_shapes[indices[-1]][:, :, None] * shapes[:, None]).reshape(len(shapes), -1)
    return offsets, indices[::-1], shapes


def bundled(axes: tuple[SplineSpace, ...]) -> TensorSpace:
    """The same functions, numbered alike, for assembly whose elements divide only the first axis."""
    count = math.prod(axis.size for axis in axes[1:])
    return TensorSpace((axes[0], SplineSpace(np.array([0.0, 1.0]), np.zeros((1, count, 1)))))
