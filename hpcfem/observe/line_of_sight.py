"""The moments of a flattened model along lines of sight."""

from typing import NamedTuple

import numpy as np

from hpcfem.density.view import View
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import TINY, Floats


class SkyMoments(NamedTuple):
    """Σ, ⟨v⟩ and √⟨v²⟩, where v is the velocity of recession."""

    surface_density: Floats
    mean_velocity: Floats
    rms_velocity: Floats


def own_view(model: Equilibrium) -> View:
    """That from which the tracers were deprojected."""
    views = {tuple(each.figures["view"]) for each in model.components.values() if "view" in each.figures}
    if len(views) != 1:
        raise InputError("this model was not deprojected from one view. Give an inclination.")
    return View(*np.radians(views.pop()))


def _integrals(component: Component, view: View, points: Floats) -> Floats:
    """Rows of Σ, Σ⟨v⟩ and Σ⟨v²⟩."""
    away = view.axes[2]

    def integrands(places: Floats) -> Floats:
        density, flow, stress = component.df.rough_moments(places)
        # Moments are NaN past the mesh, which lies well outside the valid range.
        return np.nan_to_num(np.column_stack((density, flow @ away, stress @ away @ away)))

    _, outer = component.valid_range
    return view.integrate(integrands, points, outer)


def sky_moments(model: Equilibrium, view: View, points: Floats) -> SkyMoments:
    """At rows of (X, Y). They are NaN beyond the radius out to which the model was checked."""
    if any(df.symmetry.is_thin for df in model.dfs):
        raise InputError("a razor-thin disc has no density along a line of sight. Use density and mean_velocity.")
    components = model.components.values()
    integrals = np.sum([_integrals(each, view, points) for each in components], axis=0)
    integrals[np.linalg.norm(points, axis=1) > max(each.valid_range[1] for each in components)] = np.nan
    mass, first, second = integrals.T
    weight = np.maximum(mass, TINY)
    return SkyMoments(mass, first / weight, np.sqrt(np.maximum(second, 0) / weight))
