"""A family whose evidence is a formula, so that a scan can be checked against sums over a fine grid."""

import tomllib
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtri

from hpcfem.assembly.job import Job
from hpcfem.config.fit_file import fit_from
from hpcfem.config.overrides import apply_override
from hpcfem.errors import ImpossibleModelError
from hpcfem.inference.best_model import best_model
from hpcfem.inference.scan import Scan

# Plummer spheres of stars and of dark matter, and a black hole.
GALAXY = """
tracer = { profile = "plummer", mass = { min = 3, max = 8 } }
potential = [
    { profile = "point_mass", mass = { min = 0.005, max = 0.5 } },
    { profile = "plummer", mass = 20, scale_radius = 5 },
]
data = [{ kind = "dispersion", columns = { R = 1, sigma = 2, error = 3 } }]
report = { radii = [3] }
"""
NAMES = ("tracer.mass", "potential.1.mass", "potential.2.mass", "potential.2.scale_radius")
TRUTH = dict(zip(NAMES, (5, 0.05, 20, 5), strict=True))
STARS, HOLE, HALO, SIZE = TRUTH
FIXED_HOLE = f"{HOLE}=0.05"
FREE_HALO = f"{HALO}={{min=2, max=200}}"
ENDS = {"low": 0.025, "low_68": 0.16, "high_68": 0.84, "high": 0.975}
# Each holds the whole posterior, and is even in the prior.
GRIDS = {STARS: np.geomspace(4.7, 5.3, 90), HOLE: np.geomspace(0.025, 0.09, 90), HALO: np.geomspace(13, 28, 90)}
# The data are the masses inside these radii, with these errors in their logarithms.
RADII = (0.2, 1, 4)
ERRORS = (0.06, 0.006, 0.04)


def enclosed_mass(values, r):
    stars, hole, halo, size = ((TRUTH | values)[name] for name in NAMES)
    return stars * r**3 / (r**2 + 1) ** 1.5 + hole + halo * r**3 / (r**2 + size**2) ** 1.5


def log_likelihood(values, factor=1.0):
    """That of variances measured from Gaussian velocities, which is far from quadratic away from its peak."""
    ratios = [enclosed_mass({}, r) / (factor * enclosed_mass(values, r)) for r in RADII]
    return sum((np.log(ratio) + 1 - ratio) / error**2 for ratio, error in zip(ratios, ERRORS, strict=True))


def exact_posterior(grids):
    values = dict(zip(grids, np.meshgrid(*grids.values(), indexing="ij"), strict=True))
    log_weights = log_likelihood(values)
    weights = np.exp(log_weights - log_weights.max())
    return values, weights / weights.sum()


def misses(summary, grids):
    """Those of every end of every interval, in the standard errors of a Gaussian."""
    values, weights = exact_posterior(grids)
    pairs = [(interval, values[name]) for name, interval in summary["parameters"].items()]
    pairs.append((summary["enclosed_mass"][0], enclosed_mass(values, 3)))
    found = []
    for interval, quantity in pairs:
        levels, level_of = np.unique(quantity, return_inverse=True)
        masses = np.bincount(level_of.ravel(), weights.ravel())
        below = np.interp([interval[end] for end in ENDS], levels, np.cumsum(masses) - masses / 2)
        found += list(ndtri(below) - ndtri(list(ENDS.values())))
    return np.abs(found)


def stand_in_library(trial, likely_speed=lambda: None):
    library = SimpleNamespace(trial=trial, likely_speed=likely_speed, refined=lambda: library)
    return library


def stand_in_trial(log_evidence, chi_squared, effective_parameters, converged=True):
    """It has no DF."""
    return SimpleNamespace(
        log_evidence=log_evidence,
        chi_squared=chi_squared,
        effective_parameters=effective_parameters,
        converged=converged,
        findings=lambda others: {},
        components=lambda job: {},
    )


class Formula:
    """Each library has its own error, of rms `noise`, and comes to nothing if `fails` says so."""

    def __init__(self, noise=0.0, fails=lambda values: False, seed=0):
        self.is_costly = noise > 0
        self.noise = noise
        self.fails = fails
        self.seed = seed
        self.libraries = 0
        self.trials = 0

    def values_of(self, problem):
        *holes, halo = problem.sources
        numbers = problem.tracers[0].body.mass, sum(hole.mass for hole in holes), halo.mass, halo.scale_radius
        return dict(zip(NAMES, numbers, strict=True))

    def converges(self, log_evidence):
        return True

    def likely_speed(self, values):
        return None

    def library(self, problem):
        self.libraries += 1
        values = self.values_of(problem)
        if self.fails(values):
            raise ImpossibleModelError("it has no orbits.")
        error = np.random.default_rng([self.seed, zlib.crc32(repr(values).encode())]).normal(0, self.noise)
        return stand_in_library(lambda speed: self._trial(values, speed, error), lambda: self.likely_speed(values))

    def _trial(self, values, speed, error):
        """Its raw χ² favours a heavy black hole, by just what the effective parameters take back."""
        self.trials += 1
        value = log_likelihood(values, speed**2)
        freedom = 100 + 30 * np.log(values["potential.1.mass"] * speed**2 + 0.01)
        return stand_in_trial(value + error, -2 * value - 2 * freedom, freedom, self.converges(value))


def galaxy_fit(folder, family, *overrides):
    path = Path(folder, "sigma.txt")
    np.savetxt(path, [[1, 1, 1], [2, 1, 1], [3, 1, 1]])
    document = tomllib.loads(GALAXY)
    for override in (f"data.file={path}", *overrides):
        apply_override(document, override)
    fit = fit_from(document, "")
    fit.family = family
    return fit


def scanned(fit, folder=None):
    """The summary of the fit."""
    return best_model(fit, Scan(fit, folder, Job()).run()).run
