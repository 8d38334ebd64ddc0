"""The action mesh of a smooth model, on which the DF is a prior times a spline.

With Q = E + κL²/2, its coordinates are x, the ln r at which Φ = Q, and y = ln(L_max(Q) / L). Circular orbits lie on
y = 0 and radial ones at y = ∞. A tracer's edge, and the limit of an Osipkov-Merritt DF, are lines of constant x.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.elements.tensor import AxisRule, TensorSpace
from hpcfem.geometry.sphere.orbits import PHASE_VOLUME, Orbits, circular_orbits, turning_point
from hpcfem.numerics.arrays import Floats, Integers, flat
from hpcfem.numerics.jit import kernel
from hpcfem.numerics.piecewise import Piecewise, approximate
from hpcfem.potential.radial import RadialPotential, potential_at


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
    knots = potential.v_circ_squared.knots[potential.v_circ_squared.knots >= potential.innermost]
    knots = np.append(knots[knots < edge - 0.5][::4], edge)
    if kappa < 0:  # L_max then has a square root at the edge.
        knots = np.concatenate((knots[:-1], edge - 0.25 ** np.arange(1, 16), [edge]))
    return approximate(
        lambda x: circular_orbits(potential, kappa, flat(x))[1].reshape(x.shape), knots, absolute=1e-9, halvings=4
    )


@kernel
def _orbits(potential: RadialPotential, kappa: float, x: Floats, circular: Floats, log_l: Floats, y: Floats) -> tuple:
    """The fields of `Orbits`, with the weight taken per dx dy and without the prior."""
    count = len(x)
    pericentre, apocentre, l_squared = np.empty(count), np.empty(count), np.empty(count)
    energy_base, energy_rest, weight = np.empty(count), np.empty(count), np.empty(count)
    for n in range(count):
        base, rest, pull = potential_at(potential, x[n])
        l_squared[n] = math.exp(2 * log_l[n])
        energy = (base, rest - kappa * l_squared[n] / 2)
        swing = math.sqrt(1 - math.exp(-2 * y[n]))
        inner, outer = circular[n] - 0.7 * swing - y[n], circular[n] + swing * min(x[n] - circular[n], 1.0)
        near = turning_point(potential, energy, l_squared[n], circular[n], potential.v_circ_squared.knots[0], inner)
        far = turning_point(potential, energy, l_squared[n], circular[n], x[n] + 1e-9, outer)
        pericentre[n], apocentre[n] = math.exp(near), math.exp(far)
        energy_base[n], energy_rest[n] = energy
        weight[n] = PHASE_VOLUME * pull * l_squared[n]
    return pericentre, apocentre, l_squared, energy_base, energy_rest, weight


@dataclass(frozen=True)
class EnergyMesh:
    """The spline keeps its end values past the mesh, so the last elements of both axes run on to infinity."""

    potential: RadialPotential
    prior: Prior
    space: TensorSpace

    def orbits(self, rules: tuple[AxisRule, AxisRule], i: Integers, j: Integers) -> Orbits:
        first = i.min()
        nodes = rules[0].nodes[first : i.max() + 1]
        circular, largest = circular_orbits(self.potential, self.prior.kappa, nodes)
        x, y = nodes[i - first], rules[1].nodes[j]
        log_l = largest[i - first] - y
        orbits = Orbits(*_orbits(self.potential, self.prior.kappa, x, circular[i - first], log_l, y))
        orbits.weight[:] *= np.exp(self.prior.log_value(x, log_l))
        return orbits

    def reach(self) -> tuple[Floats, Floats]:
        """The orbit with an element's greatest Q and least L encloses all its others."""
        x, y = (axis.edges for axis in self.space.axes)
        top = np.append(x[1:-1], self.prior.edge - 1e-12)
        circular, largest = circular_orbits(self.potential, self.prior.kappa, top)
        log_l = circular_orbits(self.potential, self.prior.kappa, x[:-1])[1][:, None] - y[1:]
        columns = (top[:, None], circular[:, None], log_l, largest[:, None] - log_l)
        inner, outer, *_ = _orbits(self.potential, self.prior.kappa, *map(flat, np.broadcast_arrays(*columns)))
        inner, outer = inner.reshape(log_l.shape) * (1 - 1e-7), outer.reshape(log_l.shape) * (1 + 1e-7)
        inner[:, -1], outer[:, -1] = 0, np.exp(top + 1e-7)
        return inner, outer
