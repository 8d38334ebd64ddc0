"""Stars on the celestial sphere about a system's centre, and the system's own motion as each of them sees it."""

import math
from dataclasses import dataclass

import numpy as np

from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class SkyFrame:
    """Each star's longitude east of the centre and its latitude, and the centre's latitude, all in radians."""

    longitudes: Floats
    latitudes: Floats
    central_latitude: float

    @classmethod
    def of_offsets(cls, east: Floats, north: Floats) -> "SkyFrame":
        """From angles east and north of the centre, whose own axes then stand for east and north everywhere."""
        return cls(east, north, 0.0)

    @property
    def axes(self) -> Floats:
        """(star, its own axis, the centre's axis): the cosines between them. The axes point away, east and north."""
        cos_lon = np.cos(self.longitudes)
        sin_lon = np.sin(self.longitudes)
        cos_lat = np.cos(self.latitudes)
        sin_lat = np.sin(self.latitudes)
        away = np.column_stack((cos_lat * cos_lon, cos_lat * sin_lon, sin_lat))
        east = np.column_stack((-sin_lon, cos_lon, np.zeros_like(cos_lon)))
        north = np.column_stack((-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat))
        cos_centre = math.cos(self.central_latitude)
        sin_centre = math.sin(self.central_latitude)
        central_axes = np.array([[cos_centre, 0, sin_centre], [0, 1, 0], [-sin_centre, 0, cos_centre]])
        return np.stack((away, east, north), axis=1) @ central_axes.T

    @property
    def offsets(self) -> Floats:
        """(star, east or north): the orthographic projection. At unit distance a sight line passes the centre so."""
        return self.axes[:, 0, 1:]

    @property
    def outwards(self) -> Floats:
        """(star, east or north): the direction away from the centre, on each star's own axes."""
        return -self.axes[:, 1:, 0]
