"""The columns of histograms, and the velocities that they stand for."""

import functools

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.columns import ColumnName
from hpcfem.inference.maps.histograms import HistogramMap
from hpcfem.inference.maps.measurements import Measurements
from hpcfem.inference.maps.table import MapTable
from hpcfem.numerics.arrays import Floats

# With its free factor, a histogram needs so many steps to tell a mean and a width.
_FEWEST_STEPS = 3
# The velocities may miss even steps by this share of one, through rounding.
_STEP_TOLERANCE = 0.02


def _listed_columns(table: MapTable, role: str) -> list[ColumnName]:
    columns = table.section.columns.get(role)
    if not isinstance(columns, list):
        raise InputError(f"columns needs {role} as a list with a column for each velocity, as in {role} = [4, 5, 6].")
    table.mark_read(f"columns.{role}")
    return columns


def _velocities(table: MapTable) -> Floats:
    """The centres of the steps: from the key, or else from the header that DYNAMITE writes."""
    if table.section.velocities is not None:
        return np.array([table.number(each, "velocities", "velocity") for each in table.section.velocities])
    if "vcent" not in table.text.meta:
        raise InputError("the histograms have no velocities. Add their centres, as in velocities = [-60, 0, 60].")
    try:
        return np.array(table.text.meta["vcent"], float).ravel() * table.header_velocity_unit
    except (TypeError, ValueError):
        raise InputError(f"vcent in the header of {table.text.path} is not a list of numbers. Correct it.") from None


def _edges(velocities: Floats) -> Floats:
    count = len(velocities)
    step = (velocities[-1] - velocities[0]) / (count - 1)
    edges = velocities[0] + step * (np.arange(count + 1) - 0.5)
    if not np.all(np.abs(edges[:-1] + step / 2 - velocities) < _STEP_TOLERANCE * step):
        raise InputError("the velocities of the histograms must rise in even steps. Correct them.")
    return edges


def _steps_used(table: MapTable, velocities: Floats) -> list[int]:
    ends = table.section.velocity_range
    low, high = (-np.inf, np.inf) if ends is None else (table.number(end, "velocity_range", "velocity") for end in ends)
    steps = np.flatnonzero((low <= velocities) & (velocities <= high)).tolist()
    if len(steps) < _FEWEST_STEPS:
        mend = "Give more." if ends is None else "Widen velocity_range, which is in the file's own velocities."
        raise InputError(f"a histogram needs {_FEWEST_STEPS} velocities, but {len(steps)} would be used. {mend}")
    return steps


def read_histograms(table: MapTable) -> Measurements:
    value_columns = _listed_columns(table, "losvd")
    error_columns = _listed_columns(table, "losvd_error")
    velocities = _velocities(table)
    if not len(velocities) == len(value_columns) == len(error_columns):
        raise InputError(
            f"there are {len(velocities)} velocities, {len(value_columns)} columns of losvd and {len(error_columns)} "
            "of losvd_error. Give one of each for every step."
        )
    steps = _steps_used(table, velocities)
    edges = _edges(velocities[steps])
    value_columns = [value_columns[step] for step in steps]
    error_columns = [error_columns[step] for step in steps]
    table.reading.drop_missing(value_columns + error_columns)

    text = table.text
    for column in value_columns:
        text.require(np.isfinite(text.numbers(column)), column, "it must be finite")
    for column in error_columns:
        is_good = np.isfinite(text.numbers(column)) & (text.numbers(column) > 0)
        text.require(is_good, column, "an error must be finite and above zero")
    for role, columns in (("losvd", value_columns), ("losvd_error", error_columns)):
        table.reading.record(role, f"{text.label(columns[0])} to {text.label(columns[-1])}")
    table.reading.note(
        f"the histograms have {len(steps)} steps from {edges[0]:.5g} to {edges[-1]:.5g}{table.velocity_unit}, "
        "and each is fitted with a free factor."
    )
    values = np.column_stack([text.numbers(column) for column in value_columns])
    errors = np.column_stack([text.numbers(column) for column in error_columns])
    has_no_light = np.broadcast_to(values.sum(axis=1, keepdims=True) <= 0, values.shape)
    names = [f"losvd at {velocity:.5g}" for velocity in velocities[steps]]
    return Measurements(names, values, errors, has_no_light, functools.partial(HistogramMap, edges=edges))
