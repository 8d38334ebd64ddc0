"""The meshes and quadrature of a smooth model, laid out from a wanted shell width at each radius."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import AxisRule, TensorSpace, axis_rule
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.geometry.sphere.smooth.energy_mesh import EnergyMesh, Prior
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats, flat, subdivide
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.request.settings import Settings

# Lengths here are in the target's arc length, which is about ln r.
_MARGIN = 4.0
_SAMPLES = 600
MOST_SHELLS = 400
# Past the promised radii and a buffer, shells widen and rows soften at these rates.
_WIDENING, _SOFTENING = 0.67, 3.3
# The first shell width for cubic elements at a tolerance of 1e-4.
_FIRST_WIDTH = 0.3
# Steps in s as multiples of the least shell width, and their growth with s: of elements, and of quadrature cells.
_ELEMENT_STEP, _ELEMENT_GROWTH = 1.6, 0.3
_CELL_STEP, _CELL_GROWTH = 0.7, 0.15


def _buffer(tolerance: float) -> float:
    return 1 + max(math.log(1e-4 / tolerance), 0) / 7


@dataclass(frozen=True)
class ShellWidths:
    """`widths` holds the wanted shell width at each of the evenly spaced `arcs`.

    `give` is the softness of a promised row, as a fraction of the tolerance.
    """

    target: SphereTarget
    arcs: Floats
    widths: Floats
    give: float = 1e-3

    @classmethod
    def first(cls, target: SphereTarget, settings: Settings) -> "ShellWidths":
        """Even shells over the promised radii, which widen through a margin on each side."""
        tolerance, mesh = settings.solver.tolerance, settings.mesh
        inner, outer = target.arc_length(target.valid_range)
        # σ_r at a radius holds up everything beyond it, so the mesh runs on until that pressure is negligible.
        beyond = np.linspace(outer, target.total_arc_length - 3, 100)
        x = target.at_arc_length(beyond)
        pressure = target.log_pressure_weight(x) + np.log(target.dispersion_squared(x))
        last = max(beyond[pressure > pressure[0] + math.log(tolerance / 10)][-1], min(outer + _MARGIN, beyond[-1]))
        first, last = (inner - _MARGIN, last) if mesh.radii is None else target.arc_length(np.log(mesh.radii))
        arcs = np.linspace(first, last, _SAMPLES)
        width = min(
            _FIRST_WIDTH * (tolerance / 1e-4) ** (1 / (settings.degree + 2)) * min(settings.degree / 3, 1) ** 1.5, 0.7
        )
        outside = np.maximum(np.maximum(inner - arcs, arcs - outer) - _buffer(tolerance), 0)
        layout = cls(target, arcs, width * (1 + outside * _WIDENING))
        return replace(layout, widths=layout.widths * layout.count / (mesh.shells or min(layout.count, MOST_SHELLS)))

    @property
    def count(self) -> float:
        return float(np.trapezoid(1 / self.widths, self.arcs))

    def edges(self, elements: int | None = None) -> Floats:
        """In ln r."""
        density = 1 / self.widths
        passed = np.append(0, np.cumsum(density[1:] + density[:-1]))
        steps = np.linspace(0, passed[-1], (elements or max(1, math.ceil(self.count - 1e-6))) + 1)
        return self.target.at_arc_length(np.interp(steps, passed, self.arcs))

    def refined(self, x: Floats, factors: Floats) -> "ShellWidths":
        """Narrower by these factors at these radii, and by less and less away from them."""
        places = self.target.arc_length(x)
        distance = np.maximum(np.abs(self.arcs[:, None] - places) - 2 * np.interp(places, self.arcs, self.widths), 0)
        shrink = (factors + (1 - factors) * np.minimum(distance / 2.5, 1)).min(axis=1)
        return replace(self, widths=self.widths * shrink)

    def softness(self, x: Floats, tolerance: float) -> Floats:
        """Rows in the margins give way, so that neither the mesh's ends nor a faint outskirt strains the DF."""
        inner, outer = self.target.arc_length(self.target.valid_range)
        arcs = self.target.arc_length(x)
        outside = np.maximum(np.maximum(inner - arcs, arcs - outer) - _buffer(tolerance), 0)
        return np.minimum(self.give * tolerance * np.exp(_SOFTENING * outside), 0.01)


def _graded(first: float, growth: float, end: float) -> Floats:
    """Points from 0 to at least `end`, with steps of first × (1 + growth × position)."""
    rate = math.log1p(first * growth)
    return np.expm1(rate * np.arange(math.ceil(math.log1p(end * growth) / rate) + 1)) / growth


def _log_cosh(s: Floats) -> Floats:
    return np.logaddexp(s, -s) - math.log(2)


@dataclass(frozen=True)
class _Builder:
    layout: ShellWidths
    prior: Prior
    settings: Settings

    @functools.cached_property
    def _depth(self) -> float:
        """The y of the most radial orbits that matter at any promised radius."""
        target, kappa = self.layout.target, self.prior.kappa
        x = np.linspace(
            target.valid_range[0] - 1, target.at_arc_length(target.arc_length(target.valid_range[1]) + 1), 40
        )
        digits = max(math.log(1e-4 / self.settings.solver.tolerance), 0)
        variance = target.dispersion_squared(x)
        fastest = np.minimum(target.potential(np.exp(x)) + (4 + digits) * variance, target.potential(np.exp(x + 4)))
        fastest = np.minimum(np.maximum(target.potential.inverse(fastest), x + 0.1), self.prior.edge)
        typical = x + np.log(variance * np.maximum(1 - target.beta(x), 1e-8)) / 2
        return float(np.max(circular_orbits(target.potential, kappa, flat(fastest))[1] - typical)) + 2 + digits / 2

    def energy_axis(self) -> tuple[SplineSpace, AxisRule]:
        layout, target, actions = self.layout, self.layout.target, self.settings.mesh.actions
        edges = layout.edges(actions and actions[0])
        space = spline_space(edges, self.settings.degree)
        cells = subdivide(edges, np.full(len(edges) - 1, math.ceil(layout.count / space.elements - 0.3)))
        beyond = layout.arcs[-1] + _graded(layout.widths[-1], 0.5, 12)[1:]
        beyond = np.unique(np.minimum(target.at_arc_length(beyond), self.prior.edge))
        return space, axis_rule(space, *composite_gauss(np.append(cells, beyond), self.settings.orbit_nodes))

    def momentum_axis(self) -> tuple[SplineSpace, AxisRule]:
        """The edges are y = ln cosh s, because even steps in s move the turning points evenly."""
        width, actions, count = self.layout.widths.min(), self.settings.mesh.actions, self.settings.orbit_nodes
        s = _graded(_ELEMENT_STEP * width, _ELEMENT_GROWTH, self._depth + math.log(2))
        if actions:
            s = np.interp(np.linspace(0, len(s) - 1, actions[1] + 1), np.arange(len(s)), s)
        space = spline_space(_log_cosh(s), self.settings.degree)
        wanted = _CELL_STEP * width * (1 + _CELL_GROWTH * s[:-1]) / (self.settings.quadrature.cells_per_shell or 1)
        cells = subdivide(s, np.ceil(np.diff(s) / wanted - 0.2).clip(1).astype(np.int64))
        beyond = s[-1] + _graded(1.3 * wanted[-1], 1 / wanted[-1] / 3, 6)[1:]
        nodes, weights = composite_gauss(_log_cosh(np.append(cells, beyond)), count)
        # Further out the integrand is a plain exponential.
        decay, (tail, tail_weights) = 2 - 2 * self.prior.beta, gauss(count)
        tail_nodes = np.minimum(-np.log(tail[::-1]) / decay, 25)
        tail_weights = tail_weights * np.exp(decay * tail_nodes) / decay
        nodes, weights = np.append(nodes, _log_cosh(beyond[-1]) + tail_nodes), np.append(weights, tail_weights)
        return space, axis_rule(space, nodes, weights)


def discretise(layout: ShellWidths, prior: Prior, settings: Settings) -> SphericalDiscretisation:
    builder, target = _Builder(layout, prior, settings), layout.target
    (x_space, x_rule), (y_space, y_rule) = builder.energy_axis(), builder.momentum_axis()
    return SphericalDiscretisation(
        spline_space(np.exp(layout.edges()), settings.degree),
        EnergyMesh(target.potential, prior, TensorSpace((x_space, y_space))),
        (x_rule, y_rule),
        settings.radial_nodes,
        target.anisotropy if target.constant_beta is None else None,
    )
