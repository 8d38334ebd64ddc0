"""The DF of a razor-thin disc, from that of the sphere that hpcfem.density.disc describes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcfem.density.symmetry import Symmetry
from hpcfem.files.tree import Tree
from hpcfem.geometry.disc.plane import moments_in_plane, stars_in_plane, values_in_plane
from hpcfem.geometry.distribution import DistributionFunction, OrbitMap, angular_momenta, kinetic_energies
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

    def gradient(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats]:
        size, sense = np.maximum(np.abs(momentum), 1e-100), np.where(momentum < 0, -1, 1)

        def slopes(sphere: SphereDF) -> Floats:
            """Those of 2π |L_z| times a sphere's DF."""
            by_energy, by_size = sphere.gradient(energy, size)
            by_momentum = sense * (sphere.of_integrals(energy, size) + size * by_size)
            return 2 * np.pi * np.array([size * by_energy, by_momentum])

        even = slopes(self.sphere)
        by_energy, by_momentum = even + sense * self._odd(slopes, even)
        return by_energy, by_momentum

    def at(self, points: Floats, velocities: Floats) -> Floats:
        return values_in_plane(self, self.sphere.potential, points, velocities)

    def moments(self, points: Floats) -> Moments:
        """Per unit area, and 0 off the plane."""
        radius = np.maximum(np.hypot(points[:, 0], points[:, 1]), self.sphere.innermost_radius)
        density, radial, tangential = self.sphere.radial_moments(radius)
        flow = np.zeros(len(radius))
        if self.spin or self.prograde is not None:
            flow = self._odd(lambda half: half.tangential_flow(radius), self.sphere.tangential_flow(radius))
        return moments_in_plane(points, *(2 * radius * each for each in (density, radial, tangential, flow)))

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
            return stars_in_plane(radius, (points * velocities).sum(axis=1), momentum, spin, generator)

        return draw
