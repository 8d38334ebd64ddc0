"""A thin disc in galpy's MWPotential2014: its errors, and its profiles before and after galpy moves it for 1 Gyr."""

import astropy.units as u
import numpy as np
from benchmarking import finish, report
from disc_annuli import Particles, changes, equal_count_edges
from galpy.orbit import Orbit
from galpy.potential import MWPotential2014
from galpy.util.conversion import get_physical

import hpcfem

# At the Sun, R = 8 kpc, it has 38 Msun/pc² and σ_R = 35 km/s. It is about as thick as the potential's own disc.
DISC = hpcfem.ExponentialDisc(mass=3.5e10 * u.Msun, scale_radius=2.6 * u.kpc, scale_height=0.3 * u.kpc)
SIGMA_R = "35 * exp((8 - R) / 8)"
STARS = 20_000
ANNULI = 12
# Noise alone passes either limit in about one profile of 500.
MOST_CHI_SQUARED = 2.6
MOST_DEVIATION = 3.8


def moved(stars: Particles, time: u.Quantity) -> Particles:
    """By galpy's C integrator. Both sets are in kpc and km/s."""
    x, y, z = stars.positions.T * u.kpc
    v_x, v_y, v_z = stars.velocities.T * u.km / u.s
    radius = np.hypot(x, y)
    v_R = (x * v_x + y * v_y) / radius
    v_phi = (x * v_y - y * v_x) / radius
    orbits = Orbit([radius, v_R, v_phi, z, v_z, np.arctan2(y, x)], **get_physical(MWPotential2014))
    orbits.integrate(np.linspace(0, 1, 2) * time, MWPotential2014, "dop853_c", progressbar=False, rtol=1e-7, atol=1e-7)
    positions = [coordinate(time, quantity=False) for coordinate in (orbits.x, orbits.y, orbits.z)]
    velocities = [component(time, quantity=False) for component in (orbits.vx, orbits.vy, orbits.vz)]
    return Particles(np.column_stack(positions), np.column_stack(velocities))


def report_errors(model: hpcfem.Model) -> None:
    figures = model.summary["tracers"]["disc"]
    for name, error in figures["errors"].items():
        report(f"  its largest error in {name}", 100 * error, "%", most=100 * figures["tolerance"])
    report("  its mass-weighted rms error", 100 * figures["rms_error"], "%")
    report("  v_circ at 8 kpc", float(model.circular_velocity(8.0)), "km/s", least=219.9, most=220.1)


def report_drift(model: hpcfem.Model) -> None:
    # A rigid potential stays where it is, so the stars are not shifted to their centre of mass.
    sample = model.sample(STARS, seed=1, balance=False)
    before = Particles(sample.positions, sample.velocities)
    after = moved(before, 1 * u.Gyr)
    edges = equal_count_edges(before, ANNULI)
    print(f"{STARS:,} stars after 1 Gyr, in {ANNULI} annuli out to {edges[-1]:.1f} kpc")
    for name, change in changes(before, after, edges, are_same_particles=True).items():
        report(f"  {name}: χ² per degree of freedom", change.reduced_chi_squared, most=MOST_CHI_SQUARED)
        report("    largest change, in standard errors", change.largest_deviation, most=MOST_DEVIATION)
        report("    typical standard error", 100 * float(np.median(change.errors / change.before)), "%")


if __name__ == "__main__":
    model = hpcfem.solve(hpcfem.Tracer(DISC, sigma_R=SIGMA_R, name="disc"), potential=MWPotential2014)
    report("a disc in MWPotential2014", model.summary["seconds"]["total"], "s")
    report_errors(model)
    report_drift(model)
    finish()
