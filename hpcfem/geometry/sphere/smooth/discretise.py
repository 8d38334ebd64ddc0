"""The action mesh and the quadrature that go with a smooth model's shells."""

import math

import numpy as np

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import AxisRule, TensorSpace, axis_rule
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.geometry.sphere.smooth.energy_mesh import EnergyMesh, Prior
from hpcfem.geometry.sphere.smooth.shell_widths import ShellWidths, extra_efolds
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats, flat, subdivide
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.request.settings import Settings

# Steps in s as multiples of the least shell width, and their growth with s: of elements, and of quadrature cells.
_ELEMENT_STEP, _ELEMENT_GROWTH = 1.6, 0.3
_CELL_STEP, _CELL_GROWTH = 0.7, 0.15
# An element gets no further cell for an excess below these fractions of one: in energy, and in angular momentum.
_ENERGY_SLACK, _MOMENTUM_SLACK = 0.3, 0.2
# Past the mesh the quadrature runs on for this far in arc length, in steps that grow at this rate.
_ENERGY_TAIL, _ENERGY_TAIL_GROWTH = 12, 0.5
# And for this far in s, from a step this much wider than the last; and then to at most this much further in y.
_MOMENTUM_TAIL, _TAIL_STEP, _DEEPEST_TAIL = 6, 1.3, 25
# The fastest stars that matter have this many σ² of energy, and reach no more than this many e-folds further out.
_FASTEST_ENERGY, _FARTHEST_REACH = 4, 4
# The mesh in y runs this far past the typical L of those stars.
_DEPTH_MARGIN = 2


def _graded(first: float, growth: float, end: float) -> Floats:
    """Points from 0 to at least `end`, with steps of first × (1 + growth × position)."""
    rate = math.log1p(first * growth)
    return np.expm1(rate * np.arange(math.ceil(math.log1p(end * growth) / rate) + 1)) / growth


def _log_cosh(s: Floats) -> Floats:
    return np.logaddexp(s, -s) - math.log(2)


def _depth(target: SphereTarget, prior: Prior, tolerance: float) -> float:
    """The y of the most radial orbits that matter at any radius in the valid range."""
    potential = target.potential
    inner, outer = target.valid_range
    x = np.linspace(inner - 1, target.at_arc_length(target.arc_length(outer) + 1), 40)
    efolds = extra_efolds(tolerance)
    variance = target.dispersion_squared(x)
    energy = potential(np.exp(x)) + (_FASTEST_ENERGY + efolds) * variance
    energy = np.minimum(energy, potential(np.exp(x + _FARTHEST_REACH)))
    fastest = np.minimum(np.maximum(potential.inverse(energy), x + 0.1), prior.edge)
    _, log_largest_l = circular_orbits(potential, prior.kappa, flat(fastest))
    log_typical_l = x + np.log(variance * np.maximum(1 - target.beta(x), 1e-8)) / 2
    return float(np.max(log_largest_l - log_typical_l)) + _DEPTH_MARGIN + efolds / 2


def _energy_axis(widths: ShellWidths, prior: Prior, settings: Settings) -> tuple[SplineSpace, AxisRule]:
    actions = settings.mesh.actions
    edges = widths.edges(None if actions is None else actions[0])
    space = spline_space(edges, settings.degree)
    cells_per_element = math.ceil(widths.count / space.elements - _ENERGY_SLACK)
    cells = subdivide(edges, np.full(space.elements, cells_per_element))
    tail_arcs = widths.arcs[-1] + _graded(widths.widths[-1], _ENERGY_TAIL_GROWTH, _ENERGY_TAIL)[1:]
    tail = np.unique(np.minimum(widths.target.at_arc_length(tail_arcs), prior.edge))
    return space, axis_rule(space, *composite_gauss(np.append(cells, tail), settings.orbit_nodes))


def _exponential_tail(prior: Prior, count: int) -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to infinity for an integrand that falls as L^(2 - 2β)."""
    decay = 2 - 2 * prior.beta
    steps, weights = gauss(count)
    nodes = np.minimum(-np.log(steps[::-1]) / decay, _DEEPEST_TAIL)
    return nodes, weights * np.exp(decay * nodes) / decay


def _momentum_axis(widths: ShellWidths, prior: Prior, settings: Settings) -> tuple[SplineSpace, AxisRule]:
    """The edges are y = ln cosh s, because even steps in s move the turning points evenly."""
    width = widths.widths.min()
    depth = _depth(widths.target, prior, settings.solver.tolerance)
    s = _graded(_ELEMENT_STEP * width, _ELEMENT_GROWTH, depth + math.log(2))
    if settings.mesh.actions is not None:
        _, elements = settings.mesh.actions
        s = np.interp(np.linspace(0, len(s) - 1, elements + 1), np.arange(len(s)), s)
    space = spline_space(_log_cosh(s), settings.degree)

    cell_widths = _CELL_STEP * width * (1 + _CELL_GROWTH * s[:-1]) / settings.quadrature.cells_per_shell
    cells = subdivide(s, np.ceil(np.diff(s) / cell_widths - _MOMENTUM_SLACK).clip(1).astype(np.int64))
    beyond = s[-1] + _graded(_TAIL_STEP * cell_widths[-1], 1 / cell_widths[-1] / 3, _MOMENTUM_TAIL)[1:]
    nodes, weights = composite_gauss(_log_cosh(np.append(cells, beyond)), settings.orbit_nodes)
    tail_nodes, tail_weights = _exponential_tail(prior, settings.orbit_nodes)
    return space, axis_rule(
        space, np.append(nodes, _log_cosh(beyond[-1]) + tail_nodes), np.append(weights, tail_weights)
    )


def discretise(widths: ShellWidths, prior: Prior, settings: Settings) -> SphericalDiscretisation:
    target = widths.target
    x_space, x_rule = _energy_axis(widths, prior, settings)
    y_space, y_rule = _momentum_axis(widths, prior, settings)
    return SphericalDiscretisation(
        spline_space(np.exp(widths.edges()), settings.degree),
        EnergyMesh(target.potential, prior, TensorSpace((x_space, y_space))),
        (x_rule, y_rule),
        settings.radial_nodes,
        target.varying_beta,
    )
