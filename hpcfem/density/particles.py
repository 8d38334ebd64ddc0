"""Enclosed masses that were summed over particles, and so carry Poisson noise."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpcfem.density.shells import Shells, fit_shells, shells_between
from hpcfem.density.tabulated import STEEPEST_CUSP, Fit, Fitter, Samples
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.constants import MEDIAN_SQUARE
from hpcfem.numerics.gauss import composite_gauss

# The noise is measured in at least this many shells, and at most about this many.
_FEWEST_SHELLS = 7
_MOST_SHELLS = 200
# It shows in differences of this order, if so many of them change sign. Those of a smooth curve do not.
_DIFFERENCE_ORDER = 4
_NOISY_FLIPS = 0.45
_FEWEST_DIFFERENCES = 6
# Particles of one mass show in steps of at least this many sizes, the least of which holds fewer than this many.
_FEWEST_STEP_SIZES = 5
_MOST_IN_LEAST_STEP = 200
# Rounding moves a step by at most this many errors of a value. It tells of that mass if this is a small part of it.
_STEP_ERRORS = 4
_TELLING_LEEWAY = 0.05
# The measured noise is taken to agree with that mass if it is above this share of it.
_LEAST_NOISE = 0.02
# The noise counts if it is this many times what rounding explains.
_EXCESS_FACTOR = 4
# With more particles than this, the noise is small enough for the smoothing that any table gets.
_MOST_PARTICLES = 1e7
# Shells are merged until they hold this many particles, whose error is then nearly Gaussian in the logarithm.
_SHELL_PARTICLES = 15
# A law fits if its χ² exceeds the number of shells by less than this many standard deviations. The noise is itself
# known only roughly, so χ² may also be this many times too high.
_CHI_SQUARED_DEVIATIONS = 3
_NOISE_DOUBT = 1.5
# The cutoff is kept only if it lowers χ² by this much.
_CUTOFF_GAIN = 9
# The law is handed on as this many exact rows, from this many e-folds inside the first shell.
_LAW_ROWS = 300
_INNER_EFOLDS = 3
_LAW_ERROR = 1e-8
# The panels inside the first shell, in e-folds from it, and the Gauss nodes in each.
_CENTRAL_PANELS = np.arange(-40.0, 1, 2)
_CENTRAL_NODES = 5


class _Law(NamedTuple):
    """ρ = ρ₀ x^-γ (1 + x^α)^((γ - β) / α) exp(-r / cutoff), with x = r / a and the fields below in that order.

    `inverse_cutoff` is in units of the table's last radius.
    """

    log_density: float
    log_radius: float
    inner_slope: float
    outer_slope: float
    sharpness: float
    inverse_cutoff: float = 0.0

    def log_value(self, log_r: Floats) -> Floats:
        log_x = log_r - self.log_radius
        turn = np.logaddexp(0, self.sharpness * log_x) * (self.inner_slope - self.outer_slope) / self.sharpness
        return self.log_density - self.inner_slope * log_x + turn - self.inverse_cutoff * np.exp(log_r)


# A core that is flatter than 1 - r², as with a sharpness above 2, has no isotropic DF.
_LEAST_LAW = _Law(-200, -30, inner_slope=0, outer_slope=2, sharpness=0.3, inverse_cutoff=0)
_GREATEST_LAW = _Law(200, 3, inner_slope=-STEEPEST_CUSP, outer_slope=12, sharpness=2, inverse_cutoff=100)


def _merged(samples: Samples, least_mass: float) -> Samples:
    """The rows between which lies more than this mass, and a fair part of the range of ln r. The last is kept."""
    log_r = np.log(samples.radii)
    masses = np.maximum.accumulate(samples.values)
    width = np.ptp(log_r) / _MOST_SHELLS
    rows = [int(np.searchsorted(masses, least_mass, "right"))]
    while rows[-1] < len(masses):
        has_mass = np.searchsorted(masses, masses[rows[-1]] + least_mass, "right")
        rows.append(int(max(has_mass, np.searchsorted(log_r, log_r[rows[-1]] + width))))
    rows = [*rows[:-2], len(masses) - 1]
    return Samples(*(column[rows] for column in samples._replace(values=masses)))


def _common_mass(samples: Samples) -> float | None:
    """A mass of which every step is a whole multiple, and which is no mere unit of the last printed digit."""
    steps = np.diff(samples.values)
    errors = _STEP_ERRORS * (samples.errors * samples.values)[1:][steps > 0]
    steps = steps[steps > 0]
    if len(np.unique(np.round(steps / steps.min()))) < _FEWEST_STEP_SIZES:
        return None
    least = np.argmin(steps)
    leeway = errors + errors[least] * steps / steps[least]
    for count in range(1, _MOST_IN_LEAST_STEP):
        mass = steps[least] / count
        is_telling = leeway < _TELLING_LEEWAY * mass
        misses = np.abs(steps - mass * np.round(steps / mass))
        if is_telling.sum() >= _FEWEST_SHELLS and (misses <= leeway).all():
            return float(mass)
    return None


def particle_mass(samples: Samples) -> float | None:
    """The mass m for which a shell of mass M scatters by √(m M); None if the table shows no such noise."""
    shells = shells_between(_merged(samples, 0.0))
    if len(shells.masses) < _FEWEST_SHELLS:
        return None
    log_densities = np.log(shells.masses / shells.node_volumes.sum(axis=1))
    # Axes: (run of shells, shell in the run), and for `gaps` a second shell in the run.
    count = _DIFFERENCE_ORDER + 1
    points = sliding_window_view(np.log(shells.middles), count)
    gaps = points[:, :, None] - points[:, None]
    weights = 1 / (gaps + np.eye(count)).prod(axis=2)
    differences = (weights * sliding_window_view(log_densities, count)).sum(axis=1)
    variances_per_mass = (weights**2 / sliding_window_view(shells.masses, count)).sum(axis=1)
    from_rounding = (weights**2 * sliding_window_view(shells.rounding, count) ** 2).sum(axis=1)

    mass = float(np.median(differences**2 / variances_per_mass)) / MEDIAN_SQUARE
    # A smooth table may have round masses too, but then lacks the noise that so few particles would give it.
    common = _common_mass(samples)
    if common is not None and mass > _LEAST_NOISE * common:
        return common
    alternates = np.mean(differences[1:] * differences[:-1] < 0) > _NOISY_FLIPS
    exceeds_rounding = np.median(mass * variances_per_mass / from_rounding) > _EXCESS_FACTOR**2
    is_noisy = len(differences) >= _FEWEST_DIFFERENCES and alternates and exceeds_rounding
    return mass if is_noisy and mass * _MOST_PARTICLES > samples.values[-1] else None


def _likeliest_law(boundaries: Samples, shells: Shells, mass: float) -> _Law | None:
    """The law under which the shells' counts are likeliest; None if they reject it.

    Its radii are in units of the last, and its masses in units of the particles'.
    """
    from scipy.optimize import least_squares

    log_last = math.log(boundaries.radii[-1])
    central_log_r, weights = composite_gauss(math.log(boundaries.radii[0]) - log_last + _CENTRAL_PANELS, _CENTRAL_NODES)
    central_volumes = 4 * np.pi * np.exp(3 * central_log_r) * weights
    volumes = shells.node_volumes / boundaries.radii[-1] ** 3
    counts = np.append(boundaries.values[0], shells.masses) / mass

    def expected(law: _Law) -> Floats:
        in_shells = (np.exp(law.log_value(shells.node_log_radii - log_last)) * volumes).sum(axis=1)
        return np.append(np.exp(law.log_value(central_log_r)) @ central_volumes, in_shells)

    def misfits(parameters: Floats) -> Floats:
        """Their squares add up to Poisson's deviance."""
        log_ratios = np.log(expected(_Law(*parameters)).clip(1e-100, 1e100) / counts)
        return np.sign(log_ratios) * np.sqrt(2 * counts * (np.expm1(log_ratios) - log_ratios).clip(0))

    half_mass_radius = np.interp(boundaries.values[-1] / 2, boundaries.values, boundaries.radii)
    start = _Law(0, math.log(half_mass_radius) - log_last, 0.5, 4, 1.5, inverse_cutoff=1)
    start = start._replace(log_density=math.log(counts.sum() / expected(start).sum()))
    start = _Law(*np.clip(start, _LEAST_LAW, _GREATEST_LAW))
    plain = least_squares(misfits, start[:-1], bounds=(_LEAST_LAW[:-1], _GREATEST_LAW[:-1]))
    cut = least_squares(misfits, start, bounds=(_LEAST_LAW, _GREATEST_LAW))
    best = cut if 2 * (plain.cost - cut.cost) > _CUTOFF_GAIN else plain
    most_chi_squared = _NOISE_DOUBT * (len(counts) + _CHI_SQUARED_DEVIATIONS * math.sqrt(2 * len(counts)))
    return _Law(*best.x) if 2 * best.cost < most_chi_squared else None


def fit_particle_masses(samples: Samples, mass: float, fitter: Fitter) -> Fit | None:
    """A double power law if the noise allows one, and otherwise a spline; None if there are too few particles.

    A spline follows some of the noise, and the wiggles that are left in a core often admit no positive DF.
    """
    boundaries = _merged(samples, _SHELL_PARTICLES * mass)
    if len(boundaries.radii) <= len(_Law._fields):
        return None
    shells = shells_between(boundaries)
    law = _likeliest_law(boundaries, shells, mass)
    if law is None:
        errors = np.sqrt(mass / shells.masses)
        return fit_shells(boundaries, shells._replace(errors=errors, most_scatter=errors), fitter)
    last = boundaries.radii[-1]
    radii = np.geomspace(boundaries.radii[0] * math.exp(-_INNER_EFOLDS), last, _LAW_ROWS)
    densities = np.exp(law.log_value(np.log(radii / last))) * mass / last**3
    exact = Samples(radii, densities, np.full(_LAW_ROWS, _LAW_ERROR), np.zeros(_LAW_ROWS))
    return replace(fitter, noise=0.0).fit(exact)
