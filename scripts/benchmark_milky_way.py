"""Discs of the Milky Way, in galpy's MWPotential2014 and in McMillan's model: errors, and drift in 1 Gyr."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import astropy.units as u
import numpy as np
from benchmarking import EXAMPLES, finish, report, run_json
from disc_annuli import Particles, changes, equal_count_edges, leapfrog
from galpy.orbit import Orbit
from galpy.potential import MWPotential2014
from galpy.util.conversion import get_physical

import hpcfem

# At the Sun, R = 8 kpc, it has 38 Msun/pc² and σ_R = 35 km/s. It is about as thick as the potential's own disc.
DISC = hpcfem.ExponentialDisc(mass=3.5e10 * u.Msun, scale_radius=2.6 * u.kpc, scale_height=0.3 * u.kpc)
SIGMA_R = "35 * exp((8 - R) / 8)"
STARS = 100_000
ANNULI = 12
# Noise alone passes either limit in about one profile of 500.
MOST_CHI_SQUARED = 2.6
MOST_DEVIATION = 3.8
DURATION = 1 * u.Gyr
STEPS = 3000


def moved_by_galpy(stars: Particles) -> Particles:
    """By galpy's C integrator. Both sets are in kpc and km/s."""
    x, y, z = stars.positions.T * u.kpc
    v_x, v_y, v_z = stars.velocities.T * u.km / u.s
    radius = np.hypot(x, y)
    v_R = (x * v_x + y * v_y) / radius
    v_phi = (x * v_y - y * v_x) / radius
    orbits = Orbit([radius, v_R, v_phi, z, v_z, np.arctan2(y, x)], **get_physical(MWPotential2014))
    orbits.integrate(
        np.linspace(0, 1, 2) * DURATION, MWPotential2014, "dop853_c", progressbar=False, rtol=1e-7, atol=1e-7
    )
    positions = [coordinate(DURATION, quantity=False) for coordinate in (orbits.x, orbits.y, orbits.z)]
    velocities = [component(DURATION, quantity=False) for component in (orbits.vx, orbits.vy, orbits.vz)]
    return Particles(np.column_stack(positions), np.column_stack(velocities))


def report_errors(model: hpcfem.Model) -> None:
    for name, figures in model.summary["tracers"].items():
        for quantity, error in figures["errors"].items():
            report(f"  {name}: largest error in {quantity}", 100 * error, "%", most=100 * figures["tolerance"])
        if "rms_error" in figures:
            report(f"  {name}: mass-weighted rms error", 100 * figures["rms_error"], "%")


def report_drift(model: hpcfem.Model, name: str, move: Callable[[Particles], Particles]) -> None:
    # The potential stays where it is, so the stars are not shifted to their centre of mass.
    sample = model.sample({name: STARS}, seed=1, balance=False)
    before = Particles(sample.positions, sample.velocities)
    edges = equal_count_edges(before, ANNULI)
    print(f"{name}: {STARS:,} stars after {DURATION}, in {ANNULI} annuli out to {edges[-1]:.1f} kpc")
    for profile, change in changes(before, move(before), edges, are_same_particles=True).items():
        report(f"  {profile}: χ² per degree of freedom", change.reduced_chi_squared, most=MOST_CHI_SQUARED)
        report("    largest change, in standard errors", change.largest_deviation, most=MOST_DEVIATION)
        report("    typical standard error", 100 * float(np.median(change.errors / change.before)), "%")


def report_mwpotential2014() -> None:
    model = hpcfem.solve(hpcfem.Tracer(DISC, sigma_R=SIGMA_R, name="disc"), potential=MWPotential2014)
    report("a disc in MWPotential2014, on one rank", model.summary["seconds"]["total"], "s")
    report("  v_circ at 8 kpc", float(model.circular_velocity(8.0)), "km/s", least=219.9, most=220.1)
    report_errors(model)
    report_drift(model, "disc", moved_by_galpy)


def report_mcmillan(model: hpcfem.Model) -> None:
    report("McMillan's model, on two ranks", model.summary["seconds"]["total"], "s")
    # The paper gives 233.1. Its parameters have three digits, and our halo flattens, which adds a few km/s.
    report("  v_circ at 8.21 kpc", float(model.circular_velocity(8.21)), "km/s", least=232, most=238)
    report_errors(model)
    duration = DURATION.to_value(u.kpc / (u.km / u.s))
    for name in ("thin", "thick"):
        report_drift(model, name, lambda stars: leapfrog(stars, model.force, duration, STEPS))


if __name__ == "__main__":
    report_mwpotential2014()
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "milky_way.h5")
        run_json(EXAMPLES / "milky_way.toml", "-o", result, ranks=2)
        report_mcmillan(hpcfem.load(result))
    finish()
