"""The system's own motion, which is taken from every star's velocity."""

from typing import NamedTuple

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.column_units import column_unit
from hpcfem.inference.background import StarVelocities, populations
from hpcfem.inference.data_table import PROPER_MOTION_UNIT, DataTable, Keys
from hpcfem.inference.quantities import KeyQuantity
from hpcfem.inference.sky_frame import SkyFrame
from hpcfem.numerics.arrays import Floats


class SystemicMotion(NamedTuple):
    """`velocity` is that of the centre, and `residuals` are the stars' about it."""

    velocity: Floats
    residuals: Floats


def _speed_of_unit_motion(table: DataTable[Keys]) -> float:
    return table.number(KeyQuantity(1.0, column_unit(PROPER_MOTION_UNIT)), "systemic_proper_motion", "velocity")


def _given_velocity(table: DataTable[Keys], along: KeyQuantity | None, across: list[KeyQuantity] | None) -> Floats:
    """Away, east and north, with nan for what the user has not given."""
    velocity = np.full(3, np.nan)
    if along is not None:
        velocity[0] = table.number(along, "systemic_velocity", "velocity")
    for axis, motion in enumerate(across or [], 1):
        with_unit = motion if motion.unit is not None else motion._replace(unit=column_unit(PROPER_MOTION_UNIT))
        velocity[axis] = table.number(with_unit, "systemic_proper_motion", "velocity")
    return velocity


def _account(
    table: DataTable[Keys], velocity: Floats, given: Floats, has_across: bool, perspective: float | None
) -> str:
    """`perspective` is the largest correction for it, if one was made."""
    unit = "" if table.reading.units is None else f" {table.reading.units.velocity}"
    along, across = ("the members' mean" if np.isnan(each) else "as given" for each in given[:2])
    account = f"removed the system's motion: v_los = {velocity[0]:.5g}{unit} ({along})"
    if has_across:
        account += f", and ({velocity[1]:.5g}, {velocity[2]:.5g}){unit} on the sky"
        if perspective is not None and table.reading.units is not None:
            east, north = velocity[1:] / _speed_of_unit_motion(table)
            account += f", or ({east:.5g}, {north:.5g}) {PROPER_MOTION_UNIT}"
        account += f" ({across})"
    if perspective is None:
        return f"{account}."
    account += f", with its perspective effect of up to {perspective:.2g}{unit}."
    return account if has_across else f"{account} Give systemic_proper_motion to remove its apparent rotation too."


def remove_systemic_motion(
    table: DataTable[Keys],
    stars: StarVelocities,
    frame: SkyFrame | None,
    along: KeyQuantity | None,
    across: list[KeyQuantity] | None,
) -> SystemicMotion:
    """The motion is one vector in space, which a `frame` lays on each star's own axes: the perspective effect.

    `along` and `across` are the user's values for it, and the members' mean supplies the others.
    """
    if across is not None and frame is None:
        raise InputError("systemic_proper_motion needs a distance, and the columns ra and dec, or x and y. Add them.")
    count, components = stars.values.shape
    axes = np.broadcast_to(np.eye(3), (count, 3, 3)) if frame is None else frame.axes
    given = _given_velocity(table, along, across)
    velocity = np.nan_to_num(given)
    if components == 3:
        at_centre = np.einsum("nij,ni->nj", axes, stars.values)
    else:
        at_centre = (stars.values - axes[:, :1, 1:] @ velocity[1:]) / axes[:, :1, 0]
    mean = populations(stars._replace(values=at_centre)).members.mean
    velocity[:components] = np.where(np.isnan(given[:components]), mean, given[:components])

    seen = (axes @ velocity)[:, :components]
    perspective = None if frame is None else float(np.abs(seen - velocity[:components]).max())
    table.reading.note(_account(table, velocity, given, components == 3 or across is not None, perspective))
    return SystemicMotion(velocity, stars.values - seen)
