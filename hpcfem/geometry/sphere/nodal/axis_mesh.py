"""The action mesh of Jalali & Tremaine, in semi-major axis a = (r_a + r_p)/2 and eccentricity e = (r_a - r_p)/2a."""

from dataclasses import dataclass

import numpy as np

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import AxisRule, TensorSpace, axis_rule
from hpcfem.geometry.sphere.orbits import Orbits, from_axis_and_eccentricity
from hpcfem.numerics.arrays import Floats, Integers, flat, subdivide
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.radial import RadialPotential

# An element may be wider than a whole number of shells by this share of one, before it gets another cell.
_SPARE_WIDTH = 0.3


def inset_nodes(elements: int) -> Floats:
    """The nodes of a mesh on [0, 1]: the middles of elements + 1 equal cells."""
    return (np.arange(elements + 1) + 0.5) / (elements + 1)


def log_spaced(radii: tuple[float, float], fractions: Floats) -> Floats:
    """The radii at these fractions of the way, in ln r, from one radius to another."""
    inner, outer = radii
    return inner * (outer / inner) ** fractions


@dataclass(frozen=True)
class AxisMesh:
    """A spline space over (a, e)."""

    potential: RadialPotential
    space: TensorSpace

    def orbits_at(self, a: Floats, e: Floats) -> Orbits:
        return from_axis_and_eccentricity(self.potential, flat(a), flat(e))

    def orbits(self, rules: tuple[AxisRule, AxisRule], i: Integers, j: Integers) -> Orbits:
        a_rule, e_rule = rules
        return self.orbits_at(a_rule.nodes[i], e_rule.nodes[j])

    def reach(self) -> tuple[Floats, Floats]:
        a, e = (axis.edges for axis in self.space.axes)
        return np.outer(a[:-1], 1 - e[1:]), np.outer(a[1:], 1 + e[1:])

    def rules(self, count: int, shell_width: float) -> tuple[AxisRule, AxisRule]:
        """Gauss rules on cells across which ln r_p and ln r_a move by no more than about `shell_width`."""
        a, e = self.space.axes
        a_rule = _cell_rule(a, np.log(a.edges), count, shell_width)
        e_rule = _cell_rule(e, -np.log1p(-e.edges), count, shell_width)
        return a_rule, e_rule


def _cell_rule(space: SplineSpace, log_radii: Floats, count: int, shell_width: float) -> AxisRule:
    """`count` Gauss nodes a cell. `log_radii` says how far a turning point has moved at each edge of the space."""
    cells = np.maximum(np.ceil(np.diff(log_radii) / shell_width - _SPARE_WIDTH), 1).astype(np.int64)
    return axis_rule(space, *composite_gauss(subdivide(space.edges, cells), count))


def element_mesh(
    potential: RadialPotential, axes: tuple[float, float], elements: tuple[int, int], degree: int
) -> AxisMesh:
    """A mesh with this many elements in a and in e, whose nodes are even in ln a within `axes`, and in e."""
    a_elements, e_elements = elements
    a = log_spaced(axes, inset_nodes(a_elements))
    e = inset_nodes(e_elements)
    return AxisMesh(potential, TensorSpace((spline_space(a, degree), spline_space(e, degree))))


def orbit_library(
    potential: RadialPotential, axes: tuple[float, float], elements: tuple[int, int]
) -> tuple[AxisMesh, tuple[AxisRule, AxisRule]]:
    """Schwarzschild's library: a cell of degree 0 around each node of `element_mesh`, with one orbit at that node."""
    a_elements, e_elements = elements
    a = spline_space(log_spaced(axes, np.linspace(0, 1, a_elements + 2)), 0)
    e = spline_space(np.linspace(0, 1, e_elements + 2), 0)
    a_rule = axis_rule(a, log_spaced(axes, inset_nodes(a_elements)), np.diff(a.edges))
    e_rule = axis_rule(e, inset_nodes(e_elements), np.diff(e.edges))
    return AxisMesh(potential, TensorSpace((a, e))), (a_rule, e_rule)
