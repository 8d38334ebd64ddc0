"""The columns V, σ, h3, h4 and so on."""

import functools

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.columns import Flags
from hpcfem.inference.maps.measurements import Measurements
from hpcfem.inference.maps.series import GaussHermiteMap, MomentMap
from hpcfem.inference.maps.table import HIGHER_ORDERS, MapTable
from hpcfem.numerics.arrays import Floats

# Fits to spectra keep |h| below 0.3. Past this bound, and two errors more, the series is far below zero in places.
_LARGEST_H = 0.5
_ERRORS_ALLOWED = 2
# V and σ are those of a failed fit if they are further than this factor from the map's typical speed and σ.
_LARGEST_FACTOR = 20


def _is_placeholder(table: MapTable, name: str) -> bool:
    values = table.with_gaps(name)
    return not np.any(values[np.isfinite(values)])


def _higher_orders(table: MapTable) -> list[int]:
    """Those that are to be fitted. An order that is 0 in every row is left out, unless `highest_order` asks for it."""
    highest = table.section.highest_order
    present = [order for order in HIGHER_ORDERS if table.has(f"h{order}")]
    table.mark_read(*(f"columns.h{order}{suffix}" for order in present for suffix in ("", "_error")))
    if highest is not None:
        if highest > max(present, default=2):
            raise InputError(f"highest_order is {highest}, but there is no column h{highest}. Add it to columns.")
        return [order for order in present if order <= highest]
    placeholders = [order for order in present if _is_placeholder(table, f"h{order}")]
    if placeholders:
        names = " and ".join(f"h{order}" for order in placeholders)
        table.reading.caution(
            f"every row has 0 for {names}, which was taken for a placeholder and left out. "
            f"Set highest_order = {present[-1]} to fit the zeros, or a lower order to leave them out without a word."
        )
    return [order for order in present if order not in placeholders]


def _are_absurd(values: Floats, errors: Floats) -> Flags:
    offsets = values[:, 0] - np.median(values[:, 0])
    sigma = values[:, 1]
    speed = np.median(np.hypot(offsets, sigma))
    return np.column_stack(
        [
            np.abs(offsets) > _LARGEST_FACTOR * speed,
            (sigma <= max(np.median(sigma), 0) / _LARGEST_FACTOR) | (sigma > _LARGEST_FACTOR * speed),
            np.abs(values[:, 2:]) > _LARGEST_H + _ERRORS_ALLOWED * np.minimum(errors[:, 2:], _LARGEST_H),
        ]
    )


def read_series(table: MapTable) -> Measurements:
    orders = _higher_orders(table)
    if table.section.moments and orders:
        raise InputError(
            f"moments = true makes v and sigma true moments, but h{orders[0]} belongs to a Gauss-Hermite series. "
            "Remove moments, or set highest_order = 2."
        )
    higher_names = [f"h{order}" for order in orders]
    names = ["v", "sigma", *higher_names]
    # The key `error` may stand for the errors of the first two, which are velocities.
    error_names = [f"{name}_error" for name in names if name in higher_names or table.has(f"{name}_error")]
    table.drop_missing(names + error_names)
    values = []
    errors = []
    for name in names:
        kind = "number" if name in higher_names else "velocity"
        values.append(table.column(name, kind=kind))
        errors.append(table.errors(f"{name}_error", of=name, kind=kind))
    all_values = np.column_stack(values)
    all_errors = np.column_stack(errors)
    kind_of_map = MomentMap if table.section.moments else GaussHermiteMap
    as_map = functools.partial(kind_of_map, higher_orders=tuple(orders))
    return Measurements(names, all_values, all_errors, _are_absurd(all_values, all_errors), as_map)
