"""The mesh of a fitted DF, and the shells against which its moments are assembled.

The coordinates are those of a smooth model: x is the ln r at which Φ = E, and y = ln(L_circular / L). Lengths in
radius are in the target's arc length, about ln r.
"""

import math

import numpy as np

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import AxisRule, TensorSpace, axis_rule
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.smooth.energy_mesh import EnergyMesh, Prior
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats, subdivide
from hpcfem.numerics.gauss import composite_gauss

DEGREE = 2
# The tracer's density is held between the radii that enclose these fractions of its mass.
_HELD_MASS = (1e-3, 0.995)
# The elements in x cover that range and this much more, as stars at its end have energies above Φ there.
_ENERGY_ELEMENTS = 16
_ENERGY_MARGIN = 1.0
MOMENTUM_SPACE = spline_space([0, 0.25, 0.6, 1.1, 1.7, 2.4, 3.3], DEGREE)
# There are this many shells in the held range. Outside it they widen, and have edges at these distances from it.
_HELD_SHELLS = 54
_SHELL_MARGIN = np.array([0.15, 0.3, 0.5, 0.7, 0.95, 1.2, 1.5, 1.85, 2.25, 2.75, 3.3, 4.0])
# The orbits' quadrature has cells that end at these distances past the last shell in x, and past the mesh in y.
_CELLS_ABOVE = np.array([0.7, 1.5, 2.4, 3.5, 5.0])
_RADIAL_CELLS = np.array([0.7, 1.5, 2.4, 3.4, 4.5, 6.0, 8.0])
# Each element in y is cut into this many cells. Nearly circular orbits cross the fewest shells, and need the most.
_CELLS_IN_MOMENTUM = np.array([3, 1, 1, 1, 1, 1])
# Gauss nodes: along each axis of a cell, and in radius in each shell. The density's rows are then good to about 0.2%.
_ENERGY_NODES = 2
_MOMENTUM_NODES = 4
_RADIAL_NODES = 2


class _OpenMesh(EnergyMesh):
    """A mesh whose first elements in x run on to the centre, since its shells begin further in than it does."""

    def reach(self) -> tuple[Floats, Floats]:
        inner, outer = super().reach()
        inner[0] = 0
        return inner, outer


def held_edges(target: SphereTarget) -> Floats:
    """The ln r of the edges of the shells in which the density is held."""
    inner, outer = target.arc_length(np.log(target.profile.radius_enclosing(_HELD_MASS)))
    return target.at_arc_length(np.linspace(inner, outer, _HELD_SHELLS + 1))


def action_space(target: SphereTarget, held_range: Floats) -> TensorSpace:
    inner, outer = target.arc_length(held_range)
    x_edges = target.at_arc_length(np.linspace(inner, outer + _ENERGY_MARGIN, _ENERGY_ELEMENTS + 1))
    return TensorSpace((spline_space(x_edges, DEGREE), MOMENTUM_SPACE))


def _edges_at(target: SphereTarget, prior: Prior, arcs: Floats) -> Floats:
    """The ln r of these arc lengths, as far as the DF reaches."""
    return np.unique(np.minimum(target.at_arc_length(arcs), prior.edge))


def _energy_rule(target: SphereTarget, prior: Prior, space: SplineSpace, shell_arcs: Floats) -> AxisRule:
    """The cells are the shells. A radial orbit turns at x itself, so its integrals have kinks at their edges."""
    cells = _edges_at(target, prior, np.append(shell_arcs, shell_arcs[-1] + _CELLS_ABOVE))
    return axis_rule(space, *composite_gauss(cells, _ENERGY_NODES))


def _momentum_rule(space: SplineSpace) -> AxisRule:
    """Gauss nodes in s, where y = ln cosh s, because even steps in s move the turning points evenly."""
    edges = np.arccosh(np.exp(space.edges))
    cells = np.append(subdivide(edges, _CELLS_IN_MOMENTUM), edges[-1] + _RADIAL_CELLS)
    s, weights = composite_gauss(cells, _MOMENTUM_NODES)
    return axis_rule(space, np.logaddexp(s, -s) - math.log(2), weights * np.tanh(s))


def discretise(target: SphereTarget, prior: Prior, space: TensorSpace, held: Floats) -> SphericalDiscretisation:
    """For the edges of `held_edges`. Linear test functions keep every shape function's moments positive."""
    arcs = target.arc_length(held)
    shell_arcs = np.concatenate((arcs[0] - _SHELL_MARGIN[::-1], arcs, arcs[-1] + _SHELL_MARGIN))
    x_space, y_space = space.axes
    return SphericalDiscretisation(
        spline_space(np.exp(_edges_at(target, prior, shell_arcs)), 1),
        _OpenMesh(target.potential, prior, space),
        (_energy_rule(target, prior, x_space, shell_arcs), _momentum_rule(y_space)),
        _RADIAL_NODES,
    )
