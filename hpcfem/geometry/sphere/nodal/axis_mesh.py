"""The action mesh of Jalali & Tremaine, in semi-major axis a = (r_a + r_p)/2 and eccentricity e = (r_a - r_p)/2a."""

from dataclasses import dataclass

import numpy as np

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import AxisRule, TensorSpace, axis_rule
from hpcfem.geometry.sphere.orbits import Orbits, from_axis_and_eccentricity
from hpcfem.numerics.arrays import Floats, Integers, flat, subdivide
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.radial import RadialPotential


def inset_nodes(elements: int) -> Floats:
    """The nodes of a mesh on [0, 1]: the middles of elements + 1 equal cells."""
    return (np.arange(elements + 1) + 0.5) / (elements + 1)


def log_spaced(radii: tuple[float, float], fractions: Floats) -> Floats:
    return radii[0] * (radii[1] / radii[0]) ** fractions


@dataclass(frozen=True)
class AxisMesh:
    potential: RadialPotential
    space: TensorSpace

    def orbits_at(self, a: Floats, e: Floats) -> Orbits:
        return Orbits(*from_axis_and_eccentricity(self.potential, flat(a), flat(e)))

    def orbits(self, rules: tuple[AxisRule, AxisRule], i: Integers, j: Integers) -> Orbits:
        return self.orbits_at(rules[0].nodes[i], rules[1].nodes[j])

    def reach(self) -> tuple[Floats, Floats]:
        a, e = (axis.edges for axis in self.space.axes)
        return np.outer(a[:-1], 1 - e[1:]), np.outer(a[1:], 1 + e[1:])

    def rules(self, count: int, shell_width: float) -> tuple[AxisRule, AxisRule]:
        """Gauss rules on cells across which ln r_p and ln r_a move by no more than about `shell_width`."""
        a, e = self.space.axes
        return _cell_rule(a, np.log(a.edges), count, shell_width), _cell_rule(
            e, -np.log1p(-e.edges), count, shell_width
        )


def _cell_rule(space: SplineSpace, log_radii: Floats, count: int, shell_width: float) -> AxisRule:
    cells = np.maximum(np.ceil(np.diff(log_radii) / shell_width - 0.3), 1).astype(np.int64)
    return axis_rule(space, *composite_gauss(subdivide(space.edges, cells), count))


def element_mesh(
    potential: RadialPotential, axes: tuple[float, float], elements: tuple[int, int], degree: int
) -> AxisMesh:
    a, e = log_spaced(axes, inset_nodes(elements[0])), inset_nodes(elements[1])
    return AxisMesh(potential, TensorSpace((spline_space(a, degree), spline_space(e, degree))))


def orbit_library(
    potential: RadialPotential, axes: tuple[float, float], elements: tuple[int, int]
) -> tuple[AxisMesh, tuple[AxisRule, AxisRule]]:
    """Schwarzschild's library: a cell of degree 0 around each node of `element_mesh`, with one orbit at that node."""
    a = spline_space(log_spaced(axes, np.linspace(0, 1, elements[0] + 2)), 0)
    e = spline_space(np.linspace(0, 1, elements[1] + 2), 0)
    a_rule = axis_rule(a, log_spaced(axes, inset_nodes(elements[0])), np.diff(a.edges))
    e_rule = axis_rule(e, inset_nodes(elements[1]), np.diff(e.edges))
    return AxisMesh(potential, TensorSpace((a, e))), (a_rule, e_rule)
