"""Velocity distributions of particles that galpy moves, in galpy's own potential."""

import functools
import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from galpy.orbit import Orbit
from galpy.potential import KeplerPotential, Potential, TriaxialGaussianPotential, interpRZPotential
from scipy.optimize import least_squares

from hpcfem.numerics.arrays import Floats
from mocks.galaxies import G, Galaxy
from mocks.instrument import Instrument

# The centres of the histograms' cells, in km/s. Cells so narrow add under 0.03 km/s to σ. The last hold all beyond.
VELOCITY_STEP = 10.0
VELOCITIES = VELOCITY_STEP * np.arange(-250, 251)
# Particles of like periods are moved together, this many at a time.
_BATCH = 5000
# Energies are then kept to about 1e-4.
_TOLERANCE = 1e-6
# The times of the snapshots, in circular periods at the radius where Φ = E. Each is about three radial periods.
_TIMES = np.linspace(0.3, 1.3, 40)
# An axisymmetric snapshot is seen from this many azimuths.
_TURNS = 3
_RADII = np.geomspace(1e-5, 100, 100)
# A table of forces spans these multiples of the radius where Φ = E. It is made only for more particles than this.
_TABLE_SPAN = (1e-4, 3)
_WORTH_A_TABLE = 200


class Particles(NamedTuple):
    positions: Floats
    velocities: Floats
    masses: Floats


@functools.cache
def _stellar_potential(galaxy: Galaxy, fineness: int) -> Potential:
    """In kpc and km/s, so that a mass is GM. With a fineness of 1, forces are right to 1e-3 inside the field."""
    terms = []
    for mass, (a, b, c) in zip(galaxy.masses, galaxy.widths, strict=True):
        nodes = fineness * round(4 + 8 * math.sqrt(galaxy.arcsec / a))
        terms.append(TriaxialGaussianPotential(amp=G * mass, sigma=a, b=b / a, c=c / a, glorder=nodes))
    return functools.reduce(operator.add, terms)


@functools.cache
def _tabulated_potential(galaxy: Galaxy, reach: float) -> Potential:
    """Ten times quicker. Its knots in z are even, so each size of orbit needs its own."""
    inner, outer = reach * np.array(_TABLE_SPAN)
    grids = {"rgrid": (math.log(inner), math.log(outer), 81), "zgrid": (0, outer, 201), "logR": True, "zsym": True}
    tables = {"interpPot": True, "interpRforce": True, "interpzforce": True}
    return interpRZPotential(_stellar_potential(galaxy, 2), **grids, **tables, use_c=True, enable_c=True)


def _potential(galaxy: Galaxy, reach: float, count: int) -> Potential:
    """For that many particles, whose Φ = E near the radius `reach`."""
    has_table = galaxy.is_oblate and count > _WORTH_A_TABLE
    stars = _tabulated_potential(galaxy, reach) if has_table else _stellar_potential(galaxy, 1)
    return stars + KeplerPotential(amp=G * galaxy.black_hole) if galaxy.black_hole else stars


def _snapshots(galaxy: Galaxy, stars: Particles) -> Iterator[tuple[Floats, Floats]]:
    """For each batch, galpy's (R, v_R, v_φ, z, v_z, φ) with the axes (coordinate, particle, time), and the masses."""
    x, y, z = stars.positions.T
    R = np.hypot(x, y)
    phi = np.arctan2(y, x)
    planar = (stars.velocities[:, 0] + 1j * stars.velocities[:, 1]) * np.exp(-1j * phi)
    starts = np.column_stack((R, planar.real, planar.imag, z, stars.velocities[:, 2], phi))

    fine = _stellar_potential(galaxy, 20)
    depths = np.array([fine(radius, 0.0, phi=0.0) - G * galaxy.black_hole / radius for radius in _RADII])
    periods = 2 * np.pi * np.sqrt(_RADII / np.gradient(depths, _RADII))
    # Only the length of a run depends on this rough energy.
    energies = np.interp(np.hypot(R, z), _RADII, depths) + (stars.velocities**2).sum(axis=1) / 2
    octaves = np.rint(np.log2(np.interp(energies, depths, periods)))
    for octave in np.unique(octaves):
        members = np.flatnonzero(octaves == octave)
        potential = _potential(galaxy, float(np.interp(2**octave, periods, _RADII)), len(members))
        times = 2**octave * np.append(0, _TIMES)
        for batch in np.array_split(members, len(members) // _BATCH + 1):
            orbits = Orbit(starts[batch])
            orbits.integrate(times, potential, "dop853_c", progressbar=False, rtol=_TOLERANCE, atol=0.1 * _TOLERANCE)
            yield np.moveaxis(orbits.getOrbit()[:, 1:], -1, 0), stars.masses[batch]


def observed(galaxy: Galaxy, stars: Particles, instrument: Instrument, seed: int) -> Floats:
    """The mass at each of VELOCITIES, with the axes (bin, velocity)."""
    generator = np.random.default_rng(seed)
    turns = _TURNS if galaxy.is_oblate else 1
    # The first row takes the light that misses the field.
    sums = np.zeros((instrument.count + 1) * len(VELOCITIES))
    for (R, v_R, v_phi, z, v_z, phi), masses in _snapshots(galaxy, stars):
        weights = np.repeat(masses, len(_TIMES)) / (4 * turns * len(_TIMES))
        for _ in range(turns):
            heading = np.exp(2j * np.pi * generator.random(phi.shape) if galaxy.is_oblate else 1j * phi)
            # A half turn about z, and a reflection in z, each leave the galaxy and its rotation as they were.
            for in_plane, vertical in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
                place = in_plane * R * heading
                motion = in_plane * (v_R + 1j * v_phi) * heading
                X, Y = np.tensordot(galaxy.to_sky[:2] / galaxy.arcsec, [place.real, place.imag, vertical * z], 1)
                v = np.tensordot(galaxy.to_sky[2], [motion.real, motion.imag, vertical * v_z], 1)
                channels = np.clip(np.rint((v - VELOCITIES[0]) / VELOCITY_STEP), 0, len(VELOCITIES) - 1).astype(int)
                rows = instrument.bins_of_photons(X, Y, generator) + 1
                sums += np.bincount((rows * len(VELOCITIES) + channels).ravel(), weights, len(sums))
    return sums.reshape(-1, len(VELOCITIES))[1:]


def moments(histograms: Floats) -> Floats:
    """Rows of the mean and the dispersion."""
    shares = histograms / histograms.sum(axis=1, keepdims=True)
    mean = shares @ VELOCITIES
    return np.column_stack((mean, np.sqrt(shares @ VELOCITIES**2 - mean**2)))


def _series_misses(parameters: Floats, histogram: Floats) -> Floats:
    amplitude, V, sigma, h3, h4 = parameters
    w = (VELOCITIES - V) / sigma
    series = 1 + h3 * w * (2 * w**2 - 3) / np.sqrt(3) + h4 * (4 * w**4 - 12 * w**2 + 3) / np.sqrt(24)
    return amplitude * np.exp(-(w**2) / 2) * series - histogram


def gauss_hermite(histograms: Floats) -> Floats:
    """Rows of V, σ, h3 and h4: the series that fits each histogram best, with h1 = h2 = 0 as in pPXF."""
    rows = []
    for histogram, (mean, dispersion) in zip(histograms, moments(histograms), strict=True):
        start = [1, mean, dispersion, 0, 0]
        rows.append(least_squares(_series_misses, start, args=(histogram / histogram.max(),), x_scale="jac").x[1:])
    return np.array(rows)
