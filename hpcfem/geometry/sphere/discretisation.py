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
from hpcfem.numerics.arrays import Floats, Function, Integers
from hpcfem.potential.radial import RadialPotential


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
        return ("density", "radial", "tangential") + (() if self.beta is None else ("beta_radial",))

    @functools.cached_property
    def mask(self) -> VisitationMask:
        inner, outer = self.mesh.reach()
        # The slack covers rounding in an orbit that turns exactly at a shell's edge.
        first = np.searchsorted(self.shells.edges[1:], inner.ravel() * (1 - 1e-12))
        stop = np.searchsorted(self.shells.edges[:-1], outer.ravel() * (1 + 1e-12))
        return VisitationMask(first.astype(np.int32), stop.astype(np.int32))

    @functools.cached_property
    def panels(self) -> Panels:
        return build_panels(self.shells, self.mesh.potential, self.beta, self.radial_nodes)

    @property
    def ingredients(self) -> object:
        return self.shells, self.mesh, self.rules, self.panels

    def costs(self) -> Floats:
        orbits = np.outer(*(np.diff(rule.offsets) for rule in self.rules)).ravel()
        panels_before = np.searchsorted(self.panels.shell, np.arange(self.shells.elements + 1))
        panels = panels_before[self.mask.stop] - panels_before[self.mask.first]
        # Fitted to timings, and checked by scripts/benchmark_ranks.py. Panels near turning points cost more.
        inner, outer = (radii.ravel() for radii in self.mesh.reach())
        turning = 3 * ((inner > self.shells.edges[0]) * 1 + (outer < self.shells.edges[-1]))
        per_panel = 26 * self.radial_nodes + 10 * (self.shells.degree + 1) ** 2
        return (
            np.ceil(orbits / GROUP) * (2160 + per_panel * (panels + 1.8 * np.minimum(panels, turning))) + 7.0 * panels
        )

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
