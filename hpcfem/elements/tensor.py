"""Tensor products of spline spaces, and their quadrature. The last axis runs fastest everywhere."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcfem.elements.evaluation import contract, evaluate_volume
from hpcfem.elements.splines import SplineSpace, sparse_rows
from hpcfem.numerics.arrays import Floats, Integers, flat, offsets_of
from hpcfem.numerics.jit import kernel


@dataclass(frozen=True)
class TensorSpace:
    """Every product of one spline from each axis."""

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
        """The first function that each of these elements carries."""
        places = np.unravel_index(elements, self.element_shape)
        return np.asarray(np.ravel_multi_index(places, self.shape))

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
            return evaluate_volume(self.axes, flat(coefficients), *map(flat, points))
        local = [axis.local(x, k == derivative_axis) for k, (axis, x) in enumerate(zip(self.axes, points, strict=True))]
        # The last axis is left to the kernel, as its coefficients lie side by side.
        first, shapes = local[0]
        for axis, (element, values) in zip(self.axes[1:-1], local[1:-1], strict=True):
            first = first * axis.size + element
            shapes = _row_products(shapes, values)
        last_element, last_shapes = local[-1]
        first = first * self.shape[-1] + last_element
        offsets = self.local_functions[:: last_shapes.shape[1]].copy()
        return contract(flat(coefficients), first, offsets, shapes, last_shapes)


@dataclass(frozen=True)
class RepeatedElements(TensorSpace):
    """For assembly in small pieces: element n here is a part of the product's element `owners[n]`. Those ascend."""

    owners: Integers

    def first_function(self, elements: Integers) -> Integers:
        return super().first_function(self.owners[elements])


def _row_products(slow: Floats, fast: Floats) -> Floats:
    """The outer product of each row of `slow` with the same row of `fast`, as one row."""
    products = slow[:, :, None] * fast[:, None, :]
    return products.reshape(len(slow), slow.shape[1] * fast.shape[1])


class AxisRule(NamedTuple):
    """Quadrature along one axis. Element i has the nodes from offsets[i] to offsets[i + 1]."""

    nodes: Floats
    offsets: Integers
    weighted_shapes: Floats


def axis_rule(space: SplineSpace, nodes: Floats, weights: Floats) -> AxisRule:
    """The rule with these ascending nodes. Nodes past an end of the mesh belong to the element there."""
    element, shapes = space.local(nodes)
    counts = np.bincount(element, minlength=space.elements)
    return AxisRule(nodes, offsets_of(counts), shapes * weights[:, None])


class ElementNodes(NamedTuple):
    """The quadrature nodes of a run of elements: node n is at (first.nodes[i[n]], second.nodes[j[n]]).

    shapes[n] is its weight times the element's shape functions.
    """

    offsets: Integers
    i: Integers
    j: Integers
    shapes: Floats


@kernel
def _element_nodes(first: AxisRule, second: AxisRule, start: int, stop: int) -> ElementNodes:
    columns = len(second.offsets) - 1
    offsets = np.zeros(stop - start + 1, np.int64)
    for element in range(start, stop):
        row, column = divmod(element, columns)
        count = (first.offsets[row + 1] - first.offsets[row]) * (second.offsets[column + 1] - second.offsets[column])
        offsets[element - start + 1] = offsets[element - start] + count
    first_functions = first.weighted_shapes.shape[1]
    second_functions = second.weighted_shapes.shape[1]
    node_i = np.empty(offsets[-1], np.int64)
    node_j = np.empty(offsets[-1], np.int64)
    shapes = np.empty((offsets[-1], first_functions * second_functions))
    node = 0
    for element in range(start, stop):
        row, column = divmod(element, columns)
        for j in range(second.offsets[column], second.offsets[column + 1]):
            for i in range(first.offsets[row], first.offsets[row + 1]):
                node_i[node] = i
                node_j[node] = j
                for a in range(first_functions):
                    for b in range(second_functions):
                        function = a * second_functions + b
                        shapes[node, function] = first.weighted_shapes[i, a] * second.weighted_shapes[j, b]
                node += 1
    return ElementNodes(offsets, node_i, node_j, shapes)


def element_nodes(first: AxisRule, second: AxisRule, elements: range) -> ElementNodes:
    """The product rule on a run of elements of a two-dimensional mesh."""
    return _element_nodes(first, second, elements.start, elements.stop)


class ProductNodes(NamedTuple):
    """As `ElementNodes`, in any dimension: along axis k, node n is at rules[k].nodes[indices[k][n]]."""

    offsets: Integers
    indices: list[Integers]
    shapes: Floats


def product_nodes(rules: tuple[AxisRule, ...], elements: range) -> ProductNodes:
    """The product rule on a run of elements of a mesh of any dimension."""
    element_shape = [len(rule.offsets) - 1 for rule in rules]
    # For each axis: every element's place along it, and its number of nodes there.
    places = np.unravel_index(np.arange(elements.start, elements.stop), element_shape)
    counts = [np.diff(rule.offsets)[place] for rule, place in zip(rules, places, strict=True)]
    offsets = offsets_of(np.prod(counts, axis=0))
    # For each node: its element, and its number there, which the loop takes apart from the fastest axis on.
    element = np.repeat(np.arange(len(elements)), np.diff(offsets))
    number = np.arange(offsets[-1]) - offsets[element]
    indices: list[Integers] = []
    shapes = np.ones((offsets[-1], 1))
    for axis in reversed(range(len(rules))):
        rule = rules[axis]
        number, along_axis = np.divmod(number, counts[axis][element])
        first_nodes = rule.offsets[places[axis]]
        index = first_nodes[element] + along_axis
        indices.insert(0, index)
        shapes = _row_products(rule.weighted_shapes[index], shapes)
    return ProductNodes(offsets, indices, shapes)


def bundled(axes: tuple[SplineSpace, ...]) -> TensorSpace:
    """A space that numbers its functions as TensorSpace(axes) does, but whose elements divide only the first axis.

    The other axes become one element that carries all their functions. It serves assembly, and cannot be evaluated.
    """
    count = math.prod(axis.size for axis in axes[1:])
    other_axes = SplineSpace(np.array([0.0, 1.0]), np.zeros((1, count, 1)))
    return TensorSpace((axes[0], other_axes))
