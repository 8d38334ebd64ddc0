"""The standard disc galaxy in a live N-body run, for one turn at two scale radii. It takes about 25 minutes.

Usage: python scripts/live_galaxy.py disc_galaxy.h5 FIGURE.png
Forces are from falcON, by way of `pip install --pre tambora`.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from benchmarking import finish, report
from disc_annuli import Change, Particles, changes, leapfrog

import hpcfem
from hpcfem.numerics.arrays import Floats

COUNTS = {"disc": 200_000, "bulge": 20_000, "halo": 780_000}
HALO_MASS_RANGE = 100
# A second run has this many times fewer particles. Heating by shot noise goes as 1/N, so the two give its size.
THINNING = 4
SOFTENING = 0.02
OPENING_ANGLE = 0.6
STEPS = 400
EDGES = np.array([0.2, 0.5, 0.8, 1.1, 1.5, 2, 2.5, 3, 3.7, 5])
PROFILES = ("surface density", "thickness", "σ_R")
# Noise alone passes this in about one of 500 profiles of nine annuli.
MOST_CHI_SQUARED = 2.9


class Run(NamedTuple):
    before: Particles
    after: Particles

    @property
    def changes(self) -> dict[str, Change]:
        return changes(self.before, self.after, EDGES, are_same_particles=True)


def in_own_frame(disc: Particles) -> Particles:
    """A live disc drifts and tips a little in the halo's grain, which is no change in its shape."""
    is_inner = np.linalg.norm(disc.positions, axis=1) < EDGES[-1]
    positions, velocities = (each - each[is_inner].mean(axis=0) for each in disc)
    spin = np.cross(positions, velocities)[is_inner].sum(axis=0)
    up = spin / np.linalg.norm(spin)
    forward = np.cross(up, [1, 0, 0])
    forward /= np.linalg.norm(forward)
    axes = np.column_stack((np.cross(forward, up), forward, up))
    return Particles(positions @ axes, velocities @ axes)


def self_gravity(masses: Floats, softening: float) -> Callable[[Floats], Floats]:
    """The accelerations of particles at given positions. Each mass is GM."""
    from tambora.dynamics.forces.self_gravity.falcON._falcon import gravity

    return lambda positions: gravity(positions, masses, softening, theta=OPENING_ANGLE, kernel=1)[0]


def live_run(model: hpcfem.Model, duration: float, thinning: int) -> Run:
    counts = {name: count // thinning for name, count in COUNTS.items()}
    sample = model.sample(counts, seed=thinning, mass_range={"halo": HALO_MASS_RANGE})
    hole = sample.point_masses
    masses = np.append(sample.masses, hole.masses)
    start = Particles(np.vstack((sample.positions, hole.positions)), np.vstack((sample.velocities, hole.velocities)))
    end = leapfrog(start, self_gravity(masses, SOFTENING), duration, STEPS)
    disc = np.flatnonzero(sample.tracers == sample.names.index("disc"))
    return Run(*(in_own_frame(Particles(each.positions[disc], each.velocities[disc])) for each in (start, end)))


def without_heating(full: Change, thinned: Change) -> Change:
    """The change that infinitely many particles would show. Random kicks add up in squares."""
    full_growth, thinned_growth = ((run.after / run.before) ** 2 for run in (full, thinned))
    growth = (THINNING * full_growth - thinned_growth) / (THINNING - 1)
    errors = np.hypot(THINNING * full.errors, thinned.errors) / (THINNING - 1)
    return Change(full.before, full.before * np.sqrt(growth), errors)


def draw(runs: dict[str, dict[str, Change]], path: str) -> None:
    figure, panels = plt.subplots(1, len(PROFILES), figsize=(11, 3.4), layout="constrained")
    radii = (EDGES[:-1] + EDGES[1:]) / 2
    for panel, name in zip(panels, PROFILES, strict=True):
        for place, (label, found) in enumerate(runs.items()):
            before, after, errors = found[name]
            panel.errorbar(
                radii + 0.04 * place, 100 * (after / before - 1), 100 * errors / before, fmt=".-", label=label
            )
        panel.axhline(0, color="grey", linewidth=0.5)
        panel.set(xlabel="R / scale radius", ylabel=f"change in {name}, %")
    panels[1].legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=110)


def judge(full: Run, thinned: Run, smooth: Run, path: str) -> None:
    count = sum(COUNTS.values())
    limit = {name: without_heating(full.changes[name], thinned.changes[name]) for name in PROFILES}
    runs = {
        f"live, {count:,} particles": full.changes,
        f"live, {count // THINNING:,} particles": thinned.changes,
        "live, extrapolated in 1/N": limit,
        "in the smooth potential": smooth.changes,
    }
    for label, found in runs.items():
        print(label)
        most = MOST_CHI_SQUARED if found is limit else None
        for name in PROFILES:
            before, after, _ = found[name]
            report(f"  {name}: largest change", 100 * np.abs(after / before - 1).max(), "%")
            report("    χ² per annulus", found[name].reduced_chi_squared, most=most)
    draw(runs, path)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    galaxy = hpcfem.load(sys.argv[1])
    turn = 2 * np.pi * 2 / float(galaxy.circular_velocity(2))
    live = live_run(galaxy, turn, 1)
    in_smooth_potential = Run(live.before, leapfrog(live.before, galaxy.force, turn, STEPS))
    judge(live, live_run(galaxy, turn, THINNING), in_smooth_potential, sys.argv[2])
    finish()
