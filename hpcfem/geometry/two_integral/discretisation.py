"""DFs of E and L_z alone, in any axisymmetric potential.

Such a DF fills the whole zero-velocity curve evenly, so no third integral and no orbit is needed:
d³v = (2π/R) dE dL_z at every point. The mesh has Φ = E at R = core × sinh x, and y = |L_z| / L_circular(E).
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import SplineSpace, local_coordinate, shape_value, spline_space
from hpcfem.elements.tensor import TensorSpace, bundled
from hpcfem.geometry.flattened.cells import DIRECTIONS, Cells
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import gauss
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.piecewise import locate

MOMENTS = ("density", *DIRECTIONS, "flow_azimuthal")
# The last element's integrals run on by these steps in x.
_TAIL = np.array([0.5, 1.2, 2, 3, 4.5, 7])


def odd_axis(axis: SplineSpace) -> SplineSpace:
    """Splines that rise from 0 at L_z = 0 and nowhere exceed the level ones, for a smooth streaming velocity."""
    pieces = spline_space(axis.edges, axis.degree).pieces
    pieces[0, 0] *= axis.degree == 0
    return SplineSpace(axis.edges, pieces)


def crowded(start: Floats, end: Floats, peak: Floats, width: float, steps: Floats) -> tuple[Floats, Floats]:
    """Maps steps from 0 to 1 onto an interval, closest within `width` of the peak. Also gives the map's slope."""
    first, last = np.arcsinh((start - peak) / width), np.arcsinh((end - peak) / width)
    growth = np.exp(first + (last - first) * steps)
    return np.maximum(peak + width * (growth - 1 / growth) / 2, start), width * (growth + 1 / growth) / 2 * (
        last - first
    )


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
    """Each point's moments for each pair of shape functions. `speeds` holds L_circular / R at each energy node."""
    elements = len(space.edges) - 1
    size = elements + space.pieces.shape[1] - 1
    whole, sums = np.zeros((elements, 3, size)), np.empty((3, size))
    for element in range(1, elements):
        whole[element] += whole[element - 1]
        _add_powers(space, rule, element - 1, space.edges[element], whole[element])
    result = np.zeros((len(kinetic), 5, shapes.shape[2], size))
    for point in range(len(kinetic)):
        for node in range(kinetic.shape[1]):
            speed = speeds[point, node]
            reach = min(math.sqrt(2 * kinetic[point, node]) / speed, 1.0)
            element = locate(space.edges, reach)
            for power in range(3):
                for j in range(size):
                    sums[power, j] = whole[element, power, j]
            _add_powers(space, rule, element, reach, sums)
            for i in range(shapes.shape[2]):
                weight = 4 * np.pi * speed * shapes[point, node, i]
                for j in range(element + space.pieces.shape[1]):
                    azimuthal = weight * speed**2 * sums[2, j]
                    meridional = weight * kinetic[point, node] * sums[0, j] - azimuthal / 2
                    result[point, 0, i, j] += weight * sums[0, j]
                    result[point, 1, i, j] += meridional
                    result[point, 2, i, j] += azimuthal
                    result[point, 3, i, j] += meridional
                    result[point, 4, i, j] += weight * speed * sums[1, j]
    return result


@dataclass(frozen=True)
class TwoIntegralDiscretisation:
    """An action element is an interval of energy, with every L_z. `depths` holds Φ at the cells' quadrature points."""

    chart: EnergyChart
    log_prior: Any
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
        return self.chart.x_of(self.depths)

    @functools.cached_property
    def _peaks(self) -> Floats:
        return np.sqrt(
            np.maximum(self.chart.most_circular(self.cells.quadrature.points, self.depths) - self._least_x, 0)
        )

    @functools.cached_property
    def mask(self) -> VisitationMask:
        layers = self._least_x.reshape(self.tests.element_shape[0], -1).min(axis=1)
        stop = np.searchsorted(
            np.minimum.accumulate(layers[::-1])[::-1], np.append(self.space.axes[0].edges[1:-1], np.inf)
        )
        cells = (stop * math.prod(self.tests.element_shape[1:])).astype(np.int32)
        return VisitationMask(np.zeros_like(cells), cells)

    def costs(self) -> Floats:
        points = self.mask.stop * len(self.depths) / math.prod(self.tests.element_shape)
        points[-1] *= 1 + len(_TAIL)
        return 1e5 + points * self.nodes * (400 + 3 * len(self.actions.local_functions))

    def add_elements(self, elements: range, block: Block) -> None:
        (x_axis, y_axis), quadrature, (steps, weights) = self.space.axes, self.cells.quadrature, gauss(self.nodes)
        rule = np.array(gauss(y_axis.degree // 2 + 2))
        for element in elements:
            edges = x_axis.edges[element : element + 2]
            for low, high in itertools.pairwise(
                np.append(edges, edges[1] + _TAIL) if element + 1 == x_axis.elements else edges
            ):
                if not len(inside := np.flatnonzero(self._least_x < high)):
                    continue
                # x = least + u² takes up the square root with which the orbits through a point begin.
                least = self._least_x[inside, None]
                start, end = np.sqrt(np.maximum(low - least, 0)), np.sqrt(high - least)
                u, rate = crowded(start, end, self._peaks[inside, None], coldness(y_axis), steps)
                log_radius, slope, circular = self.chart.at(x := np.minimum(least + u**2, np.nextafter(high, 0)))
                measure = 2 * u * rate * weights * slope * np.exp(self.log_prior(log_radius))
                shapes = (
                    x_axis.local(x)[1].reshape(*x.shape, -1) * (measure * quadrature.volumes[inside, None])[..., None]
                )
                kinetic = np.maximum(self.chart.plane(np.exp(log_radius)) - self.depths[inside, None], 0)
                speeds = circular / np.hypot(*quadrature.points[inside, :2].T)[:, None]
                sums = _velocity_sums(y_axis, rule, shapes, kinetic, speeds)
                if self.streams:
                    sums[:, 4] = _velocity_sums(odd_axis(y_axis), rule, shapes, kinetic, speeds)[:, 4]
                sums[:, 4] *= quadrature.flow_arms[inside, None, None]
                columns = self.cells.tests[inside].T @ sums.reshape(len(inside), -1)
                block.add_rows(element * y_axis.size, columns.reshape(self.tests.size * len(MOMENTS), -1).T)
