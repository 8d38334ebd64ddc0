"""A model of examples/barred_galaxy.toml in a live N-body run, for the bar's first turn. It takes three minutes.

Usage: python scripts/live_bar.py barred_galaxy.h5 FIGURE.png
Forces are from falcON, by way of `pip install --pre tambora`.
"""

import sys
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from bar_measures import BAR_LENGTH, Mean, equal_mass_counts, second_harmonic, thickness
from benchmarking import finish, report
from disc_annuli import Change, Particles, leapfrog
from live_galaxy import HALO_MASS_RANGE, MOST_CHI_SQUARED, self_gravity
from matplotlib.axes import Axes
from mocks.galaxies import G
from scipy.ndimage import gaussian_filter

import hpcfem
from hpcfem.numerics.arrays import Floats

STAR_COUNT = 150_000
HALO_COUNT = 150_000
# In kpc: a twelfth of the disc's height.
SOFTENING = 0.05
# A step is then 0.7 Myr, and the quickest vertical oscillations take about 40.
STRETCHES = 16
STEPS_PER_STRETCH = 14
# Each pass takes away more than half of the error in the centre.
CENTRING_PASSES = 5
# In kpc. Nine shells, as MOST_CHI_SQUARED assumes.
HALO_EDGES = np.array([0, 1, 1.5, 2.2, 3.2, 4.5, 6.5, 9, 13, 20])
# The images' pixels, in kpc, and their contours, in Msun / kpc².
PIXEL_EDGES = np.linspace(-7, 7, 101)
LEVELS = np.geomspace(3e7, 3e9, 13)


class Run(NamedTuple):
    """Positions by particle, time and axis, about the stars' centre."""

    times: Floats
    stars: Floats
    halo: Floats
    star_mass: float
    halo_masses: Floats

    @property
    def harmonics(self) -> list[Mean]:
        return [second_harmonic(self.stars[:, [snapshot]]) for snapshot in range(len(self.times))]

    @property
    def phases(self) -> Floats:
        """The bar's angle in radians, counted on past each half turn."""
        return np.unwrap([harmonic.phase for harmonic in self.harmonics], period=np.pi)


def centre_of(stars: Floats) -> Floats:
    """A live disc drifts a little in the halo's grain."""
    centre = np.zeros(3)
    for _ in range(CENTRING_PASSES):
        centre = stars[np.linalg.norm(stars - centre, axis=1) < BAR_LENGTH].mean(axis=0)
    return centre


def live_run(model: hpcfem.Model) -> Run:
    counts = equal_mass_counts(model, STAR_COUNT) | {"halo": HALO_COUNT}
    sample = model.sample(counts, seed=1, mass_range={"halo": HALO_MASS_RANGE})
    is_halo = sample.tracers == sample.names.index("halo")
    force = self_gravity(G * sample.masses, SOFTENING)
    times = np.linspace(0, 2 * np.pi / model.pattern_speed, STRETCHES + 1)
    snapshots = [Particles(sample.positions, sample.velocities)]
    for duration in np.diff(times):
        snapshots.append(leapfrog(snapshots[-1], force, duration, STEPS_PER_STRETCH))
    positions = np.stack([each.positions - centre_of(each.positions[~is_halo]) for each in snapshots], axis=1)
    return Run(times, positions[~is_halo], positions[is_halo], sample.masses[~is_halo].mean(), sample.masses[is_halo])


def halo_change(run: Run) -> Change:
    """The mass in each shell at the start and the end. Only particles that change shells add to the noise."""
    radii = np.linalg.norm(run.halo[:, [0, -1]], axis=-1).T[..., None]
    is_member = (HALO_EDGES[:-1] <= radii) & (radii < HALO_EDGES[1:])
    before, after = is_member * run.halo_masses[:, None]
    return Change(before.sum(axis=0), after.sum(axis=0), np.linalg.norm(after - before, axis=0))


def report_bar(run: Run, pattern_speed: float) -> None:
    first, *_, last = run.harmonics
    phases = run.phases
    speed = (phases[-1] - phases[0]) / run.times[-1]
    noise = np.hypot(first.phase_error, last.phase_error) / run.times[-1]
    report("mean pattern speed over the first turn, in km/s/kpc", speed)
    report("  its distance from the one asked for", 100 * abs(speed / pattern_speed - 1), "%", most=5)
    report("    shot noise", 100 * noise / pattern_speed, "%")
    for label, harmonic in (("start", first), ("end", last)):
        report(f"amplitude at the {label}", abs(harmonic.value))
        report("  shot noise", harmonic.amplitude.error)
    thickening = thickness(run.stars[:, -1:]).change_from(thickness(run.stars[:, :1]))
    report("change in the stars' rms height inside the bar's length", 100 * thickening.value.real, "%")
    report("  shot noise", 100 * thickening.error, "%")


def report_halo(run: Run) -> None:
    change = halo_change(run)
    print("halo's shells end at, kpc:", *HALO_EDGES[1:])
    print("  change in mass, %:", *(f"{each:.1f}" for each in 100 * (change.after / change.before - 1)))
    print("  shot noise, %:", *(f"{each:.1f}" for each in 100 * change.errors / change.before))
    report("  χ² per shell", change.reduced_chi_squared, most=MOST_CHI_SQUARED)


def draw_face_on(panel: Axes, run: Run, snapshot: int) -> None:
    x, y, _ = run.stars[:, snapshot].T
    counts = np.histogram2d(y, x, PIXEL_EDGES)[0]
    surface_density = gaussian_filter(counts, 1) * run.star_mass / np.diff(PIXEL_EDGES)[0] ** 2
    centres = (PIXEL_EDGES[:-1] + PIXEL_EDGES[1:]) / 2
    panel.contourf(centres, centres, np.clip(surface_density, *LEVELS[[0, -1]]), LEVELS, norm="log", cmap="magma")
    panel.add_patch(plt.Circle((0, 0), BAR_LENGTH, fill=False, color="white", linestyle=":"))
    panel.set(aspect="equal", xlabel="x / kpc", ylabel="y / kpc")


def draw(run: Run, pattern_speed: float, path: str) -> None:
    figure, panels = plt.subplot_mosaic(
        [["phase", "start", "end"], ["amplitude", "start", "end"]], figsize=(12, 4.2), layout="constrained"
    )
    turns = run.times * pattern_speed / (2 * np.pi)
    panels["phase"].plot(turns, 360 * turns, color="grey", label=f"asked for: {pattern_speed:g} km/s/kpc")
    panels["phase"].plot(turns, np.degrees(run.phases), ".", label="live")
    panels["phase"].set(ylabel="bar's angle, degrees", yticks=np.arange(0, 361, 90))
    panels["phase"].legend(frameon=False, fontsize="small")
    amplitudes = [harmonic.amplitude for harmonic in run.harmonics]
    values = [each.value.real for each in amplitudes]
    panels["amplitude"].errorbar(turns, values, [each.error for each in amplitudes], fmt=".-")
    panels["amplitude"].set(xlabel="time, in turns at the speed asked for", ylabel="|⟨exp(2iφ)⟩|")
    panels["amplitude"].set_ylim(0, 1.2 * max(values))
    for name, snapshot in (("start", 0), ("end", -1)):
        draw_face_on(panels[name], run, snapshot)
        panels[name].set_title(f"stars at the {name}")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    galaxy = hpcfem.load(sys.argv[1])
    if "halo" not in galaxy.names:
        sys.exit(f"a live run needs a tracer named halo, but this model has only {', '.join(galaxy.names)}.")
    live = live_run(galaxy)
    report_bar(live, galaxy.pattern_speed)
    report_halo(live)
    draw(live, galaxy.pattern_speed, sys.argv[2])
    finish()
