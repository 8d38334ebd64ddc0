"""Figures that turn, against closed forms and against the route for figures at rest. It takes about ten minutes.

Usage: python scripts/check_bars.py [rigid] [harmonic] [rest]
"""

import math
import sys

import numpy as np
from benchmarking import finish, report
from scipy.stats import qmc

import hpcfem
from hpcfem.numerics.arrays import Floats

# f = (E₀ - E_J)² in a logarithmic potential, out to 0.75 of corotation on the long axis.
CORE, RATIOS, RIGID_SPEED, TIP, INDEX = 0.5, (0.8, 0.7), 0.6, 1.2, 2.0
# A Gaussian bar in a harmonic potential: its frequencies, widths and pattern speed.
FREQUENCIES, WIDTHS, HARMONIC_SPEED = np.array([1, 1.3, 2]), np.array([1, 0.6, 0.3]), 0.5
VALID_MASS = 0.95
POINTS = 2**15


def rms(errors: Floats, masses: Floats) -> float:
    """The largest over any components, in percent."""
    return 100 * float(np.sqrt(np.average(errors**2, weights=masses, axis=0)).max())


def dispersions(model: hpcfem.Model, points: Floats) -> Floats:
    return np.sqrt(np.einsum("nii->ni", model.dispersion_tensor(points)))


def holding_the_mass(points: Floats, masses: Floats) -> Floats:
    """The densest points, which hold the share of the mass where accuracy is promised."""
    order = np.argsort(-masses)
    return points[order[np.cumsum(masses[order]) < VALID_MASS * masses.sum()]]


def in_box(sides: Floats) -> Floats:
    return (2 * qmc.Sobol(3, seed=0).random(POINTS) - 1) * sides


def depth(x: Floats, y: Floats, z: Floats) -> Floats:
    """E₀ - Φ_eff, inside corotation."""

    def effective(x: Floats | float, y: Floats | float, z: Floats | float) -> Floats:
        square = CORE**2 + x**2 + (y / RATIOS[0]) ** 2 + (z / RATIOS[1]) ** 2
        return (np.log(square) - RIGID_SPEED**2 * (x**2 + y**2)) / 2

    return np.where(np.hypot(x, y) < TIP, np.maximum(effective(TIP, 0, 0) - effective(x, y, z), 0), 0)


def rigid() -> None:
    model = hpcfem.solve(
        lambda x, y, z: depth(x, y, z) ** (INDEX + 1.5),
        potential=hpcfem.Logarithmic(core_radius=CORE, axis_ratios=RATIOS),
        gravitates=False,
        pattern_speed=RIGID_SPEED,
        mesh={"orbits": 500_000},
    )
    points = in_box(TIP * np.array([1, *RATIOS]))
    points = holding_the_mass(points, depth(*points.T) ** (INDEX + 1.5))
    density = depth(*points.T) ** (INDEX + 1.5)
    sigma = np.sqrt(depth(*points.T) / (INDEX + 2.5))[:, None]
    slip = model.mean_velocity(points) - np.cross([0, 0, RIGID_SPEED], points)
    report("f(E_J): density, rms by mass", rms(model.density(points) / density - 1, density), "%", most=1)
    report("f(E_J): dispersions", rms(dispersions(model, points) / sigma - 1, density), "%", most=1)
    report("f(E_J): departure from rigid rotation, over σ", rms(slip / sigma, density), "%", most=1)


def harmonic() -> None:
    model = hpcfem.solve(
        lambda x, y, z: np.exp(-((x / WIDTHS[0]) ** 2 + (y / WIDTHS[1]) ** 2 + (z / WIDTHS[2]) ** 2) / 2),
        potential=lambda x, y, z: (
            ((FREQUENCIES[0] * x) ** 2 + (FREQUENCIES[1] * y) ** 2 + (FREQUENCIES[2] * z) ** 2) / 2
        ),
        pattern_speed=HARMONIC_SPEED,
    )
    along, across, _ = FREQUENCIES**2 - HARMONIC_SPEED**2
    streaming = 2 * HARMONIC_SPEED * (along * WIDTHS[0] ** 2 - across * WIDTHS[1] ** 2) / (across - along)
    nodes, weights = np.polynomial.legendre.leggauss(48)
    points = np.stack(np.meshgrid(*(3 * WIDTHS[:, None] * (nodes + 1)), indexing="ij"), axis=-1).reshape(-1, 3)
    masses = np.einsum("i,j,k->ijk", weights, weights, weights).ravel() * model.density(points)
    x = points[:, 0]
    found = np.average(x * (model.mean_velocity(points)[:, 1] - HARMONIC_SPEED * x), weights=masses)
    report("harmonic bar: error in ⟨x dy/dt⟩", 100 * abs(found / streaming - 1), "%", most=1)
    report("harmonic bar: density, rms by mass", 100 * model.summary["errors"]["density"], "%")


def rest() -> None:
    """A pattern speed of 0 takes the other route itself, so this one is merely too slow to matter."""
    body = hpcfem.Plummer(axis_ratios=(0.8, 0.6), cutoff_radius=4)
    still, slow = (hpcfem.solve(body, pattern_speed=speed) for speed in (0, 1e-9))
    points = in_box(3 * np.array([1, *body.axis_ratios]))
    points = holding_the_mass(points, body.density_at(points))
    masses = body.density_at(points)
    errors = 100 * math.hypot(*(each.summary["tracers"]["tracer"]["rms_error"] for each in (still, slow)))
    sigma = dispersions(still, points)
    report("at rest: the two routes' errors together", errors, "%")
    report("at rest: difference in density", rms(slow.density(points) / still.density(points) - 1, masses), "%")
    report("at rest: difference in dispersions", rms(dispersions(slow, points) / sigma - 1, masses), "%")
    report("at rest: mean velocity over σ", rms(slow.mean_velocity(points) / sigma, masses), "%")


if __name__ == "__main__":
    for check in (rigid, harmonic, rest):
        if check.__name__ in sys.argv[1:] or not sys.argv[1:]:
            check()
    finish()
