"""What the DFs of razor-thin discs share: the steps between one radius and the Cartesian plane z = 0."""

import numpy as np

from hpcfem.geometry.distribution import DistributionFunction, kinetic_energies
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.geometry.flattened.projection import unfolded
from hpcfem.geometry.moments import Moments
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.radial import RadialPotential


def values_in_plane(df: DistributionFunction, potential: RadialPotential, points: Floats, velocities: Floats) -> Floats:
    """f(E, L_z), and 0 for a star that leaves the plane."""
    energy = kinetic_energies(velocities) + potential(np.hypot(points[:, 0], points[:, 1]))
    is_in_plane = (points[:, 2] == 0) & (velocities[:, 2] == 0)
    return df.of_integrals(energy, np.cross(points, velocities)[:, 2]) * is_in_plane


def moments_in_plane(points: Floats, density: Floats, radial: Floats, azimuthal: Floats, flow: Floats) -> Moments:
    """From Σ, Σ⟨v_R²⟩, Σ⟨v_φ²⟩ and Σ⟨v_φ⟩ at each point's R. They are 0 off the plane."""
    values = {"density": density, "radial": radial, "azimuthal": azimuthal, "flow_azimuthal": flow}
    _, frames = Polar().locate(np.abs(points) * [1, 1, 0])
    return unfolded(points, frames, 2, {name: each * (points[:, 2] == 0) for name, each in values.items()})


def stars_in_plane(
    radius: Floats, outward: Floats, momentum: Floats, spin: Floats, generator: np.random.Generator
) -> Floats:
    """Stars at random azimuths, from R, R v_R and |L_z|. `spin` is the DF's odd part over its even part."""
    count = len(radius)
    azimuth = np.exp(2j * np.pi * generator.random(count))
    sense = np.where(2 * generator.random(count) - 1 < spin, 1, -1)
    # Vectors in the plane are complex numbers.
    place = radius * azimuth
    motion = (outward + 1j * sense * momentum) / radius * azimuth
    zeros = np.zeros(count)
    return np.array([place.real, place.imag, zeros, motion.real, motion.imag, zeros])
