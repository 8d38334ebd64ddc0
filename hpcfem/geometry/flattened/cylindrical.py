"""R, the tangent of half the azimuth, and z."""

import numpy as np

from hpcfem.geometry.flattened.confocal import sine_and_cosine
from hpcfem.numerics.arrays import Floats


class Cylindrical:
    """The `Coordinates` of a disc. The frame is outward, azimuthal and upward."""

    spin_axis = 2
    is_cylindrical = True
    holds_every_star = True
    axis_ratios = (1.0, 1.0)

    def points(self, first: Floats, second: Floats, third: Floats) -> Floats:
        """The Cartesian points, with the components along a new last axis."""
        sin_azimuth, cos_azimuth = sine_and_cosine(second)
        return np.stack(np.broadcast_arrays(first * cos_azimuth, first * sin_azimuth, third), axis=-1)

    def locate(self, points: Floats) -> tuple[tuple[Floats, ...], Floats]:
        """The coordinates of points, and their frames with the axes (point, unit vector, component)."""
        x, y, z = points.T
        azimuth = np.arctan2(y, x)
        zeros = np.zeros_like(azimuth)
        outward = [np.cos(azimuth), np.sin(azimuth), zeros]
        azimuthal = [-np.sin(azimuth), np.cos(azimuth), zeros]
        upward = [zeros, zeros, zeros + 1]
        return (np.hypot(x, y), np.tan(azimuth / 2), z), np.transpose([outward, azimuthal, upward], (2, 0, 1))

    def flow_arms(self, coordinates: tuple[Floats, ...], jacobian: Floats) -> Floats:
        """Ones, because the matrix holds the velocity itself."""
        return np.ones(len(jacobian))
