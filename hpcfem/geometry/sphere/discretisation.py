"""Shells and an action mesh, joined by the pair kernels."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcfem.elements.block import GROUP, Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import SplineSpace
from hpcfem.elements.tensor import AxisRule, TensorSpace, element_nodes
from hpcfem.geometry.sphere.kernels import add_pairs
from hpcfem.geometry.sphere.orbits import Orbits
from hpcfem.geometry.sphere.panels import Panels, build_panels
from hpcfem.numerics.arrays import Floats, Function, Integers, outer_product
from hpcfem.potential.radial import RadialPotential

# Covers rounding in an orbit that turns exactly at a shell's edge.
_EDGE_SLACK = 1e-12

# Costs in nanoseconds, fitted to timings and checked by scripts/benchmark_ranks.py. For a group of orbits: its fixed
# cost, and in each panel that of a node and that of a pair of a test function and a power.
_GROUP_COST = 2160
_NODE_COST = 26
_TEST_COST = 10
# For an action element, in each panel.
_ELEMENT_COST = 7.0
# About this many panels lie near each turning point, and each costs this many plain panels more.
_PANELS_NEAR_TURN = 3
_TURNING_SURCHARGE = 1.8


class OrbitMesh(Protocol):
    """A mesh over two labels of an orbit."""

    @property
    def potential(self) -> RadialPotential: ...

    @property
    def space(self) -> TensorSpace: ...

    def orbits(self, rules: tuple[AxisRule, AxisRule], i: Integers, j: Integers) -> Orbits:
        """The orbits at node i of the first rule and node j of the second."""

    def reach(self) -> tuple[Floats, Floats]:
        """For each element, radii that bound all its pericentres from below and its apocentres from above."""


@dataclass(frozen=True)
class SphericalDiscretisation:
    """`beta` is given only when it varies with radius, and adds the moment β v_r²."""

    shells: SplineSpace
    mesh: OrbitMesh
    rules: tuple[AxisRule, AxisRule]
    radial_nodes: int
    beta: Function | None = None

    @property
    def actions(self) -> TensorSpace:
        return self.mesh.space

    @property
    def tests(self) -> TensorSpace:
        return TensorSpace((self.shells,))

    @property
    def moments(self) -> tuple[str, ...]:
        if self.beta is None:
            return ("density", "radial", "tangential")
        return ("density", "radial", "tangential", "beta_radial")

    @functools.cached_property
    def mask(self) -> VisitationMask:
        inner, outer = self.mesh.reach()
        first = np.searchsorted(self.shells.edges[1:], inner.ravel() * (1 - _EDGE_SLACK))
        stop = np.searchsorted(self.shells.edges[:-1], outer.ravel() * (1 + _EDGE_SLACK))
        return VisitationMask(first.astype(np.int32), stop.astype(np.int32))

    @functools.cached_property
    def panels(self) -> Panels:
        return build_panels(self.shells, self.mesh.potential, self.beta, self.radial_nodes)

    @property
    def ingredients(self) -> object:
        return self.shells, self.mesh, self.rules, self.panels

    def costs(self) -> Floats:
        orbits = outer_product(np.diff(rule.offsets) for rule in self.rules)
        panels_before = np.searchsorted(self.panels.shell, np.arange(self.shells.elements + 1))
        panels = panels_before[self.mask.stop] - panels_before[self.mask.first]
        inner, outer = self.mesh.reach()
        turns_in_mesh = np.sum([inner > self.shells.edges[0], outer < self.shells.edges[-1]], axis=0).ravel()
        turning_panels = np.minimum(panels, _PANELS_NEAR_TURN * turns_in_mesh)
        per_panel = _NODE_COST * self.radial_nodes + _TEST_COST * (self.shells.degree + 1) ** 2
        per_group = _GROUP_COST + per_panel * (panels + _TURNING_SURCHARGE * turning_panels)
        return np.ceil(orbits / GROUP) * per_group + _ELEMENT_COST * panels

    def add_elements(self, elements: range, block: Block) -> None:
        nodes = element_nodes(*self.rules, elements)
        run = slice(elements.start, elements.stop)
        add_pairs(
            self.panels,
            len(self.moments),
            self.mesh.orbits(self.rules, nodes.i, nodes.j),
            nodes.offsets,
            nodes.shapes,
            (self.mask.stop[run] - self.mask.first[run]).astype(np.int64),
            self.actions.first_function(np.arange(elements.start, elements.stop)),
            self.actions.local_functions,
            block,
        )
