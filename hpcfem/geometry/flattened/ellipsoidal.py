"""Polar coordinates, squeezed so that the first is constant on a bar's ellipsoids."""

from typing import NamedTuple

import numpy as np

from hpcfem.geometry.flattened.polar import Polar
from hpcfem.numerics.arrays import Floats


class Ellipsoidal(NamedTuple):
    """The `Coordinates` of a body that no orbit may leave. The frame is still that of spheres."""

    middle: float
    short: float

    @property
    def spin_axis(self) -> int:
        return 2

    @property
    def is_cylindrical(self) -> bool:
        return False

    @property
    def holds_every_star(self) -> bool:
        return True

    @property
    def axis_ratios(self) -> tuple[float, float]:
        return self.middle, self.short

    def points(self, first: Floats, second: Floats, third: Floats) -> Floats:
        return Polar().points(first, second, third) * (1, *self.axis_ratios)

    def locate(self, points: Floats) -> tuple[tuple[Floats, ...], Floats]:
        coordinates, _ = Polar().locate(points / (1, *self.axis_ratios))
        _, frames = Polar().locate(points)
        return coordinates, frames

    def flow_arms(self, coordinates: tuple[Floats, ...], jacobian: Floats) -> Floats:
        return np.ones(len(jacobian))
