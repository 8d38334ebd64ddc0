"""Radius, and the tangents of half the azimuth and half the latitude, which a kernel finds with no trigonometry."""

import numpy as np

from hpcfem.geometry.flattened.confocal import sine_and_cosine
from hpcfem.numerics.arrays import Floats


class Polar:
    """The `Coordinates` of a potential that is not of Stäckel form. The frame is outward, azimuthal and upward."""

    spin_axis = 2
    is_cylindrical = False
    holds_every_star = False
    axis_ratios = (1.0, 1.0)

    def points(self, first: Floats, second: Floats, third: Floats) -> Floats:
        """The Cartesian points, with the components along a new last axis."""
        sin_azimuth, cos_azimuth = sine_and_cosine(second)
        sin_latitude, cos_latitude = sine_and_cosine(third)
        x = first * cos_latitude * cos_azimuth
        y = first * cos_latitude * sin_azimuth
        z = first * sin_latitude
        return np.stack(np.broadcast_arrays(x, y, z), axis=-1)

    def locate(self, points: Floats) -> tuple[tuple[Floats, ...], Floats]:
        """The coordinates of points, and their frames with the axes (point, unit vector, component)."""
        x, y, z = points.T
        azimuth = np.arctan2(y, x)
        latitude = np.arctan2(z, np.hypot(x, y))
        coordinates = (np.linalg.norm(points, axis=1), np.tan(azimuth / 2), np.tan(latitude / 2))
        sin_azimuth = np.sin(azimuth)
        cos_azimuth = np.cos(azimuth)
        sin_latitude = np.sin(latitude)
        cos_latitude = np.cos(latitude)
        outward = [cos_latitude * cos_azimuth, cos_latitude * sin_azimuth, sin_latitude]
        azimuthal = [-sin_azimuth, cos_azimuth, np.zeros_like(azimuth)]
        upward = [-sin_latitude * cos_azimuth, -sin_latitude * sin_azimuth, cos_latitude]
        return coordinates, np.transpose([outward, azimuthal, upward], (2, 0, 1))

    def flow_arms(self, coordinates: tuple[Floats, ...], jacobian: Floats) -> Floats:
        """Ones, because the matrix holds the velocity itself."""
        return np.ones(len(jacobian))
