"""A model's profiles against R: its rotation curve, its moments summed over z, and Toomre's Q."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.errors import InputError
from hpcfem.geometry.moments import Moments
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.base import LONG_AXIS, Potential
from hpcfem.potential.resonances import kappa_squared, mean_v_circ_squared
from hpcfem.request.disc_heat import TOOMRE_FACTOR
from hpcfem.units import gravitational_constant

# A bar's moments are averaged over these midpoints of one quadrant, which is exact for harmonics below m = 48.
_AZIMUTHS = np.pi / 2 * (np.arange(12) + 0.5) / 12
# A column is summed over this many panels, from this share of the tracer's valid range up to this multiple of it.
_PANELS, _LOWEST, _HIGHEST = 40, 0.1, 3.0


def v_circ_squared(potential: Potential, radii: Floats) -> Floats:
    """R ∂Φ/∂R at z = 0: its mean over azimuth if the figure turns, and otherwise on the long axis."""
    if potential.tables.pattern_speed:
        return mean_v_circ_squared(potential, radii)
    return radii * potential.gradient(radii[:, None] * LONG_AXIS)[:, 0]


def _epicycle_frequency(potential: Potential, radii: Floats) -> Floats:
    return np.sqrt(kappa_squared(functools.partial(v_circ_squared, potential), radii))


def disc_names(model: Equilibrium) -> list[str]:
    """The tracers that are razor-thin or cold discs."""
    curves = model.sources and model.sources.curves
    named = curves.discs if curves else ()
    return [name for name, component in model.components.items() if name in named or component.df.is_disc]


class Column(NamedTuple):
    """Moments summed over z, at each radius: Σ, Σ⟨v_φ⟩, and Σ⟨v_i²⟩ with the axes (R φ or z, radius)."""

    surface_density: Floats
    flow: Floats
    stresses: Floats

    @classmethod
    def total(cls, parts: Sequence["Column"]) -> "Column":
        return cls(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))

    @property
    def mean_v_phi(self) -> Floats:
        """NaN where there are no stars."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.flow / self.surface_density

    @property
    def dispersions(self) -> Floats:
        """σ_R, σ_φ and σ_z, as rows. NaN where there are no stars."""
        with np.errstate(divide="ignore", invalid="ignore"):
            variances = self.stresses / self.surface_density
            variances[1] -= self.mean_v_phi**2
            return np.sqrt(variances)


def meridional_moments(moments: Callable[[Floats], Moments], radii: Floats, heights: Floats) -> Moments:
    """At y = 0, where x, y and z lie along R, φ and z. The first axes are (radius, height).

    A DF that is known only on its mesh has no stars to count outside it.
    """
    points = np.stack(np.broadcast_arrays(radii[:, None], 0.0, heights), axis=-1)
    found = moments(points.reshape(-1, 3))
    return Moments(*(np.nan_to_num(each).reshape(points.shape[:2] + each.shape[1:]) for each in found))


def ring_moments(moments: Callable[[Floats], Moments], points: Floats) -> Moments:
    """Means over the rings through points at y = 0, with components along R, φ and z.

    Only the density, the flow along φ and the diagonal of the stress hold: the other quadrants cancel the rest.
    """
    parts = []
    for cosine, sine in zip(np.cos(_AZIMUTHS), np.sin(_AZIMUTHS), strict=True):
        axes = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])  # Rows of R, φ and z.
        density, flow, stress = map(np.nan_to_num, moments(points @ axes))
        parts.append(Moments(density, flow @ axes.T, axes @ stress @ axes.T))
    return Moments(*(each / len(parts) for each in Moments.total(parts)))


def column_of(component: Component, radii: Floats, *, is_rough: bool = False) -> Column:
    """Averaged around each ring. `is_rough` takes the moments as the mesh resolves them, which is quick."""
    df = component.df
    z, weights = np.zeros(1), np.ones(1)
    if not df.symmetry.is_thin:
        inner, outer = component.valid_range
        z, weights = composite_gauss(np.append(0, np.geomspace(_LOWEST * inner, _HIGHEST * outer, _PANELS)), 3)
        weights = 2 * weights
    moments: Callable[[Floats], Moments] = df.rough_moments if is_rough else df.moments
    if not df.symmetry.about_z:
        moments = functools.partial(ring_moments, moments)
    density, flow, stress = meridional_moments(moments, radii, z)
    return Column(density @ weights, flow[..., 1] @ weights, np.einsum("rzii,z->ir", stress, weights))


def q_of_column(model: Equilibrium, column: Column, radii: Floats) -> Floats:
    """Toomre's Q of some of a model's stars."""
    sigma_R, _, _ = column.dispersions
    with np.errstate(divide="ignore", invalid="ignore"):
        kappa = _epicycle_frequency(model.potential, radii)
        return sigma_R * kappa / (TOOMRE_FACTOR * gravitational_constant(model.units) * column.surface_density)


def toomre_q(model: Equilibrium, radii: Floats) -> Floats:
    if not (model.pattern_speed or all(df.symmetry.about_z for df in model.dfs)):
        raise InputError("Toomre's Q is defined only for a model that is symmetric about z, or whose figure turns.")
    return q_of_column(model, Column.total([column_of(each, radii) for each in model.components.values()]), radii)
