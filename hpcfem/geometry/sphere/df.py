"""What the DFs of spheres share."""

import abc

import numpy as np

from hpcfem.density.symmetry import Symmetry
from hpcfem.geometry.distribution import DistributionFunction, OrbitMap, angular_momenta, kinetic_energies
from hpcfem.geometry.moments import Moments, RadialMoments
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.radial import RadialPotential


class SphereDF(DistributionFunction):
    """A function of E and L."""

    potential: RadialPotential

    @abc.abstractmethod
    def of_integrals(self, energy: Floats, momentum: Floats) -> Floats: ...

    @abc.abstractmethod
    def radial_moments(self, r: Floats) -> RadialMoments: ...

    @abc.abstractmethod
    def tangential_flow(self, r: Floats) -> Floats:
        """ρ⟨v_t⟩."""

    @abc.abstractmethod
    def orbit_integrals(self, valid_range: tuple[float, float]) -> tuple[OrbitMap, Floats]:
        """The map of the DF, and L at each of its places."""

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.SPHERICAL

    @property
    def innermost_radius(self) -> float:
        """Inside it the moments keep their values there."""
        return 1e-100

    def at(self, points: Floats, velocities: Floats) -> Floats:
        energy = kinetic_energies(velocities) + self.potential(np.linalg.norm(points, axis=1))
        return self.of_integrals(energy, angular_momenta(points, velocities))

    def moments(self, points: Floats) -> Moments:
        return self.radial_moments(np.linalg.norm(points, axis=1)).cartesian(points)

    def orbit_map(self, valid_range: tuple[float, float]) -> OrbitMap:
        return self.orbit_integrals(valid_range)[0]
