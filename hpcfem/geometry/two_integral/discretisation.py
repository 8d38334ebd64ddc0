"""DFs of E and L_z alone, in any axisymmetric potential.

Such a DF fills the whole zero-velocity curve evenly, so no third integral and no orbit is needed:
d³v = (2π/R) dE dL_z at every point. The mesh has Φ = E at R = core × sinh x, and y = |L_z| / L_circular(E).
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import SplineSpace, local_coordinate, shape_value, spline_space
from hpcfem.elements.tensor import TensorSpace, bundled
from hpcfem.geometry.flattened.cells import DIRECTIONS, Cells
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.gauss import gauss
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.piecewise import Piecewise, locate

MOMENTS = ("density", *DIRECTIONS, "flow_azimuthal")
_DENSITY, _RADIAL, _AZIMUTHAL, _POLAR, _FLOW = range(len(MOMENTS))
_MOMENT_COUNT = len(MOMENTS)
# The last element's integrals run on by these steps in x.
_TAIL = np.array([0.5, 1.2, 2, 3, 4.5, 7])
# The doubles that fit a processor's own cache, with room to spare.
_MOMENTS_AT_ONCE = 400_000

# Costs in nanoseconds: of an element; and at each point and node in x, of the node and of each shape function.
_ELEMENT_COST = 1e5
_NODE_COST = 400
_SHAPE_COST = 3


def odd_axis(axis: SplineSpace) -> SplineSpace:
    """Splines that rise from 0 at L_z = 0 and nowhere exceed the level ones, for a smooth streaming velocity."""
    pieces = spline_space(axis.edges, axis.degree).pieces
    if axis.degree > 0:
        pieces[0, 0] = 0
    return SplineSpace(axis.edges, pieces)


def crowded(start: Floats, end: Floats, peak: Floats, width: float, steps: Floats) -> tuple[Floats, Floats]:
    """The points to which steps from 0 to 1 map, closest within `width` of the peak; and the map's slope.

    The map is peak + width × sinh s, with s even from the interval's start to its end.
    """
    first = np.arcsinh((start - peak) / width)
    last = np.arcsinh((end - peak) / width)
    growth = np.exp(first + (last - first) * steps)
    points = peak + width * (growth - 1 / growth) / 2
    slope = width * (growth + 1 / growth) / 2 * (last - first)
    return np.maximum(points, start), slope


def coldness(axis: SplineSpace) -> float:
    """In x, the range of the orbits that the last element in y puts through one point. In a thin disc it is tiny."""
    return math.sqrt(1 - axis.edges[-2])


@helper
def _add_powers(space: SplineSpace, rule: Floats, element: int, end: float, sums: Floats) -> None:
    """Add each function's integrals of 1, y and y², from the start of an element to `end`."""
    start = space.edges[element]
    for node in range(rule.shape[1]):
        y = start + (end - start) * rule[0, node]
        t = local_coordinate(space, element, y)
        for function in range(space.pieces.shape[1]):
            value = (end - start) * rule[1, node] * shape_value(space, element, function, t)
            sums[0, element + function] += value
            sums[1, element + function] += value * y
            sums[2, element + function] += value * y * y


@kernel
def _velocity_sums(space: SplineSpace, rule: Floats, shapes: Floats, kinetic: Floats, speeds: Floats) -> Floats:
    """The integrals over E and L_z, with the axes (point, moment, shape function in x, shape function in y).

    `shapes` holds weighted shape functions of x, `kinetic` holds E - Φ, and `speeds` holds L_circular / R. Their first
    axes are (point, node in x). `rule` has a row of nodes and a row of weights for an element of `space`.
    """
    elements = len(space.edges) - 1
    size = elements + space.pieces.shape[1] - 1
    # The integrals of 1, y and y² from 0 to the start of each element.
    before = np.zeros((elements, 3, size))
    for element in range(1, elements):
        before[element] += before[element - 1]
        _add_powers(space, rule, element - 1, space.edges[element], before[element])

    sums = np.empty((3, size))
    result = np.zeros((len(kinetic), _MOMENT_COUNT, shapes.shape[2], size))
    for point in range(len(kinetic)):
        for node in range(kinetic.shape[1]):
            # v_φ = speed × y, and it can take at most all the kinetic energy.
            speed = speeds[point, node]
            largest_y = min(math.sqrt(2 * kinetic[point, node]) / speed, 1.0)
            element = locate(space.edges, largest_y)
            for power in range(3):
                for j in range(size):
                    sums[power, j] = before[element, power, j]
            _add_powers(space, rule, element, largest_y, sums)
            for i in range(shapes.shape[2]):
                weight = 4 * np.pi * speed * shapes[point, node, i]
                for j in range(element + space.pieces.shape[1]):
                    azimuthal = weight * speed**2 * sums[2, j]
                    meridional = weight * kinetic[point, node] * sums[0, j] - azimuthal / 2
                    result[point, _DENSITY, i, j] += weight * sums[0, j]
                    result[point, _RADIAL, i, j] += meridional
                    result[point, _AZIMUTHAL, i, j] += azimuthal
                    result[point, _POLAR, i, j] += meridional
                    result[point, _FLOW, i, j] += weight * speed * sums[1, j]
    return result


@dataclass(frozen=True)
class TwoIntegralDiscretisation:
    """An action element is an interval of energy, with every L_z.

    `log_prior` takes the ln R at which Φ = E. `depths` holds Φ at the cells' quadrature points. `nodes` is the size of
    the Gauss rule in x. If the DF `streams`, its flow is taken on the `odd_axis`.
    """

    chart: EnergyChart
    log_prior: Piecewise
    cells: Cells
    depths: Floats
    space: TensorSpace
    nodes: int
    streams: bool = False
    moments = MOMENTS

    @property
    def actions(self) -> TensorSpace:
        return bundled(self.space.axes)

    @property
    def tests(self) -> TensorSpace:
        return self.cells.space

    @property
    def ingredients(self) -> object:
        return self.chart, self.log_prior, self.tests, self.depths, self.space, self.nodes, self.streams

    @functools.cached_property
    def _least_x(self) -> Floats:
        """The x of a star at rest at each quadrature point."""
        return self.chart.x_of(self.depths)

    @functools.cached_property
    def _peaks(self) -> Floats:
        """u = √(x - least x) of the most circular orbit through each point, about which a cold DF is peaked."""
        circular_x = self.chart.most_circular(self.cells.quadrature.points, self.depths)
        return np.sqrt(np.maximum(circular_x - self._least_x, 0))

    @functools.cached_property
    def mask(self) -> VisitationMask:
        """Every layer of cells up to the last in which Φ is anywhere below the element's greatest energy."""
        least_in_layer = self._least_x.reshape(self.tests.element_shape[0], -1).min(axis=1)
        least_from_layer_on = np.minimum.accumulate(least_in_layer[::-1])[::-1]
        greatest_x = np.append(self.space.axes[0].edges[1:-1], np.inf)
        layers = np.searchsorted(least_from_layer_on, greatest_x)
        stop = (layers * math.prod(self.tests.element_shape[1:])).astype(np.int32)
        return VisitationMask(np.zeros_like(stop), stop)

    def costs(self) -> Floats:
        points = self.mask.stop * len(self.depths) / math.prod(self.tests.element_shape)
        points[-1] *= 1 + len(_TAIL)
        return _ELEMENT_COST + points * self.nodes * (_NODE_COST + _SHAPE_COST * len(self.actions.local_functions))

    def _point_moments(self, inside: Integers, low: float, high: float) -> Floats:
        """`_velocity_sums` over low < x < high, times the volumes of the quadrature points `inside`."""
        x_axis, y_axis = self.space.axes
        quadrature = self.cells.quadrature

        # Axes: (point, node in x). x = least + u² takes up the square root with which the orbits through a point begin.
        least = self._least_x[inside, None]
        u_start = np.sqrt(np.maximum(low - least, 0))
        u_end = np.sqrt(high - least)
        steps, weights = gauss(self.nodes)
        u, u_per_step = crowded(u_start, u_end, self._peaks[inside, None], coldness(y_axis), steps)
        x = np.minimum(least + u**2, np.nextafter(high, 0))
        level = self.chart.at(x)
        measure = 2 * u * u_per_step * weights * level.energy_by_x * np.exp(self.log_prior(level.log_radius))
        measure *= quadrature.volumes[inside, None]
        _, shapes = x_axis.local(x)
        shapes = shapes.reshape(*x.shape, -1) * measure[..., None]
        kinetic = np.maximum(self.chart.plane(np.exp(level.log_radius)) - self.depths[inside, None], 0)
        radius = np.hypot(quadrature.points[inside, 0], quadrature.points[inside, 1])
        speeds = level.l_circular / radius[:, None]

        y_rule = np.array(gauss(y_axis.degree // 2 + 2))  # Exact for a spline times y².
        moments = _velocity_sums(y_axis, y_rule, shapes, kinetic, speeds)
        if self.streams:
            moments[:, _FLOW] = _velocity_sums(odd_axis(y_axis), y_rule, shapes, kinetic, speeds)[:, _FLOW]
        moments[:, _FLOW] *= quadrature.flow_arms[inside, None, None]
        return moments

    def _add_interval(self, low: float, high: float, sums: Floats) -> None:
        """Add the integrals over low < x < high to sums[outward test, upward test, moment and shape function].

        The points are taken a few spheres at a time, so that their moments stay in the cache.
        """
        outward, up = self.cells.meridional_tests
        is_reached = (self._least_x < high).reshape(len(outward), len(up))
        step = max(1, _MOMENTS_AT_ONCE // (len(up) * sums.shape[2]))
        for first in range(0, len(outward), step):
            spheres = slice(first, first + step)
            inside = np.flatnonzero(is_reached[spheres])
            if len(inside) == 0:
                continue
            moments = np.zeros((is_reached[spheres].size, sums.shape[2]))
            moments[inside] = self._point_moments(first * len(up) + inside, low, high).reshape(len(inside), -1)
            on_spheres = up.T @ moments.reshape(-1, len(up), sums.shape[2])
            touched = np.flatnonzero(outward[spheres].any(axis=0))
            sums[touched] += np.tensordot(outward[spheres, touched].T, on_spheres, 1)

    def add_elements(self, elements: range, block: Block) -> None:
        x_axis, y_axis = self.space.axes
        outward, _, up = self.tests.shape
        for element in elements:
            edges = x_axis.edges[element : element + 2]
            if element == x_axis.elements - 1:
                edges = np.append(edges, edges[-1] + _TAIL)
            sums = np.zeros((outward, up, len(MOMENTS) * len(self.actions.local_functions)))
            for low, high in itertools.pairwise(edges):
                self._add_interval(low, high, sums)
            # Axes: (test function and moment, shape function).
            columns = sums.reshape(self.tests.size * len(MOMENTS), -1)
            block.add_rows(element * y_axis.size, columns.T)
