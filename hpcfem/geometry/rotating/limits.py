"""How long a bar is, and how fast it may turn."""

import math

import numpy as np

from hpcfem.density.body import Body, unit_vectors
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.base import LONG_AXIS, Potential

# A body has an edge if the surface of all but this share of its mass lies within this factor of that of 95% of it.
_NO_MASS, _SHARP = 1e-9, 1.6
# Any other bar ends where this share of the mass that departs from symmetry about z is enclosed.
_ENCLOSED = 0.9
# That mass is summed over these radii, in units of the surface of half the whole mass, and over these angles.
_RADII = np.geomspace(1e-3, 1e3, 400)
_AZIMUTHS = np.pi / 2 * (np.arange(12) + 0.5) / 12
_LATITUDE_PANELS = np.append(0, np.geomspace(1e-2, np.pi / 2, 6))


def bar_length(body: Body) -> float:
    """From the centre to the end, in the model's units."""
    end = float(body.surface(1 - _NO_MASS, LONG_AXIS))
    if end < _SHARP * body.surface(0.95, LONG_AXIS):
        return end
    radii = _RADII * body.surface(0.5, LONG_AXIS)
    latitudes, weights = composite_gauss(_LATITUDE_PANELS, 3)
    # Axes: (radius, azimuth, latitude).
    density = body.density_at(radii[:, None, None, None] * unit_vectors(_AZIMUTHS[:, None], latitudes))
    departures = np.abs(density - density.mean(axis=1, keepdims=True)).mean(axis=1)
    masses = np.cumsum(radii**3 * (departures @ (weights * np.cos(latitudes))))
    return float(np.interp(_ENCLOSED * masses[-1], masses, radii))


def fastest_speed(potential: Potential, length: float) -> float:
    """The pattern speed that puts L1 at the end of a bar."""
    pull = potential.gradient(length * LONG_AXIS[None])[0, 0]
    return math.sqrt(max(pull, 0) / length)
