"""Confocal cells and a mesh on a chart of the orbits, joined by the pair kernels."""

import functools
import math
from dataclasses import dataclass
from typing import Any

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


@dataclass(frozen=True)
class StaeckelDiscretisation:
    """The DF is prior(E) times a spline on the chart."""

    chart: Chart
    prior: Any
    tests: TensorSpace
    actions: TensorSpace
    rules: tuple[AxisRule, ...]
    nodes: int = 6

    @functools.cached_property
    def cells(self) -> Cells:
        system = Confocal(*self.chart.potential[:2])
        return Cells(system, self.tests, ("density", *DIRECTIONS, f"flow_{DIRECTIONS[system.flow_axis]}"))

    @property
    def moments(self) -> tuple[str, ...]:
        return self.cells.moments

    @property
    def ingredients(self) -> object:
        return self.chart, self.tests, self.rules, self.nodes, self.prior(-np.geomspace(1e-6, 1, 200))

    @functools.cached_property
    def mask(self) -> VisitationMask:
        """Whole layers of cells, from the least √t₂ to the greatest √t₁ of an element's quadrature nodes."""
        x, y = (rule.nodes for rule in self.rules[:2])
        inner, outer = (self.chart.core * np.sinh(share * x[:, None]) for share in (np.maximum(y - 1, 0), 1 + 0 * y))
        for axis, rule in enumerate(self.rules[:2]):
            inner, outer = (
                np.minimum.reduceat(inner, rule.offsets[:-1], axis),
                np.maximum.reduceat(outer, rule.offsets[:-1], axis),
            )
        edges, layer = self.tests.axes[0].edges, math.prod(self.tests.element_shape[1:])
        ends = np.searchsorted(edges[1:], inner * (1 - 1e-9)), np.searchsorted(edges[:-1], outer * (1 + 1e-9))
        return VisitationMask(*(np.repeat(end * layer, self.actions.axes[2].elements).astype(np.int32) for end in ends))

    def costs(self) -> Floats:
        orbits = outer_product(np.diff(rule.offsets) for rule in self.rules)
        layers = (self.mask.stop - self.mask.first) / math.prod(self.tests.element_shape[1:])
        columns = (layers + self.tests.axes[0].degree) * math.prod(self.tests.shape[1:]) * MOMENTS
        along_axes = 130 * self.nodes * (layers + sum(self.tests.element_shape[1:]))
        return (
            np.ceil(orbits / GROUP) * (along_axes + columns * (6 + len(self.actions.local_functions))) + 800.0 * orbits
        )

    def add_elements(self, elements: range, block: Block) -> None:
        potential = self.chart.potential
        offsets, places, shapes = product_nodes(self.rules, elements)
        turning, volumes = self.chart.orbits(
            *(rule.nodes[place] for rule, place in zip(self.rules, places, strict=True))
        )
        shapes *= (COPIES * volumes * self.prior(integrals_of(potential, turning)[0].energy))[:, None]
        limits = coordinate_limits(potential, turning).reshape(-1, 6)
        rows = np.column_stack((turning, limits, rotates(potential, turning[:, 1], turning[:, 2])))
        first_rows = self.actions.first_function(np.arange(elements.start, elements.stop))
        rule = np.array(gauss(self.nodes))
        add_pairs(
            potential,
            self.tests.axes,
            rule,
            Orbits(offsets, rows, shapes),
            first_rows,
            self.actions.local_functions,
            block,
        )
