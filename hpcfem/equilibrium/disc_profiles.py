"""A model's profiles in the plane z = 0: its rotation curve, and Toomre's Q."""

import numpy as np

from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.base import LONG_AXIS, Potential
from hpcfem.request.disc_heat import TOOMRE_FACTOR

# The step in ln R over which L² is differenced for κ.
_STEP = 1e-3
# A column is summed over this many panels, from this share of the tracer's valid range up to this multiple of it.
_PANELS, _LOWEST, _HIGHEST = 40, 0.1, 3.0


def v_circ_squared(potential: Potential, radii: Floats) -> Floats:
    return radii * potential.gradient(radii[:, None] * LONG_AXIS)[:, 0]


def _epicycle_frequency(potential: Potential, radii: Floats) -> Floats:
    """κ² = R⁻⁴ dL² / d ln R."""
    inner, outer = (
        each**2 * v_circ_squared(potential, each) for each in (radii * np.exp(-_STEP), radii * np.exp(_STEP))
    )
    return np.sqrt((outer - inner) / (2 * _STEP)) / radii**2


def _column(component: Component, radii: Floats) -> Floats:
    """Σ and Σσ_R², as two rows."""
    z, weights = np.zeros(1), np.ones(1)
    if not component.df.symmetry.is_thin:
        inner, outer = component.valid_range
        z, weights = composite_gauss(np.append(0, np.geomspace(_LOWEST * inner, _HIGHEST * outer, _PANELS)), 3)
        weights = 2 * weights
    points = np.stack(np.broadcast_arrays(radii[:, None], 0.0, z), axis=-1)
    density, _, stress = component.df.moments(points.reshape(-1, 3))
    return np.reshape([density, stress[:, 0, 0]], (2, len(radii), -1)) @ weights


def toomre_q(model: Equilibrium, radii: Floats) -> Floats:
    if not all(df.symmetry.about_z for df in model.dfs):
        raise InputError("Toomre's Q is defined only for a model that is symmetric about z.")
    surface_density, pressure = np.sum([_column(each, radii) for each in model.components.values()], axis=0)
    gravity = 1.0 if model.units is None else model.units.gravity
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma_R = np.sqrt(pressure / surface_density)
        return sigma_R * _epicycle_frequency(model.potential, radii) / (TOOMRE_FACTOR * gravity * surface_density)
