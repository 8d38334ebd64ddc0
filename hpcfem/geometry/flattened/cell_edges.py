"""The edges of the cells, closest where the tracer's density changes fastest."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.flattened.cells import Coordinates
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.numerics.arrays import Floats

# A step of one in arc length is an e-fold in radius, a radian, or this many e-folds in density.
_DENSITY_EFOLDS = 3.0
_OUTER_REACH = 6.0
_SAMPLES = 120


@dataclass(frozen=True)
class CellEdges:
    request: FlattenedTarget

    @property
    def coordinates(self) -> Coordinates:
        return self.request.coordinates

    @property
    def resolved(self) -> tuple[bool, bool]:
        """Which of the two angles the model depends on."""
        return self.request.symmetry != "oblate", not (
            self.request.symmetry == "prolate" and self.coordinates.spin_axis == 0
        )

    @property
    def core(self) -> float:
        """Inside it the first coordinate is meshed evenly."""
        return 3 * self.request.valid_range[0]

    @functools.cached_property
    def _arcs(self) -> list[tuple[Floats, Floats]]:
        request = self.request
        outer = min(_OUTER_REACH * request.valid_range[1], float(request.surface(1 - 1e-4)))
        natural = [
            np.linspace(0, math.asinh(outer / self.core), _SAMPLES),
            *[np.linspace(0, 1, _SAMPLES) ** 2 * np.pi / 2] * 2,
        ]
        grids = [self.core * np.sinh(natural[0]), np.tan(natural[1] / 2), np.tan(natural[2] / 2)]
        arcs = []
        for axis in range(3):
            lines = [
                grid if k == axis else np.append(grid[:: (4 if k == 0 else 17)], grid[-1])
                for k, grid in enumerate(grids)
            ]
            points = np.moveaxis(self.coordinates.points(*np.ix_(*lines)), axis, 0).reshape(_SAMPLES, -1, 3)
            # The density is followed only a little way past the promised region.
            highest, lowest = request.density(
                np.array([[0.6 * request.valid_range[0], 0, 0], [min(2 * request.valid_range[1], 0.9 * outer), 0, 0]])
            )
            log_density = np.log(np.clip(request.density(points), *sorted((lowest, highest))))
            changes = np.abs(np.diff(log_density, axis=0)).max(axis=1) / _DENSITY_EFOLDS
            steps = np.diff(natural[axis])
            if axis:
                # Near the centre, confocal angles are lengths.
                steps = np.maximum(
                    steps, np.abs(np.diff(np.arcsinh(np.linalg.norm(points, axis=-1) / self.core), axis=0)).max(axis=1)
                )
            arcs.append((np.append(0, np.cumsum(np.hypot(steps, changes))), grids[axis]))
        return arcs

    def shells_of_width(self, width: float) -> int:
        return math.ceil(self._arcs[0][0][-1] / width)

    def _elements(self, axis: int, shells: float) -> int:
        return max(2, round(shells * self._arcs[axis][0][-1] / self._arcs[0][0][-1] * (1.2 if axis else 1)))

    def count(self, shells: int, degree: int) -> int:
        """Of test functions."""
        return math.prod(self._elements(k, shells) + degree for k, used in enumerate((True, *self.resolved)) if used)

    def edges(self, axis: int, shells: float) -> Floats:
        (arc, grid), count = self._arcs[axis], self._elements(axis, shells)
        edges = np.interp(np.linspace(0, arc[-1], count + 1), arc, grid)
        return np.append(edges[:-1], 1.0) if axis else edges

    def tests(self, shells: int, degree: int) -> TensorSpace:
        axes = [
            spline_space(self.edges(k, shells), degree) if used else spline_space([0, 1], 0)
            for k, used in enumerate((True, *self.resolved))
        ]
        return TensorSpace(tuple(axes))
