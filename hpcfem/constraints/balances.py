"""The Jeans and continuity equations, applied to the projections of the moments on the test functions.

Any DF of the integrals obeys them exactly, but its projections do so only if they resolve its moments.
"""

import dataclasses

import numpy as np
from scipy import sparse

from hpcfem.constraints.context import Context
from hpcfem.constraints.rows import Role, Rows
from hpcfem.constraints.space import Balance
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.request.radial_functions import radial_function
from hpcfem.request.settings import JeansSection

# The projections of a true DF obey these equations only roughly, so their rows are this much softer than the others.
_LOOSENESS = 30.0


def _allowed(context: Context, section: JeansSection, radii: Floats) -> Floats:
    """jeans.tolerance at each radius. Soft rows take the solver's tolerance unless it is given."""
    if context.tolerance and "tolerance" not in section.model_fields_set:
        return np.full(len(radii), context.tolerance)
    allowed = radial_function(section.tolerance, "jeans.tolerance", context.units)(radii)
    if not (allowed >= 0).all():
        place = np.argmin(allowed >= 0)
        raise InputError(f"jeans.tolerance is {allowed[place]:g} at r = {radii[place]:.4g}. Make it 0 or more.")
    return allowed


def _guides(context: Context, section: JeansSection, name: str, balance: Balance) -> Rows:
    """Rows wherever the tolerance is finite."""
    allowed = _allowed(context, section, context.radii_of(balance.places))
    rows = context.rows(name, *balance, allowed=allowed, looseness=_LOOSENESS, role=Role.GUIDE)
    return rows.where(np.isfinite(allowed))


def jeans_rows(context: Context) -> list[Rows]:
    section = context.settings.jeans
    if section is None:
        return []
    rows = _guides(context, section, "jeans", context.space.jeans_balance(context.fields, section))
    return [dataclasses.replace(rows, title="Jeans", one_sided=section.one_sided)]


def continuity_rows(context: Context) -> list[Rows]:
    section = context.settings.jeans
    if section is None or not section.continuity:
        return []
    balance = context.space.continuity_balance(context.fields)
    return [] if balance is None else [_guides(context, section, "continuity", balance)]


def outer_pressure_rows(context: Context) -> list[Rows]:
    """The Jeans equation's boundary condition: σ_r at the last node holds up the tracer that lies beyond the mesh."""
    section = context.settings.jeans
    if section is None or not section.outer_pressure:
        return []
    space = context.space
    place = space.centres[-1:]
    pressure = space.project(context.masses[:, None])[-1] * context.target.variance_at(place)
    radial_stress = space.project(space.select("radial").toarray())[-1:]
    return [context.rows("outer pressure", place, sparse.csr_array(radial_stress / pressure), 1.0)]
