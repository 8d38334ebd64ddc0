"""A density in three dimensions, symmetric about each coordinate plane, with its long axis along x."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpcfem.density.source import Source
from hpcfem.density.symmetry import Symmetry
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss

if TYPE_CHECKING:
    from hpcfem.density.profile import Profile


def unit_vectors(azimuth: Floats, latitude: Floats) -> Floats:
    components = np.cos(latitude) * np.cos(azimuth), np.cos(latitude) * np.sin(azimuth), np.sin(latitude)
    return np.stack(np.broadcast_arrays(*components), axis=-1)


@dataclass(frozen=True)
class Body(Source):
    """A subclass defines `symmetry`, `size` and `density_at`. Points have their three coordinates last."""

    @property
    def symmetry(self) -> Symmetry:
        raise NotImplementedError

    @property
    def size(self) -> float:
        """A length within a few decades of where the mass lies."""
        raise NotImplementedError

    def density_at(self, points: Floats) -> Floats:
        raise NotImplementedError

    @property
    def matter(self) -> "Body":
        return self

    @property
    def stratified(self) -> "Profile":
        """This body as a function of one radius. Every sphere and every razor-thin disc is one."""
        raise NotImplementedError

    def simplified(self) -> "Body":
        return self

    def level(self, points: Floats) -> Floats:
        """A number that grows outwards, and is constant on surfaces of equal density."""
        return -np.log(np.maximum(self.density_at(points), 1e-300))

    @functools.cached_property
    def _mass_by_level(self) -> tuple[Floats, Floats]:
        x, x_weights = composite_gauss(np.arange(-16.0, 19), 5)
        azimuth, azimuth_weights = composite_gauss(np.linspace(0, np.pi / 2, 4), 5)
        latitude, latitude_weights = composite_gauss(np.append(0, np.geomspace(1e-4, np.pi / 2, 13)), 4)
        r = self.size * np.exp(x)[:, None, None]
        points = r[..., None] * unit_vectors(azimuth[:, None], latitude)
        volumes = 8 * r**3 * x_weights[:, None, None] * np.outer(azimuth_weights, latitude_weights * np.cos(latitude))
        levels = self.level(points).ravel()
        order = np.argsort(levels)
        return levels[order], np.cumsum((volumes * self.density_at(points)).ravel()[order])

    @property
    def total_mass(self) -> float:
        return float(self._mass_by_level[1][-1])

    def level_enclosing(self, fraction: float) -> float:
        levels, masses = self._mass_by_level
        return float(np.interp(fraction * masses[-1], masses, levels))

    def surface(self, fraction: float, directions: Floats) -> Floats:
        """The distance, along each unit vector, to the surface that encloses a fraction of the mass."""
        level, x = self.level_enclosing(fraction), np.full(directions.shape[:-1], np.log(self.size))
        for step in 32 * 0.5 ** np.arange(32):
            x = x + np.where(self.level(np.exp(x)[..., None] * directions) < level, step, -step)
        return np.exp(x)
