"""The edges of the cells, closest where the tracer's density changes fastest."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import LONG_AXIS, SHORT_AXIS

# The three coordinates.
OUTWARD, AROUND, UP = range(3)
# A step of one in arc length is an e-fold in radius, a radian, or this many e-folds in density.
_DENSITY_EFOLDS = 3.0
# The mesh ends at this multiple of the valid range's outer end, if `mass_beyond` does not end it sooner.
_OUTER_REACH = 6.0
# The density is followed only between these multiples of the valid range's ends.
_FOLLOWED_INNER, _FOLLOWED_OUTER = 0.6, 2
# Before an edge it is followed down to this share of that at the end of the valid range.
_EDGE_SHARE = 0.1
# Arc length is summed over this many samples, along lines through every so many samples of the other coordinates.
_SAMPLES = 120
_STRIDES = (4, 17, 17)
# Below this axis ratio the mesh's even core shrinks, until it follows the short axis.
_FLAT = 0.35
# The angles get this many more elements, for their arc length, than the radius does.
_ANGULAR_EXCESS = 1.2


class Arc(NamedTuple):
    """The arc length at each of some values of a coordinate."""

    lengths: Floats
    places: Floats


@dataclass(frozen=True)
class CellEdges:
    """`shells` is the number of elements outwards, from which those along the angles follow."""

    # The mesh is even inside this multiple of the valid range's inner end.
    core_reach: ClassVar[float] = 3.0
    # It ends where only this fraction of the mass is left.
    mass_beyond: ClassVar[float] = 1e-4

    target: FlattenedTarget

    @property
    def resolves_azimuth(self) -> bool:
        return not self.target.symmetry.about_z

    @property
    def resolves_latitude(self) -> bool:
        """In a prolate model the third coordinate is the angle about the long axis."""
        return not self.target.symmetry.about_x

    @property
    def is_triaxial(self) -> bool:
        return self.resolves_azimuth and self.resolves_latitude

    @functools.cached_property
    def core(self) -> float:
        """A flat body's valid range comes far nearer the centre on the short axis, and must be resolved there."""
        inner, _ = self.target.valid_range
        axis_ratio = float(self.target.surface(self.target.valid_mass[0], SHORT_AXIS)) / inner
        return self.core_reach * inner * min(1, max(axis_ratio, (axis_ratio / _FLAT) ** 2))

    @functools.cached_property
    def _outer_end(self) -> float:
        _, outer = self.target.valid_range
        return min(_OUTER_REACH * outer, float(self.target.surface(1 - self.mass_beyond)))

    def _log_density(self, points: Floats) -> Floats:
        inner, outer = self.target.valid_range
        ends = np.array([_FOLLOWED_INNER * inner, min(_FOLLOWED_OUTER * outer, 0.9 * self._outer_end)])
        limits = self.target.density_at(ends[:, None] * LONG_AXIS)
        if not limits[1]:  # The mesh runs past an edge.
            limits[1] = _EDGE_SHARE * self.target.density_at(outer * LONG_AXIS)
        with np.errstate(over="ignore"):  # The first point may be a cusp's centre.
            return np.log(np.clip(self.target.density_at(points), limits.min(), limits.max()))

    @functools.cached_property
    def _arcs(self) -> list[Arc]:
        stretched_radii = np.linspace(0, math.asinh(self._outer_end / self.core), _SAMPLES)
        angles = np.linspace(0, 1, _SAMPLES) ** 2 * np.pi / 2
        grids = [self.core * np.sinh(stretched_radii), np.tan(angles / 2), np.tan(angles / 2)]
        arcs = []
        for axis, grid in enumerate(grids):
            lines = [grid if k == axis else np.append(each[:: _STRIDES[k]], each[-1]) for k, each in enumerate(grids)]
            points = np.moveaxis(self.target.coordinates.points(*np.ix_(*lines)), axis, 0)
            points = points.reshape(_SAMPLES, -1, 3)  # (sample, line, component)
            density_steps = np.abs(np.diff(self._log_density(points), axis=0)).max(axis=1) / _DENSITY_EFOLDS
            if axis == OUTWARD:
                steps = np.diff(stretched_radii)
            else:
                # Near the centre, confocal angles are lengths.
                radii = np.arcsinh(np.linalg.norm(points, axis=-1) / self.core)
                steps = np.maximum(np.diff(angles), np.abs(np.diff(radii, axis=0)).max(axis=1))
            arcs.append(Arc(np.append(0, np.cumsum(np.hypot(steps, density_steps))), grid))
        return arcs

    @property
    def arc_lengths(self) -> list[float]:
        """Of the three coordinates. The numbers of elements are in proportion to them."""
        return [arc.lengths[-1] for arc in self._arcs]

    def shells_of_width(self, width: float) -> int:
        return math.ceil(self.arc_lengths[OUTWARD] / width)

    def _elements(self, axis: int, shells: float) -> int:
        in_proportion = shells * self.arc_lengths[axis] / self.arc_lengths[OUTWARD]
        return max(2, round(in_proportion * (1 if axis == OUTWARD else _ANGULAR_EXCESS)))

    def _is_resolved(self, axis: int) -> bool:
        return (True, self.resolves_azimuth, self.resolves_latitude)[axis]

    def count(self, shells: int, degree: int) -> int:
        """Of test functions."""
        return math.prod(self._elements(axis, shells) + degree for axis in range(3) if self._is_resolved(axis))

    def along(self, axis: int, shells: float) -> Floats:
        arc = self._arcs[axis]
        edges = np.interp(np.linspace(0, arc.lengths[-1], self._elements(axis, shells) + 1), arc.lengths, arc.places)
        is_length = axis == OUTWARD or self.target.coordinates.is_cylindrical
        return edges if is_length else np.append(edges[:-1], 1.0)

    def splines(self, axis: int, shells: int, degree: int) -> SplineSpace:
        """One constant function, along an angle on which nothing depends."""
        return spline_space(self.along(axis, shells), degree) if self._is_resolved(axis) else spline_space([0, 1], 0)

    def tests(self, shells: int, degree: int) -> TensorSpace:
        return TensorSpace(tuple(self.splines(axis, shells, degree) for axis in range(3)))
