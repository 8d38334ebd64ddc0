"""The moment matrix of a cold razor-thin disc. It needs no orbits, only integrals over velocity at each radius."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.tensor import TensorSpace, bundled
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.thin_disc.prior import DehnenPrior
from hpcfem.geometry.thin_disc.velocities import MOMENTS, Panels, Rule, VelocityNodes
from hpcfem.numerics.arrays import Floats, Integers

# Costs in nanoseconds: of an element, and of a node in velocity.
_ELEMENT_COST, _NODE_COST = 1e6, 250


@dataclass(frozen=True)
class ThinDiscDiscretisation:
    """An action element is an interval of x, with every heat. The first and last run on to the prior's ends."""

    prior: DehnenPrior
    space: TensorSpace
    shells: Shells
    rule: Rule
    moments = MOMENTS

    @property
    def actions(self) -> TensorSpace:
        return bundled(self.space.axes)

    @property
    def tests(self) -> TensorSpace:
        return TensorSpace((self.shells.space,))

    @property
    def ingredients(self) -> object:
        return self.prior, self.space, self.tests, self.rule

    @functools.cached_property
    def _panels(self) -> Panels:
        return Panels.at(self.prior, np.log(self.shells.r), self.space.axes[0].edges)

    @functools.cached_property
    def _panels_of_elements(self) -> list[Integers]:
        x_axis, _ = self.space.axes
        elements = np.searchsorted(x_axis.edges[1:-1], self._panels.start, side="right")
        return [np.flatnonzero(elements == element) for element in range(x_axis.elements)]

    @functools.cached_property
    def mask(self) -> VisitationMask:
        """Every shell from the centre out to the last that has a panel in the element."""
        shell_of_radius, _ = self.shells.space.local(self.shells.r)
        shell_of_panel = shell_of_radius[self._panels.owner]
        stop = np.array([shell_of_panel[each].max(initial=0) + 1 for each in self._panels_of_elements], np.int32)
        return VisitationMask(np.zeros_like(stop), stop)

    def costs(self) -> Floats:
        panels = np.array([len(each) for each in self._panels_of_elements])
        return _ELEMENT_COST + _NODE_COST * self.rule.energies * self.rule.angles * self.space.axes[1].elements * panels

    def _panel_moments(self, panels: Panels) -> Floats:
        """The axes are (panel, moment, shape function in x, shape function in heat)."""
        x_axis, heat_axis = self.space.axes
        nodes = VelocityNodes.on(self.prior, panels, heat_axis.edges, self.rule)
        _, x_shapes = x_axis.local(nodes.x)
        heat_shapes = heat_axis.design(self.prior.heat(nodes.x, nodes.y)).reshape(*nodes.y.shape, -1)
        # The shells take a disc's flow as its angular momentum.
        arms = np.exp(panels.log_radius)[:, None, None]
        integrands = nodes.integrands(1.0, arms * self.prior.turn(nodes.x, nodes.y))
        over_angles = np.moveaxis(integrands, 0, -2) @ heat_shapes  # (panel, node in x, moment, shape in heat)
        return np.einsum("pni,pnmj->pmij", x_shapes.reshape(*nodes.y.shape[:2], -1), over_angles)

    def add_elements(self, elements: range, block: Block) -> None:
        _, heat_axis = self.space.axes
        areas = 2 * np.pi * self.shells.r * self.shells.widths
        for element in elements:
            panels = self._panels.chosen(self._panels_of_elements[element])
            if len(panels.owner) == 0:
                continue
            moments = self._panel_moments(panels).reshape(len(panels.owner), -1)
            weighted_tests = sparse.diags_array(areas[panels.owner]) @ self.shells.tests[panels.owner]
            # Axes: (test function and moment, shape function).
            columns = (weighted_tests.T @ moments).reshape(self.tests.size * len(MOMENTS), -1)
            block.add_rows(element * heat_axis.size, columns.T)
