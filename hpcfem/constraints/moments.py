"""Conditions on the density, the anisotropy and the rotation, in weak form."""

import dataclasses

import numpy as np

from hpcfem.constraints.context import Context
from hpcfem.constraints.rows import Role, Rows, scale_rows
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import LONG_AXIS

# σ_R gives way this much sooner than the density, so that the nearest model shows which σ_R can be had.
_SIGMA_LOOSENESS = 3.0
# The softness of σ_R at each height, and at the centre, where symmetry has the last word.
_HEIGHT_SOFTNESS, _CENTRE_SOFTNESS = 1e-2, 0.3
# As β nears 1 an error in it is a larger share of the tangential pressure, so its rows stiffen, up to this factor.
_LEAST_BETA_LOOSENESS = 1e-4


def density_rows(context: Context) -> list[Rows]:
    """∫ test × ρ d³x equals that of the requested density."""
    space = context.space
    operator = scale_rows(space.select("density"), 1 / context.masses)
    rows = context.rows("density", space.centres, operator, 1.0)
    faintness = np.maximum(context.least_share * context.masses.sum() / context.masses, 1)
    return [dataclasses.replace(rows, allowed=rows.allowed * np.sqrt(faintness))]


def _layer_places(context: Context) -> Floats:
    return context.space.layer_radii[:, None] * LONG_AXIS


def _layer_pressures(context: Context) -> Floats:
    return context.space.layers @ context.space.integrate(context.pressure)


def anisotropy_rows(context: Context) -> list[Rows]:
    """∫ test × [(1 - β) τʳʳ - τᵗᵗ/2] d³x = 0 over each layer, scaled so that the residual is an error in β.

    In a flattened model the dispersions must be equal on the focal curves, so no ratio can hold at every point.
    """
    beta = context.target.motions.beta
    if beta is None:
        return []
    space = context.space
    length = context.target.scales.length
    unweighted = space.layers @ (space.select("radial") - space.select("tangential") / 2)
    weighted = space.weighted_radial_stress(lambda r: beta(r * length))
    operator = scale_rows(unweighted - weighted, 1 / _layer_pressures(context))
    places = _layer_places(context)
    looseness = np.clip(1 - beta(context.radii_of(places)), _LEAST_BETA_LOOSENESS, 1)
    rows = context.rows("beta", places, operator, 0.0, looseness=looseness)
    return [dataclasses.replace(rows, title="anisotropy")]


def dispersion_ratio_rows(context: Context) -> list[Rows]:
    """∫ test × [τᶿᶿ - ratio² τʳʳ] d³x = 0 over each layer."""
    squared_ratio = context.target.motions.squared_ratio
    if squared_ratio is None:
        return []
    space = context.space
    places = _layer_places(context)
    wanted_polar = scale_rows(space.layers @ space.select("radial"), squared_ratio(context.radii_of(places)))
    operator = scale_rows(space.layers @ space.select("polar") - wanted_polar, 1 / (2 * _layer_pressures(context)))
    return [context.rows("dispersion_ratio", places, operator, 0.0)]


def radial_dispersion_rows(context: Context) -> list[Rows]:
    """∫ test × τᴿᴿ d³x equals that of ρσ_R², over each layer and more loosely at each height. Residuals are in σ_R."""
    motions = context.target.motions
    if motions.sigma_R is None:
        return []
    space = context.space
    scales = context.target.scales
    radii = np.hypot(space.points[:, 0], space.points[:, 1]) * scales.length
    wanted = space.integrate(context.density * (motions.sigma_R(radii) / scales.speed) ** 2)
    places = _layer_places(context)
    is_held = context.radii_of(places) > motions.free_radius
    in_layers = scale_rows(space.layers @ space.select("radial"), 1 / (2 * space.layers @ wanted))
    held = context.rows("sigma_R", places, in_layers, 1 / 2, looseness=_SIGMA_LOOSENESS).where(is_held)

    at_heights = scale_rows(space.select("radial"), 1 / (2 * wanted))
    least_softness = np.where(space.layers.T @ is_held, _HEIGHT_SOFTNESS, _CENTRE_SOFTNESS)
    guides = context.rows("sigma_R by height", space.centres, at_heights, 1 / 2, role=Role.GUIDE)
    softness = np.maximum(guides.softness, least_softness)
    return [held, dataclasses.replace(guides, softness=softness, allowed=np.full(len(guides), np.inf))]


def streaming_rows(context: Context) -> list[Rows]:
    """∫ test × ρ⟨v_φ⟩ d³x equals that of the requested speed. Residuals are in units of the dispersion."""
    streaming = context.target.motions.streaming
    if streaming is None:
        return []
    space = context.space
    scales = context.target.scales
    speeds = streaming(space.points * scales.length) / scales.speed
    typical = space.integrate(context.density * np.sqrt(context.variance) * space.flow_arms)
    wanted = space.integrate(context.density * speeds * space.flow_arms)
    rows = context.rows(
        "streaming", space.centres, scale_rows(space.select("flow_azimuthal"), 1 / typical), wanted / typical
    )
    return [dataclasses.replace(rows, odd=True)]
