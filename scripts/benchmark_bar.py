"""A model of examples/barred_galaxy.toml, and its stars as galpy moves them for five turns. It takes seven minutes.

In galpy the bar is a sum of its triaxial Gaussians, fitted to the closed form of the density. A halo that responds has
no closed form, so the axisymmetric rest is a table of the model's own force, averaged over azimuth, less the bar's.
"""

import argparse
import functools
import operator
from collections.abc import Callable
from pathlib import Path

import numpy as np
from bar_measures import BAR, BAR_LENGTH, DISC, MODEL_FILE, STAR_NAMES, equal_mass_counts, second_harmonic, thickness
from benchmarking import finish, report
from disc_annuli import Particles
from galpy.orbit import Orbit
from galpy.potential import Potential, SolidBodyRotationWrapperPotential, TriaxialGaussianPotential, interpRZPotential
from mocks.galaxies import G
from scipy.special import beta, betainc, gammainc

import hpcfem
from hpcfem.numerics.arrays import Floats

# The amplitude is only 0.07. So many stars, averaged over each half turn, measure it to about 2% of itself.
COUNT = 60_000
HALF_TURNS = 10
SNAPSHOTS_PER_HALF_TURN = 16
# Every second snapshot of the last two turns.
SAVED = slice(-4 * SNAPSHOTS_PER_HALF_TURN + 1, None, 2)
# galpy holds this many orbits at a time.
BATCH = 5000
# The Jacobi integral is then kept to 2e-4 of the square of the circular speed.
TOLERANCE = 1e-6
# In units of the bar's length. Close widths, with weights of both signs, are what makes an edge out of Gaussians.
GAUSSIAN_WIDTHS = np.linspace(0.22, 0.28, 5)
# Twice as many nodes in each Gaussian's integral lower the rms error of the forces only from 0.15% to 0.13%.
GAUSSIAN_NODES = 8
# The table, in kpc, reaches well beyond every star. galpy's spline of the vertical force errs in the first
# step above the plane, so the steps are only 2.5 pc.
LOG_RADII = (np.log(1e-3), np.log(100), 101)
HEIGHTS = (0, 12, 4801)
# With the bar's symmetry, the mean over these cancels every harmonic below m = 16.
AZIMUTHS = (np.arange(4) + 0.5) * np.pi / 8
# In kpc / (km/s). No star's force changes in so short a time.
INSTANT = 1e-8
# In each of R, φ and z. Twice as many change the requested amplitude by under 0.1%.
QUADRATURE_NODES = 48


def turned(vectors: Floats, angles: Floats | float) -> Floats:
    """Anticlockwise about z. The last axis is x, y and z."""
    planar = (vectors[..., 0] + 1j * vectors[..., 1]) * np.exp(1j * angles)
    return np.stack((planar.real, planar.imag, vectors[..., 2]), axis=-1)


def orbits_of(stars: Particles) -> Orbit:
    x, y, z = stars.positions.T
    phi = np.arctan2(y, x)
    v_R, v_phi, v_z = turned(stars.velocities, -phi).T
    return Orbit(np.column_stack((np.hypot(x, y), v_R, v_phi, z, v_z, phi)))


def in_turning_axes(orbits: Orbit, angles: Floats | float) -> Particles:
    """Positions and inertial velocities by star, time and axis, in axes that have turned by these angles."""
    R, v_R, v_phi, z, v_z, phi = np.moveaxis(orbits.getOrbit(), -1, 0)
    positions = np.stack((R, np.zeros_like(R), z), axis=-1)
    velocities = np.stack((v_R, v_phi, v_z), axis=-1)
    return Particles(turned(positions, phi - angles), turned(velocities, phi - angles))


def galpy_force(potential: Potential, points: Floats) -> Floats:
    """The force that galpy's C integrators feel at t = 0, from the speed that a star gains in an instant."""
    orbits = orbits_of(Particles(points, np.zeros_like(points)))
    orbits.integrate(np.array([0, INSTANT]), potential, "leapfrog_c", dt=INSTANT, progressbar=False)
    return in_turning_axes(orbits, 0).velocities[:, 1] / INSTANT


def gaussian_bar() -> Potential:
    """The Gaussians fit M(<m) / m², where m is the ellipsoidal radius. In kpc and km/s, a mass is GM."""
    radii = np.linspace(0, 2.5, 200)[1:, None]
    ferrers_mass = betainc(1.5, BAR["index"] + 1, np.minimum(radii, 1) ** 2)
    gaussian_masses = gammainc(1.5, (radii / GAUSSIAN_WIDTHS) ** 2 / 2)
    shares = np.linalg.lstsq(gaussian_masses / radii**2, ferrers_mass / radii**2)[0].ravel()
    b, c = BAR["axis_ratios"]
    terms = [
        TriaxialGaussianPotential(
            amp=G * BAR["mass"] * share, sigma=BAR_LENGTH * width, b=b, c=c, glorder=GAUSSIAN_NODES
        )
        for share, width in zip(shares, GAUSSIAN_WIDTHS, strict=True)
    ]
    return functools.reduce(operator.add, terms)


class AzimuthalMean(Potential):
    """The mean of a force around rings, in the form that galpy tabulates."""

    def __init__(self, force: Callable[[Floats], Floats]) -> None:
        super().__init__()
        self._force = force

    def _mean(self, R: Floats, z: Floats) -> Floats:
        meridian = np.stack(np.broadcast_arrays(R, 0.0, z), axis=-1)
        points = meridian.reshape(-1, 3)
        forces = [turned(self._force(turned(points, phi)), -phi) for phi in AZIMUTHS]
        return np.mean(np.stack(forces), axis=0).reshape(meridian.shape)

    def _Rforce(self, R: Floats, z: Floats, phi: float = 0.0, t: float = 0.0) -> Floats:
        return self._mean(R, z)[..., 0]

    def _zforce(self, R: Floats, z: Floats, phi: float = 0.0, t: float = 0.0) -> Floats:
        return self._mean(R, z)[..., 2]


def galpy_potential(model: hpcfem.Model) -> Potential:
    bar = gaussian_bar()
    rest = AzimuthalMean(lambda points: model.force(points) - galpy_force(bar, points))
    table = interpRZPotential(rest, LOG_RADII, HEIGHTS, logR=True, interpRforce=True, interpzforce=True, enable_c=True)
    # galpy hands C a table of the potential too, though orbits never read it.
    table._potGrid_splinecoeffs = np.zeros_like(table._rforceGrid)
    return table + SolidBodyRotationWrapperPotential(pot=bar, omega=model.pattern_speed)


def moved(stars: Particles, potential: Potential, pattern_speed: float) -> Particles:
    """By star, time and axis, in the bar's axes. The first snapshot is the start."""
    angles = np.linspace(0, HALF_TURNS * np.pi, HALF_TURNS * SNAPSHOTS_PER_HALF_TURN + 1)
    shape = (len(stars.positions), len(angles), 3)
    history = Particles(np.empty(shape), np.empty(shape))
    for first in range(0, len(stars.positions), BATCH):
        batch = slice(first, first + BATCH)
        orbits = orbits_of(Particles(stars.positions[batch], stars.velocities[batch]))
        times = angles / pattern_speed
        orbits.integrate(times, potential, "dop853_c", progressbar=False, rtol=TOLERANCE, atol=TOLERANCE)
        history.positions[batch], history.velocities[batch] = in_turning_axes(orbits, angles)
    return history


def requested_density(points: Floats) -> Floats:
    """That of the Ferrers bar and the exponential, sech² disc."""
    axes = BAR_LENGTH * np.array([1, *BAR["axis_ratios"]])
    depth = np.maximum(1 - ((points / axes) ** 2).sum(axis=-1), 0)
    bar_volume = 2 * np.pi * axes.prod() * beta(1.5, BAR["index"] + 1)
    x, y, z = np.moveaxis(points, -1, 0)
    disc_shape = np.exp(-np.hypot(x, y) / DISC["scale_radius"]) / np.cosh(z / DISC["scale_height"]) ** 2
    disc_volume = 4 * np.pi * DISC["scale_radius"] ** 2 * DISC["scale_height"]
    return BAR["mass"] * depth ** BAR["index"] / bar_volume + DISC["mass"] * disc_shape / disc_volume


def stellar_density(model: hpcfem.Model, points: Floats) -> Floats:
    return np.sum([model[name].density(points) for name in STAR_NAMES], axis=0)  # type: ignore[attr-defined]


def amplitude_of(density: Callable[[Floats], Floats]) -> float:
    """⟨cos 2φ⟩ inside the bar's length, by Gauss's rule in R, φ and tanh(z / 2z₀) over one octant."""
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    nodes = (nodes + 1) / 2
    heights = 2 * DISC["scale_height"] * np.arctanh(nodes)
    R, phi, z = np.meshgrid(BAR_LENGTH * nodes, np.pi / 2 * nodes, heights, indexing="ij")
    volumes = np.einsum("i,j,k->ijk", weights * nodes, weights, weights / (1 - nodes**2))
    masses = volumes * density(np.stack((R * np.cos(phi), R * np.sin(phi), z), axis=-1))
    return float(np.average(np.cos(2 * phi), weights=masses))


def report_build(model: hpcfem.Model) -> None:
    summary = model.summary
    report("time to build", summary["seconds"]["total"], "s", most=300)
    report("  ranks", summary["ranks"], most=2)
    report("  threads on each", summary["threads"])
    report("rms error in the density of bar plus disc", 100 * summary["tracers"]["disc"]["rms_error"], "%", most=3)


def report_forces(model: hpcfem.Model, potential: Potential, points: Floats) -> None:
    forces = model.force(points)
    errors = np.linalg.norm(galpy_force(potential, points) - forces, axis=1) / np.linalg.norm(forces, axis=1)
    report("galpy's forces on the stars less the model's: rms", 100 * np.sqrt(np.mean(errors**2)), "%", most=0.3)
    report("  largest", 100 * errors.max(), "%", most=1)


def report_jacobi_integral(model: hpcfem.Model, history: Particles) -> None:
    """It is taken in the model's potential, so it tests galpy's forces, their sense of rotation and the steps."""
    positions = history.positions[:, [0, -1]]
    velocities = history.velocities[:, [0, -1]]
    energies = model.potential(positions) + (velocities**2).sum(axis=-1) / 2  # type: ignore[attr-defined]
    integrals = energies - model.pattern_speed * np.cross(positions, velocities)[..., 2]
    drifts = np.diff(integrals) / model.circular_velocity(BAR_LENGTH) ** 2
    report("rms change in the Jacobi integral, over v_circ²", 100 * np.sqrt(np.mean(drifts**2)), "%")


def report_bar(model: hpcfem.Model, positions: Floats) -> None:
    """One snapshot is too noisy to stand for the start, so that is the amplitude of the DF's own density."""
    start = amplitude_of(functools.partial(stellar_density, model))
    requested = amplitude_of(requested_density)
    sampled = second_harmonic(positions[:, :1]).amplitude
    report("amplitude of the requested density", requested)
    report("amplitude at the start, from the DF's density", start)
    report("  over the requested one, less 1", 100 * (start / requested - 1), "%")
    report("  the sample's over it, less 1", 100 * (sampled.value.real / start - 1), "%")
    report("    shot noise", 100 * sampled.error / start, "%")

    harmonics = [second_harmonic(stretch) for stretch in np.split(positions[:, 1:], HALF_TURNS, axis=1)]
    changes = np.array([abs(harmonic.value) / start - 1 for harmonic in harmonics])
    phases = np.degrees([harmonic.phase for harmonic in harmonics])
    print("change in amplitude by half turn, %:", *(f"{100 * change:.1f}" for change in changes))
    print("phase less pattern_speed × t, degrees:", *(f"{phase:.2f}" for phase in phases))
    report("largest change in the amplitude", 100 * np.abs(changes).max(), "%", most=5)
    report("  shot noise of each", 100 * max(each.amplitude.error for each in harmonics) / start, "%")
    report("largest error in the phase", np.abs(phases).max(), "deg", most=3)
    report("  shot noise of each", np.degrees(max(each.phase_error for each in harmonics)), "deg")
    overall = second_harmonic(positions[:, 1:]).amplitude
    report("change in the amplitude, averaged over the run", 100 * (overall.value.real / start - 1), "%")
    report("  shot noise", 100 * overall.error / start, "%")


def report_thickness(disc_positions: Floats) -> None:
    last_half_turn = disc_positions[:, -SNAPSHOTS_PER_HALF_TURN:]
    change = thickness(last_half_turn).change_from(thickness(disc_positions[:, :1]))
    report("change in the disc's rms height inside the bar's length", 100 * change.value.real, "%")
    report("  shot noise", 100 * change.error, "%")


def save(path: Path, history: Particles, masses: Floats) -> None:
    """The snapshots follow one another, and share each star's mass. The file appears only when it is whole."""
    positions, velocities = (each[:, SAVED].swapaxes(0, 1) for each in history)
    snapshots = len(positions)
    partial = path.with_suffix(".partial.npz")
    np.savez(
        partial,
        positions=positions.reshape(-1, 3),
        velocities=velocities.reshape(-1, 3),
        masses=np.tile(masses / snapshots, snapshots),
        model_file=MODEL_FILE,
    )
    partial.replace(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, metavar="MODEL.h5")
    parser.add_argument("--save", type=Path, metavar="FILE.npz", help="write the moved stars, in the bar's axes")
    parser.add_argument("--stars", type=int, default=COUNT, help="fewer are quicker, and noisier")
    arguments = parser.parse_args()
    if arguments.save and not arguments.save.parent.is_dir():
        parser.error(f"there is no folder {arguments.save.parent} to save in")
    galaxy = hpcfem.load(arguments.model)
    report_build(galaxy)
    sample = galaxy.sample(equal_mass_counts(galaxy, arguments.stars), seed=1, balance=False)
    rotating = galpy_potential(galaxy)
    report_forces(galaxy, rotating, sample.positions)
    snapshots = moved(Particles(sample.positions, sample.velocities), rotating, galaxy.pattern_speed)
    if arguments.save:
        save(arguments.save, snapshots, sample.masses)
    report_jacobi_integral(galaxy, snapshots)
    report_bar(galaxy, snapshots.positions)
    report_thickness(snapshots.positions[sample.tracers == sample.names.index("disc")])
    finish()
