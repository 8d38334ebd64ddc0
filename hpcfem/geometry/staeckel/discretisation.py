"""Confocal cells and a mesh on a chart of the orbits, joined by the pair kernels."""

import functools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcfem.elements.block import GROUP, Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.tensor import AxisRule, TensorSpace, product_nodes
from hpcfem.geometry.flattened.cells import DIRECTIONS, Cells
from hpcfem.geometry.flattened.confocal import Confocal
from hpcfem.geometry.staeckel.chart import Chart
from hpcfem.geometry.staeckel.kernels import MOMENTS, Orbits, add_pairs
from hpcfem.geometry.staeckel.orbits import COPIES, coordinate_limits, integrals_of, rotates
from hpcfem.numerics.arrays import Floats, outer_product
from hpcfem.numerics.gauss import gauss

# A checkpoint recognises the prior by its values at these energies.
_SIGNATURE_ENERGIES = -np.geomspace(1e-6, 1, 200)
# Covers rounding in an orbit that turns exactly at a cell's edge.
_EDGE_SLACK = 1e-9

# Costs in nanoseconds. For a group of orbits: that of a node along one axis, and that of forming a column, to which
# each shape function adds one.
_NODE_COST = 130
_COLUMN_COST = 6
# For each orbit: its turning points and weight.
_ORBIT_COST = 800.0


class FunctionOfEnergy(Protocol):
    def __call__(self, energy: Floats, /) -> Floats: ...


@dataclass(frozen=True)
class StaeckelDiscretisation:
    """The DF is prior(E) times a spline on the chart. `nodes` is the size of the Gauss rule along each coordinate."""

    chart: Chart
    prior: FunctionOfEnergy
    tests: TensorSpace
    actions: TensorSpace
    rules: tuple[AxisRule, ...]
    nodes: int = 6

    @functools.cached_property
    def cells(self) -> Cells:
        system = Confocal(self.chart.potential.gap, self.chart.potential.span)
        return Cells(system, self.tests, ("density", *DIRECTIONS, f"flow_{DIRECTIONS[system.flow_axis]}"))

    @property
    def moments(self) -> tuple[str, ...]:
        return self.cells.moments

    @property
    def ingredients(self) -> object:
        return self.chart, self.tests, self.rules, self.nodes, self.prior(_SIGNATURE_ENERGIES)

    @functools.cached_property
    def mask(self) -> VisitationMask:
        """Whole layers of cells, from the least √t₂ to the greatest √t₁ of an element's quadrature nodes."""
        x_rule, y_rule, _ = self.rules
        # Axes: (node in x, node in y), and then (element in x, element in y). Neither radius depends on z.
        inner = self.chart.core * np.sinh(np.maximum(y_rule.nodes - 1, 0) * x_rule.nodes[:, None])
        outer = np.broadcast_to(self.chart.core * np.sinh(x_rule.nodes[:, None]), inner.shape)
        for axis, rule in enumerate((x_rule, y_rule)):
            inner = np.minimum.reduceat(inner, rule.offsets[:-1], axis)
            outer = np.maximum.reduceat(outer, rule.offsets[:-1], axis)
        edges = self.tests.axes[0].edges
        first_layer = np.searchsorted(edges[1:], inner * (1 - _EDGE_SLACK))
        stop_layer = np.searchsorted(edges[:-1], outer * (1 + _EDGE_SLACK))
        z_elements = self.actions.axes[2].elements
        first = np.repeat(first_layer * self._cells_per_layer, z_elements)
        stop = np.repeat(stop_layer * self._cells_per_layer, z_elements)
        return VisitationMask(first.astype(np.int32), stop.astype(np.int32))

    @property
    def _cells_per_layer(self) -> int:
        return math.prod(self.tests.element_shape[1:])

    def costs(self) -> Floats:
        orbits = outer_product(np.diff(rule.offsets) for rule in self.rules)
        layers = (self.mask.stop - self.mask.first) / self._cells_per_layer
        columns = (layers + self.tests.axes[0].degree) * math.prod(self.tests.shape[1:]) * MOMENTS
        along_axes = _NODE_COST * self.nodes * (layers + sum(self.tests.element_shape[1:]))
        per_group = along_axes + columns * (_COLUMN_COST + len(self.actions.local_functions))
        return np.ceil(orbits / GROUP) * per_group + _ORBIT_COST * orbits

    def _orbits(self, elements: range) -> Orbits:
        """The quadrature orbits of a run of elements."""
        potential = self.chart.potential
        offsets, places, shapes = product_nodes(self.rules, elements)
        x, y, z = (rule.nodes[place] for rule, place in zip(self.rules, places, strict=True))
        turning, volumes = self.chart.orbits(x, y, z)
        integrals, _ = integrals_of(potential, turning)
        shapes *= (COPIES * volumes * self.prior(integrals.energy))[:, None]
        limits = coordinate_limits(potential, turning).reshape(len(turning), 6)
        is_rotating = rotates(potential, integrals.second, integrals.third)
        rows = np.column_stack((turning, limits, is_rotating.astype(float)))
        return Orbits(offsets, rows, shapes)

    def add_elements(self, elements: range, block: Block) -> None:
        add_pairs(
            self.chart.potential,
            self.tests.axes,
            np.array(gauss(self.nodes)),
            self._orbits(elements),
            self.actions.first_function(np.arange(elements.start, elements.stop)),
            self.actions.local_functions,
            block,
        )
