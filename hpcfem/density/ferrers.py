"""Ferrers's ellipsoid, the usual model of a bar."""

import math
from dataclasses import dataclass

import numpy as np

from hpcfem.density.defaults import default
from hpcfem.density.profile import Profile
from hpcfem.density.source import require
from hpcfem.numerics.arrays import Floats

_USUAL_INDEX = default(2.0)
# Past this it is a Gaussian, for every purpose.
_GREATEST_INDEX = 100


@dataclass(frozen=True, kw_only=True)
class Ferrers(Profile, name="ferrers"):
    """(1 - x²)^index inside x = r / scale_radius = 1, and nothing outside."""

    index: float = _USUAL_INDEX

    def __post_init__(self) -> None:
        super().__post_init__()
        require("index", self.index, 0, _GREATEST_INDEX, closed=True)

    @property
    def edge_radius(self) -> float:
        return self.scale_radius

    def log_shape(self, log_x: Floats) -> Floats:
        is_inside = log_x < 0
        depth = -np.expm1(2 * np.where(is_inside, log_x, -1.0))
        return np.where(is_inside, self.index * np.log(depth), -np.inf)

    def density_at(self, points: Floats) -> Floats:
        """Most of a grid's points lie outside, and are spared the logarithms."""
        radii = self.level(points)
        is_inside = ~(radii >= self.edge_radius)
        densities = np.zeros(radii.shape)
        densities[is_inside] = self.density(radii[is_inside]) / math.prod(self.axis_ratios)
        return densities

    def shape_slope(self, log_x: Floats) -> Floats:
        is_inside = log_x < 0
        inside = np.where(is_inside, log_x, -1.0)
        return np.where(is_inside, 2 * self.index * np.exp(2 * inside) / np.expm1(2 * inside), 0.0)
