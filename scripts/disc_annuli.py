"""Whether two sets of a disc's particles have the same profiles, within their noise.

The sets may be two independent samples, or the same particles at two times. Each profile is a mean over particles, so
its noise follows from their scatter, whatever its distribution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats

# With fewer particles in an annulus, the noise of a dispersion is far from Gaussian.
_FEWEST = 100


class Particles(NamedTuple):
    """Rows of x, y and z, for particles of equal mass in a disc about the z axis."""

    positions: Floats
    velocities: Floats


class Estimate(NamedTuple):
    """A profile's `values` by annulus. shifts[particle, annulus] is what each particle adds to their error."""

    values: Floats
    shifts: Floats


class Change(NamedTuple):
    """One profile in the two sets, and the standard errors of the difference, by annulus."""

    before: Floats
    after: Floats
    errors: Floats

    @property
    def deviations(self) -> Floats:
        """In standard errors."""
        return (self.after - self.before) / self.errors

    @property
    def reduced_chi_squared(self) -> float:
        return float(np.mean(self.deviations**2))

    @property
    def largest_deviation(self) -> float:
        return float(np.abs(self.deviations).max())


def leapfrog(start: Particles, force: Callable[[Floats], Floats], duration: float, steps: int) -> Particles:
    step = duration / steps
    positions = start.positions.copy()
    velocities = start.velocities + step / 2 * force(positions)
    for remaining in reversed(range(steps)):
        positions += step * velocities
        velocities += (step if remaining else step / 2) * force(positions)
    return Particles(positions, velocities)


def _radii(particles: Particles) -> Floats:
    x, y, _ = particles.positions.T
    return np.hypot(x, y)


def equal_count_edges(particles: Particles, annuli: int, shares: tuple[float, float] = (0.0, 0.95)) -> Floats:
    """The edges of annuli with equal numbers of particles, between the radii that enclose two shares of them."""
    return np.quantile(_radii(particles), np.linspace(*shares, annuli + 1))


def _mean(values: Floats, members: Floats) -> Estimate:
    """members[particle, annulus] is 1 or 0."""
    weights = members / members.sum(axis=0)
    means = values @ weights
    return Estimate(means, weights * (values[:, None] - means))


def _dispersion(values: Floats, members: Floats) -> Estimate:
    own_means = members @ _mean(values, members).values
    variance = _mean((values - own_means) ** 2, members)
    dispersions = np.sqrt(variance.values)
    return Estimate(dispersions, variance.shifts / (2 * dispersions))


def profiles(particles: Particles, edges: Floats) -> dict[str, Estimate]:
    """The surface density is that of a unit mass, and the thickness is the dispersion of z."""
    x, y, z = particles.positions.T
    v_x, v_y, v_z = particles.velocities.T
    radius = _radii(particles)
    members = ((edges[:-1] <= radius[:, None]) & (radius[:, None] < edges[1:])).astype(float)
    if members.sum(axis=0).min() < _FEWEST:
        raise ValueError(f"an annulus holds fewer than {_FEWEST} particles. Use wider annuli, or more particles.")
    densities = members / (np.pi * np.diff(edges**2) * len(radius))
    return {
        "surface density": Estimate(densities.sum(axis=0), densities - densities.mean(axis=0)),
        "thickness": _dispersion(z, members),
        "mean v_φ": _mean((x * v_y - y * v_x) / radius, members),
        "σ_R": _dispersion((x * v_x + y * v_y) / radius, members),
        "σ_z": _dispersion(v_z, members),
    }


def changes(before: Particles, after: Particles, edges: Floats, *, are_same_particles: bool) -> dict[str, Change]:
    """The change in each profile. The same particles must come in the same order.

    Many of those stay in their annulus, so their change is less noisy than that between independent sets.
    """
    later = profiles(after, edges)
    found = {}
    for name, first in profiles(before, edges).items():
        second = later[name]
        shifts = second.shifts - first.shifts if are_same_particles else np.vstack((first.shifts, second.shifts))
        found[name] = Change(first.values, second.values, np.linalg.norm(shifts, axis=0))
    return found
