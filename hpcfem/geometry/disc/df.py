"""The DF of a razor-thin disc, from that of the sphere that hpcfem.density.disc describes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcfem.density.symmetry import Symmetry
from hpcfem.files.tree import Tree
from hpcfem.geometry.distribution import DistributionFunction, OrbitMap, angular_momenta, kinetic_energies
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.geometry.flattened.projection import unfolded
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.sampling.favour import Favour, chances_at
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.geometry.sphere.df import SphereDF
from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class DiscDF(DistributionFunction):
    """The odd part is `spin` times the even one, or else the `prograde` half of `sphere` less the retrograde half.

    Each half is a sphere's DF of its own, which keeps every integrand positive.
    """

    sphere: SphereDF
    spin: float = 0.0
    prograde: SphereDF | None = None

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.DISC

    @property
    def mass(self) -> float:
        return self.sphere.mass

    def record(self) -> Tree:
        prograde = None if self.prograde is None else self.prograde.record()
        return {"geometry": "disc", "sphere": self.sphere.record(), "spin": self.spin, "prograde": prograde}

    def _odd(self, quantity: Callable[[SphereDF], Floats], whole: Floats) -> Floats:
        """The odd part of something linear in the DF, given its `whole` value."""
        return self.spin * whole if self.prograde is None else 2 * quantity(self.prograde) - whole

    def _even_and_odd(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats]:
        """Of the sphere's DF."""
        even = self.sphere.of_integrals(energy, momentum)
        return even, self._odd(lambda half: half.of_integrals(energy, momentum), even)

    def of_integrals(self, energy: Floats, momentum: Floats) -> Floats:
        size = np.maximum(np.abs(momentum), 1e-100)
        even, odd = self._even_and_odd(energy, size)
        return 2 * np.pi * size * (even + np.sign(momentum) * odd)

    def at(self, points: Floats, velocities: Floats) -> Floats:
        energy = kinetic_energies(velocities) + self.sphere.potential(np.hypot(points[:, 0], points[:, 1]))
        is_in_plane = (points[:, 2] == 0) & (velocities[:, 2] == 0)
        return self.of_integrals(energy, np.cross(points, velocities)[:, 2]) * is_in_plane

    def moments(self, points: Floats) -> Moments:
        """Per unit area, and 0 off the plane."""
        radius = np.maximum(np.hypot(points[:, 0], points[:, 1]), self.sphere.innermost_radius)
        density, radial, tangential = self.sphere.radial_moments(radius)
        flow = np.zeros(len(radius))
        if self.spin or self.prograde is not None:
            flow = self._odd(lambda half: half.tangential_flow(radius), self.sphere.tangential_flow(radius))
        of_sphere = {"density": density, "radial": radial, "azimuthal": tangential, "flow_azimuthal": flow}
        to_area = 2 * radius * (points[:, 2] == 0)
        _, frames = Polar().locate(np.abs(points) * [1, 1, 0])
        return unfolded(points, frames, self.spin_axis, {name: to_area * each for name, each in of_sphere.items()})

    def orbit_map(self, valid_range: tuple[float, float]) -> OrbitMap:
        """Retrograde orbits lie below the prograde ones, at negative values of the second label."""
        chart, momentum = self.sphere.orbit_integrals(valid_range)
        odd = self._odd(lambda half: half.orbit_integrals(valid_range)[0].values, chart.values)
        prograde = 2 * np.pi * momentum * (chart.values + odd)
        retrograde = 2 * np.pi * momentum * (chart.values - odd)
        return chart._replace(
            y=np.append(-chart.y[::-1], chart.y),
            values=np.vstack((retrograde[::-1], prograde)),
            y_label=f"{chart.y_label}, with the sign of $L_z$",
        )

    def sampler(self) -> Draw:
        return self._in_plane(self.sphere.sampler())

    def favouring(self, favour: Favour) -> Draw:
        def of_turned(phase: Floats) -> Floats:
            points, velocities = np.hsplit(phase.T, 2)
            radius = np.linalg.norm(points, axis=1)
            radial = (points * velocities).sum(axis=1) / radius
            return chances_at(favour, radius, 0, 0, radial, angular_momenta(points, velocities) / radius, 0)

        return self._in_plane(self.sphere.favouring(of_turned))

    def _in_plane(self, of_sphere: Draw) -> Draw:
        """The sphere's stars, with the plane of each orbit turned into the disc."""

        def draw(count: int, generator: np.random.Generator) -> Floats:
            points, velocities = np.hsplit(of_sphere(count, generator).T, 2)
            radius = np.linalg.norm(points, axis=1)
            momentum = angular_momenta(points, velocities)
            spin = np.full(count, self.spin)
            if self.prograde is not None:
                even, odd = self._even_and_odd(kinetic_energies(velocities) + self.sphere.potential(radius), momentum)
                spin = odd / np.maximum(even, 1e-300)
            azimuth = np.exp(2j * np.pi * generator.random(count))
            sense = np.where(2 * generator.random(count) - 1 < spin, 1, -1)
            # Vectors in the plane are complex numbers.
            place = radius * azimuth
            motion = ((points * velocities).sum(axis=1) + 1j * sense * momentum) / radius * azimuth
            zeros = np.zeros(count)
            return np.array([place.real, place.imag, zeros, motion.real, motion.imag, zeros])

        return draw
