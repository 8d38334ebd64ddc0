"""The action mesh of a smooth model, on which the DF is a prior times a spline.

With Q = E + κL²/2, its coordinates are x, the ln r at which Φ = Q, and y = ln(L_max(Q) / L). Circular orbits lie on
y = 0 and radial ones at y = ∞. A tracer's edge, and the limit of an Osipkov-Merritt DF, are lines of constant x.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.elements.tensor import AxisRule, TensorSpace
from hpcfem.geometry.sphere.orbits import PHASE_VOLUME, Orbits, circular_orbits, empty_orbits, turning_point
from hpcfem.numerics.arrays import Floats, Integers, broadcast, flat
from hpcfem.numerics.jit import kernel
from hpcfem.numerics.piecewise import Piecewise, approximate
from hpcfem.potential.radial import RadialPotential, potential_at

# The table of ln L_max starts from every fourth knot of the potential's, up to this far in x from the edge. Its
# pieces are halved, at most this often, to meet this error.
_KNOT_STRIDE = 4
_LEAST_LAST_PIECE = 0.5
_HALVINGS = 4
_LOG_L_ERROR = 1e-9
# Distances from the edge of the extra knots that resolve a square root there.
_EDGE_GRADING = 0.25 ** np.arange(1, 16)

# The first guess of a pericentre lies this far below the circular orbit in ln r, for each unit of √(1 - L²/L_max²).
_PERICENTRE_SWING = 0.7
# A radial orbit turns at x itself, so the bracket of an apocentre ends a little past it.
_BRACKET_SLACK = 1e-9
# The last element's greatest x is this far inside the edge.
_EDGE_SLACK = 1e-12
# Widens an element's reach by more than the error of its turning points.
_REACH_SLACK = 1e-7


class Prior(NamedTuple):
    """f₀ = exp(log_g(x) + bend(ln L)) L^(-2 beta) for x below `edge`, and zero beyond it."""

    log_g: Piecewise
    bend: Piecewise
    beta: float
    kappa: float
    edge: float

    def log_value(self, x: Floats, log_l: Floats) -> Floats:
        return self.log_g(x) + self.bend(log_l) - 2 * self.beta * log_l


def tabulate_largest_l(potential: RadialPotential, kappa: float, edge: float) -> Piecewise:
    """ln L_max against x."""
    knots = potential.v_circ_squared.knots
    is_usable = (knots >= potential.innermost) & (knots < edge - _LEAST_LAST_PIECE)
    knots = knots[is_usable][::_KNOT_STRIDE]
    if kappa < 0:  # L_max then has a square root at the edge.
        knots = np.append(knots, edge - _EDGE_GRADING)

    def log_largest_l(x: Floats) -> Floats:
        _, log_l = circular_orbits(potential, kappa, flat(x))
        return log_l.reshape(x.shape)

    return approximate(log_largest_l, np.append(knots, edge), absolute=_LOG_L_ERROR, halvings=_HALVINGS)


@kernel
def _orbits(potential: RadialPotential, kappa: float, x: Floats, circular: Floats, log_l: Floats, y: Floats) -> Orbits:
    """The orbits at (x, y), with weights per dx dy and without the prior. `circular` is the ln r of that at y = 0."""
    orbits = empty_orbits(len(x))
    innermost = potential.v_circ_squared.knots[0]
    for n in range(len(x)):
        base, rest, v_circ_squared = potential_at(potential, x[n])
        l_squared = math.exp(2 * log_l[n])
        energy_rest = rest - kappa * l_squared / 2
        energy = (base, energy_rest)
        eccentricity = math.sqrt(1 - math.exp(-2 * y[n]))  # Exact only for a point mass, but it serves for a guess.
        inner_guess = circular[n] - _PERICENTRE_SWING * eccentricity - y[n]
        outer_guess = circular[n] + eccentricity * min(x[n] - circular[n], 1.0)
        inner = turning_point(potential, energy, l_squared, circular[n], innermost, inner_guess)
        outer = turning_point(potential, energy, l_squared, circular[n], x[n] + _BRACKET_SLACK, outer_guess)
        orbits.pericentre[n] = math.exp(inner)
        orbits.apocentre[n] = math.exp(outer)
        orbits.l_squared[n] = l_squared
        orbits.energy_base[n] = base
        orbits.energy_rest[n] = energy_rest
        orbits.weight[n] = PHASE_VOLUME * v_circ_squared * l_squared
    return orbits


@dataclass(frozen=True)
class EnergyMesh:
    """The spline keeps its end values past the mesh, so the last elements of both axes run on to infinity."""

    potential: RadialPotential
    prior: Prior
    space: TensorSpace

    def orbits(self, rules: tuple[AxisRule, AxisRule], i: Integers, j: Integers) -> Orbits:
        x_rule, y_rule = rules
        # Many orbits share each x, and so its circular orbit.
        first = i.min()
        distinct_x = x_rule.nodes[first : i.max() + 1]
        circular, log_largest_l = circular_orbits(self.potential, self.prior.kappa, distinct_x)
        x = x_rule.nodes[i]
        y = y_rule.nodes[j]
        log_l = log_largest_l[i - first] - y
        orbits = _orbits(self.potential, self.prior.kappa, x, circular[i - first], log_l, y)
        orbits.weight[:] *= np.exp(self.prior.log_value(x, log_l))
        return orbits

    def reach(self) -> tuple[Floats, Floats]:
        """The turning points of the orbit with each element's greatest Q and least L, which encloses all its others."""
        x_edges, y_edges = (axis.edges for axis in self.space.axes)
        top = np.append(x_edges[1:-1], self.prior.edge - _EDGE_SLACK)
        circular, log_l_at_top = circular_orbits(self.potential, self.prior.kappa, top)
        _, log_l_at_bottom = circular_orbits(self.potential, self.prior.kappa, x_edges[:-1])

        # Axes: (element in x, element in y).
        log_l = log_l_at_bottom[:, None] - y_edges[1:]
        y = log_l_at_top[:, None] - log_l
        labels = broadcast(top[:, None], circular[:, None], log_l, y)
        orbits = _orbits(self.potential, self.prior.kappa, *map(flat, labels))
        inner = orbits.pericentre.reshape(log_l.shape) * (1 - _REACH_SLACK)
        outer = orbits.apocentre.reshape(log_l.shape) * (1 + _REACH_SLACK)
        # The last elements in y hold radial orbits.
        inner[:, -1] = 0
        outer[:, -1] = np.exp(top + _REACH_SLACK)
        return inner, outer
