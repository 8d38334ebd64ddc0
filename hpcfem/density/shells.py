"""The density whose shells hold the masses of a table. Fitting ln ρ, rather than ln M, keeps it positive."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcfem.density.tabulated import STEEPEST_CUSP, Fit, Fitter, Samples
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss

# A value, or a difference of two, is significant if it is this many times its rounding error.
SIGNIFICANT = 30
# However rough the shells are, smoothing moves an enclosed mass by no more than about this fraction.
_MASS_SLACK = 0.003
# The innermost shell starts at the first row whose relative error is below this.
_FIRST_ROW_ERROR = 0.01
# A shell is wider than this in ln r, or than one of this many equal parts of the table if that is less.
_SHELL_WIDTH = 0.08
_TABLE_PARTS = 20
# If those rules leave fewer rows than this, every row at which the mass grows is used.
_FEWEST_BOUNDARIES = 5
# The Gauss nodes across a shell.
_SHELL_NODES = 12
# How many times the densities are fitted, and then corrected for the fit's variation across each shell.
_PASSES = 4
# The panels inside the first shell, in e-folds from it, and the Gauss nodes in each.
_CENTRAL_PANELS = np.arange(-60.0, 1)
_CENTRAL_NODES = 5
# The central slope is found to within this.
_SLOPE_TOLERANCE = 1e-7


class Shells(NamedTuple):
    """`rounding`, `errors` and `most_scatter` are fractions of each mass. The nodes have the axes (shell, node)."""

    middles: Floats
    masses: Floats
    rounding: Floats
    errors: Floats
    most_scatter: Floats
    node_log_radii: Floats
    node_volumes: Floats


def fit_enclosed_masses(samples: Samples, fitter: Fitter) -> Fit:
    rows = _boundary_rows(samples)
    boundaries = Samples(*(column[rows] for column in samples))
    return fit_shells(boundaries, shells_between(boundaries), fitter)


def fit_shells(boundaries: Samples, shells: Shells, fitter: Fitter) -> Fit:
    """The density with a cusp that holds the innermost mass, unless that shows a core."""

    def cusped_fit(densities: Samples, most_scatter: Floats) -> Fit:
        fit = fitter.cusped_fit(densities, most_scatter)
        return _with_central_mass(fit, boundaries.radii[0], boundaries.values[0])

    fit = _fit_densities(shells, cusped_fit)
    return _fit_densities(shells, fitter.cored_fit) if fit.shows_core else fit


def _boundary_rows(samples: Samples) -> list[int]:
    """Rows far enough apart that the mass between them stands well above the rounding."""
    log_r = np.log(samples.radii)
    masses = samples.values
    width = min(_SHELL_WIDTH, np.ptp(log_r) / _TABLE_PARTS)
    rows = [int(np.argmax(samples.errors < _FIRST_ROW_ERROR))]
    for row in range(rows[0] + 1, len(log_r)):
        is_wide = log_r[row] - log_r[rows[-1]] > width
        is_significant = masses[row] - masses[rows[-1]] > SIGNIFICANT * samples.errors[row] * masses[row]
        if is_wide and is_significant:
            rows.append(row)
    if len(rows) >= _FEWEST_BOUNDARIES:
        return rows
    return np.flatnonzero(np.diff(masses, prepend=0) > 0).tolist()


def shells_between(boundaries: Samples) -> Shells:
    inner = boundaries.radii[:-1]
    outer = boundaries.radii[1:]
    masses = np.diff(boundaries.values)
    rounding = boundaries.errors * boundaries.values
    from_masses = np.hypot(rounding[1:], rounding[:-1]) / masses
    from_radii = np.sqrt(2) * boundaries.radius_errors[1:] * np.log(outer / inner) ** -1
    slack = _MASS_SLACK * boundaries.values[1:] / masses
    largest_errors = np.maximum(slack, 2 * rounding[1:] / masses)
    log_r, weights = composite_gauss(np.log(np.column_stack((inner, outer))), _SHELL_NODES)
    return Shells(
        middles=np.sqrt(outer * inner),
        masses=masses,
        rounding=np.hypot(from_masses, from_radii),
        errors=np.minimum(np.hypot(from_masses, from_radii), largest_errors),
        most_scatter=slack,
        node_log_radii=log_r,
        node_volumes=4 * np.pi * np.exp(3 * log_r) * weights,
    )


def _fit_densities(shells: Shells, fit_densities: Callable[[Samples, Floats], Fit]) -> Fit:
    """A fit to the density at the middle of each shell, which starts as the shell's mean."""
    densities = shells.masses / shells.node_volumes.sum(axis=1)
    for _ in range(_PASSES):
        samples = Samples(shells.middles, densities, shells.errors, radius_errors=np.zeros(len(densities)))
        fit = fit_densities(samples, shells.most_scatter)
        fitted_masses = (np.exp(fit.log_value(shells.node_log_radii)) * shells.node_volumes).sum(axis=1)
        densities = np.exp(fit.log_value(np.log(shells.middles))) * shells.masses / fitted_masses
    return fit


def _with_central_mass(fit: Fit, radius: float, mass: float) -> Fit:
    """The fit, with the central slope that comes nearest to putting this mass inside this radius."""
    from scipy.optimize import minimize_scalar

    log_r, weights = composite_gauss(math.log(radius) + _CENTRAL_PANELS, _CENTRAL_NODES)

    def with_slope(slope: float) -> Fit:
        inner = replace(fit.curve.inner, final_slope=slope)
        return replace(fit, curve=replace(fit.curve, inner=inner))

    def misfit(slope: float) -> float:
        fitted_mass = 4 * np.pi * np.exp(3 * log_r + with_slope(slope).log_value(log_r)) @ weights
        return math.log(fitted_mass / mass) ** 2

    best = minimize_scalar(misfit, bounds=(STEEPEST_CUSP, 0), options={"xatol": _SLOPE_TOLERANCE})
    return with_slope(best.x)
