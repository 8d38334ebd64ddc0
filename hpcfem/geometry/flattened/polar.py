"""Radius, and the tangents of half the azimuth and half the latitude, which a kernel finds with no trigonometry."""

import numpy as np

from hpcfem.geometry.flattened.confocal import sine_and_cosine
from hpcfem.numerics.arrays import Floats


class Polar:
    spin_axis = 2

    def points(self, first: Floats, second: Floats, third: Floats) -> Floats:
        (sine, cosine), (up, across) = sine_and_cosine(second), sine_and_cosine(third)
        return np.stack(np.broadcast_arrays(first * across * cosine, first * across * sine, first * up), axis=-1)

    def locate(self, points: Floats) -> tuple[tuple[Floats, ...], Floats]:
        x, y, z = points.T
        azimuth, latitude = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        sine, cosine, up, across = np.sin(azimuth), np.cos(azimuth), np.sin(latitude), np.cos(latitude)
        frames = [[across * cosine, across * sine, up], [-sine, cosine, 0 * up], [-up * cosine, -up * sine, across]]
        return (np.linalg.norm(points, axis=1), np.tan(azimuth / 2), np.tan(latitude / 2)), np.transpose(
            frames, (2, 0, 1)
        )

    def flow_arms(self, coordinates: tuple[Floats, ...], jacobian: Floats) -> Floats:
        return np.ones(len(jacobian))
