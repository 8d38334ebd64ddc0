"""A density in three dimensions, symmetric about each coordinate plane, with its long axis along x."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from hpcfem.density.source import Source
from hpcfem.density.symmetry import Symmetry
from hpcfem.density.view import View
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import TINY, Floats, Function
from hpcfem.numerics.gauss import composite_gauss

if TYPE_CHECKING:
    from hpcfem.density.profile import Profile

# The panels over which one octant's mass is summed, and the Gauss nodes in each. The first are in ln(r / size).
_RADIAL_PANELS = np.arange(-16.0, 19)
_RADIAL_NODES = 5
_AZIMUTH_PANELS = np.linspace(0, np.pi / 2, 4)
_AZIMUTH_NODES = 5
# These crowd towards the plane z = 0, to resolve a thin disc.
_LATITUDE_PANELS = np.append(0, np.geomspace(1e-4, np.pi / 2, 13))
_LATITUDE_NODES = 4
# The steps in ln r of the search for a surface. They reach 64 e-folds from the size, and end at 1e-8.
_SURFACE_STEPS = 32 * 0.5 ** np.arange(32)


def unit_vectors(azimuth: Floats, latitude: Floats) -> Floats:
    """The directions at these angles, which are broadcast together, with x, y and z on a new last axis."""
    x = np.cos(latitude) * np.cos(azimuth)
    y = np.cos(latitude) * np.sin(azimuth)
    z = np.sin(latitude)
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def latitude_means(density_at: Function, radii: Floats, edges: Floats) -> Floats:
    """At y = 0, weighted by solid angle: an oblate density's means over spheres. `edges` run from 0 to π/2."""
    latitudes, weights = composite_gauss(edges, 3)
    points = radii[:, None, None] * unit_vectors(np.zeros(1), latitudes)
    return density_at(points.reshape(-1, 3)).reshape(len(radii), -1) @ (weights * np.cos(latitudes))


class _MassByLevel(NamedTuple):
    """Ascending levels, and the mass inside each."""

    levels: Floats
    masses: Floats


@dataclass(frozen=True)
class Body(Source):
    """A subclass defines `symmetry`, `size` and `density_at`. Points have their three coordinates last."""

    # Whether its stars keep close to circular orbits, unless the user says otherwise.
    is_cold_disc: ClassVar[bool] = False

    @property
    def symmetry(self) -> Symmetry:
        raise NotImplementedError

    @property
    def size(self) -> float:
        """A length within a few decades of where the mass lies."""
        raise NotImplementedError

    def density_at(self, points: Floats) -> Floats:
        raise NotImplementedError

    def projected_density(self, view: View, points: Floats) -> Floats:
        """The surface density on the sky, at rows of (X, Y)."""
        if self.symmetry.is_thin:
            raise InputError("a razor-thin disc has no density along a line of sight. Give it a thickness.")
        return view.integrate(self.density_at, points, self.size)

    @property
    def view(self) -> View | None:
        """That from which it was deprojected, if it was."""
        return None

    @property
    def matter(self) -> "Body":
        return self

    @property
    def as_given(self) -> "Body":
        """This body before it responded to a potential."""
        return self

    @property
    def stratified(self) -> "Profile":
        """This body as a function of one radius. Every sphere and every razor-thin disc is one."""
        raise NotImplementedError

    def simplified(self) -> "Body":
        return self

    def level(self, points: Floats) -> Floats:
        """A number that grows outwards, and is constant on surfaces of equal density."""
        return -np.log(np.maximum(self.density_at(points), TINY))

    @functools.cached_property
    def _mass_by_level(self) -> _MassByLevel:
        log_x, log_x_weights = composite_gauss(_RADIAL_PANELS, _RADIAL_NODES)
        azimuth, azimuth_weights = composite_gauss(_AZIMUTH_PANELS, _AZIMUTH_NODES)
        latitude, latitude_weights = composite_gauss(_LATITUDE_PANELS, _LATITUDE_NODES)
        # Axes: (radius, azimuth, latitude).
        r = self.size * np.exp(log_x)[:, None, None]
        points = r[..., None] * unit_vectors(azimuth[:, None], latitude)
        solid_angles = np.outer(azimuth_weights, latitude_weights * np.cos(latitude))
        volumes = 8 * r**3 * log_x_weights[:, None, None] * solid_angles
        levels = self.level(points).ravel()
        masses = (volumes * self.density_at(points)).ravel()
        order = np.argsort(levels)
        return _MassByLevel(levels[order], np.cumsum(masses[order]))

    @property
    def total_mass(self) -> float:
        return float(self._mass_by_level.masses[-1])

    def level_enclosing(self, fraction: float) -> float:
        """The level of the surface that encloses a fraction of the mass."""
        levels, masses = self._mass_by_level
        return float(np.interp(fraction * masses[-1], masses, levels))

    def surface(self, fraction: float, directions: Floats) -> Floats:
        """The distance, along each unit vector, to the surface that encloses a fraction of the mass."""
        level = self.level_enclosing(fraction)
        log_r = np.full(directions.shape[:-1], np.log(self.size))
        for step in _SURFACE_STEPS:
            is_inside = self.level(np.exp(log_r)[..., None] * directions) < level
            log_r = log_r + np.where(is_inside, step, -step)
        return np.exp(log_r)
