"""Mock kinematic maps with known masses, whose kinematics do not come from hpcfem's orbit code.

    python scripts/mock_maps.py KIND CACHE OUT [SEED]

writes OUT/mge.ecsv, OUT/kinematics.txt, and OUT/fit.toml with the truth in it. Without a seed there is no noise. The
noiseless map is made once, and kept in the folder CACHE. The kinds are

    jeans       an oblate galaxy with a black hole: the mean and the dispersion, from the Jeans equations
    oblate      the same galaxy: V, σ, h3 and h4 of particles that are drawn from f(E, L_z) and moved by galpy
    triaxial    a triaxial galaxy: V, σ, h3 and h4 of particles that are drawn from its DF and moved by galpy
"""

import sys
from pathlib import Path

import numpy as np
from astropy.table import Table
from benchmarking import report
from mocks.galaxies import OBLATE, TRIAXIAL, Galaxy
from mocks.instrument import Instrument
from mocks.jeans import Jeans
from mocks.particles import Particles, gauss_hermite, moments, observed

import hpcfem
from hpcfem.api.model import Model
from hpcfem.numerics.arrays import Floats

GALAXIES = {"jeans": OBLATE, "oblate": OBLATE, "triaxial": TRIAXIAL}
INSTRUMENT = Instrument()
ERRORS = {"v": 5.0, "sigma": 5.0, "h3": 0.02, "h4": 0.02}
# The scatter between independent samples gives the noise. These are the particles in each.
_SAMPLES = 4
_PARTICLES = {"oblate": 50_000, "triaxial": 20_000}
# A triaxial model draws about this many stars from each orbit. galpy need move only one of them.
_STARS_AN_ORBIT = 4
# This library is quick, and misses the default tolerance. What counts is the light of the moved particles.
_TRIAXIAL_MESH = {"shells": 12, "orbits": 50_000}
# The heaviest particle over the lightest. The light ones fill the central pixels.
_MASS_RANGE = 30
# So many samples of an image nearest to its centre, along each axis, are each cut into so many parts.
_SPIKE_SAMPLES, _SPIKE_CUTS = 8, 12
# The share of the triaxial galaxy's short-axis tubes that turn anticlockwise.
_PROGRADE = 0.85


def _write_mge(galaxy: Galaxy, path: Path) -> None:
    Table(galaxy.mge(), names=("I", "sigma", "q", "PA_twist")).write(path, overwrite=True)


def _tracer_keys(galaxy: Galaxy) -> dict[str, float]:
    names = ("inclination",) if galaxy.is_oblate else ("inclination", "azimuth", "image_angle")
    view = dict(zip(names, galaxy.angles, strict=False))
    return {"distance": galaxy.distance, **view, "mass_to_light": galaxy.mass_to_light}


def _jeans_map(galaxy: Galaxy) -> Floats:
    """Rows of the mean and the dispersion."""
    jeans = Jeans(galaxy)
    centres = INSTRUMENT.fine_centres
    positive = centres[centres > 0]
    # Axes: (moment, X, Y). Only the mean velocity changes sign, and only with X.
    quadrant = np.stack([jeans.on_sky(np.full_like(positive, X), positive) for X in positive], axis=1)
    # Σ⟨v²⟩ has a spike at the black hole, so the nearest samples are replaced by means over their squares.
    finer = (np.arange(_SPIKE_SAMPLES * _SPIKE_CUTS) + 0.5) * (positive[1] - positive[0]) / _SPIKE_CUTS
    spike = np.stack([jeans.on_sky(np.full_like(finer, X), finer) for X in finer], axis=1)
    squares = spike.reshape(3, _SPIKE_SAMPLES, _SPIKE_CUTS, _SPIKE_SAMPLES, _SPIKE_CUTS)
    quadrant[:, :_SPIKE_SAMPLES, :_SPIKE_SAMPLES] = squares.mean(axis=(2, 4))
    half = np.concatenate((quadrant[:, ::-1] * np.array([1, -1, 1])[:, None, None], quadrant), axis=1)
    light, first, second = map(INSTRUMENT.binned, np.concatenate((half[:, :, ::-1], half), axis=2))
    mean = first / light
    return np.column_stack((mean, np.sqrt(second / light - mean**2)))


def _model(kind: str, cache: Path) -> Model:
    """The DF from which particles are drawn."""
    galaxy = GALAXIES[kind]
    path = cache / f"{kind}.h5"
    if not path.exists():
        _write_mge(galaxy, cache / f"{kind}.ecsv")
        light = hpcfem.MultiGaussian(cache / f"{kind}.ecsv", **_tracer_keys(galaxy))  # type: ignore[arg-type]
        if galaxy.is_oblate:
            tracer = hpcfem.Tracer(light, integrals=2, streaming=Jeans(galaxy).streaming)
        else:
            tracer = hpcfem.Tracer(light, prograde=_PROGRADE)
        black_hole = [hpcfem.PointMass(mass=galaxy.black_hole)] if galaxy.black_hole else []
        mesh = None if galaxy.is_oblate else _TRIAXIAL_MESH
        hpcfem.solve(tracer, potential=black_hole, units=hpcfem.Units(), mesh=mesh).save(path)
    return hpcfem.load(path)


def _sample_histograms(kind: str, cache: Path, seed: int) -> Floats:
    """Each sample's are kept, so that a run that is stopped goes on from there."""
    path = cache / f"{kind}-{seed}.npy"
    if not path.exists():
        galaxy = GALAXIES[kind]
        step = 1 if galaxy.is_oblate else _STARS_AN_ORBIT
        stars = _model(kind, cache).sample(step * _PARTICLES[kind], seed=seed, mass_range=_MASS_RANGE, balance=False)
        particles = Particles(stars.positions[::step], stars.velocities[::step], step * stars.masses[::step])
        np.save(path, observed(galaxy, particles, INSTRUMENT, seed))
    return np.load(path)


def _report_misses(name: str, misses: Floats, unit: str) -> None:
    report(f"{name}: mean", misses.mean(), unit)
    report(f"{name}: rms", np.sqrt(np.mean(misses**2)), unit)
    report(f"{name}: largest", np.abs(misses).max(), unit)


def _particle_map(kind: str, cache: Path) -> Floats:
    """Rows of V, σ, h3 and h4. It prints how far they can be trusted."""
    galaxy = GALAXIES[kind]
    samples = [_sample_histograms(kind, cache, seed) for seed in range(_SAMPLES)]
    histograms = np.mean(samples, axis=0)
    noise = np.std([gauss_hermite(sample) for sample in samples], axis=0, ddof=1) / np.sqrt(_SAMPLES)
    for name, values in zip(ERRORS, noise.T, strict=True):
        report(f"particle noise in {name} over its error: rms", np.sqrt(np.mean(values**2)) / ERRORS[name])
    centres = INSTRUMENT.fine_centres
    expected = INSTRUMENT.binned(galaxy.brightness(centres[:, None], centres)) * (1e3 * galaxy.arcsec) ** 2
    light = histograms.sum(axis=1) / galaxy.mass_to_light
    _report_misses("light in a bin against the MGE's", 100 * (light / expected - 1), "%")
    if galaxy.is_oblate:
        found = moments(histograms)
        exact = noiseless("jeans", cache)
        _report_misses("mean velocity against Jeans's", found[:, 0] - exact[:, 0], "km/s")
        _report_misses("rms velocity against Jeans's", np.hypot(*found.T) - np.hypot(*exact.T), "km/s")
    return gauss_hermite(histograms)


def noiseless(kind: str, cache: Path) -> Floats:
    """A row for each bin, with the first two or all four of the quantities in ERRORS."""
    path = cache / f"{kind}.npy"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.save(path, _jeans_map(GALAXIES[kind]) if kind == "jeans" else _particle_map(kind, cache))
    return np.load(path)


def _true_fit_file(kind: str, columns: list[str]) -> str:
    galaxy = GALAXIES[kind]
    lines = ["[units]", "", "[tracer]", 'profile = "multi_gaussian"', 'file = "mge.ecsv"']
    lines += [f"{key} = {value}" for key, value in _tracer_keys(galaxy).items()]
    if galaxy.black_hole:
        lines += ["", "[[potential]]", 'profile = "point_mass"', f"mass = {galaxy.black_hole:g}"]
    numbered = ", ".join(f"{name} = {number}" for number, name in enumerate(columns, 1))
    lines += ["", "[[data]]", 'kind = "map"', 'file = "kinematics.txt"', f"columns = {{ {numbered} }}"]
    lines += ['angle = "arcsec"', f"psf = {INSTRUMENT.psf}", "major_axis = 0"]
    if kind == "jeans":
        lines.append("moments = true")
    return "\n".join(lines) + "\n"


def write_mock(kind: str, cache: Path, folder: Path, seed: int | None = None) -> Galaxy:
    """Write the three files, and return the truth."""
    values = noiseless(kind, cache)
    names = list(ERRORS)[: values.shape[1]]
    if seed is not None:
        values = np.random.default_rng(seed).normal(values, [ERRORS[name] for name in names])
    column, row = np.nonzero(INSTRUMENT.bins >= 0)
    bins = INSTRUMENT.bins[column, row]
    table = {"x": INSTRUMENT.centres[column], "y": INSTRUMENT.centres[row], "bin": bins}
    for name, by_bin in zip(names, values.T, strict=True):
        table[name] = by_bin[bins]
        table[f"{name}_error"] = np.full(len(bins), ERRORS[name])
    folder.mkdir(parents=True, exist_ok=True)
    np.savetxt(folder / "kinematics.txt", np.transpose(list(table.values())), fmt="%.6g", header=" ".join(table))
    _write_mge(GALAXIES[kind], folder / "mge.ecsv")
    (folder / "fit.toml").write_text(_true_fit_file(kind, list(table)))
    return GALAXIES[kind]


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5) or sys.argv[1] not in GALAXIES:
        sys.exit(__doc__)
    write_mock(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]), *map(int, sys.argv[4:]))
