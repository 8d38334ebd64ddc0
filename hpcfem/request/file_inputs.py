"""Keys whose values come from a table, as in beta = { file = "beta.txt" }."""

import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from pydantic import StrictInt

from hpcfem.files.reading import TableReading, Wanted
from hpcfem.files.sentinels import sentinels
from hpcfem.files.tables import read_table
from hpcfem.numerics.arrays import Floats
from hpcfem.request.sections import Finite, Section, TableSource, validated
from hpcfem.units import Units

if TYPE_CHECKING:
    from hpcfem.request.settings import Settings
    from hpcfem.request.tracer import Tracer

_FILE_KEYS = (
    "beta",
    "dispersion_ratio",
    "streaming",
    "sigma_R",
    "jeans.tolerance",
    "objective.linear",
    "objective.quadratic",
)
# The kind of a function's values, by its key. Any other is a pure number.
_KINDS = {"streaming": "velocity", "sigma_R": "velocity"}


class _RadialFile(Section):
    file: TableSource
    columns: tuple[StrictInt | str, StrictInt | str] = (1, 2)
    file_units: tuple[str, str] | None = None
    missing: list[Finite] | None = None


class _ObjectiveFile(Section):
    file: TableSource
    column: StrictInt | str = 3


class FileInput(NamedTuple):
    """`values` are indexed by (column, row), and are in the model's units."""

    values: Floats
    reading: TableReading


def radial_file(keys: Mapping[str, object], name: str, units: Units | None) -> FileInput:
    """The radii and the values of the function whose key is `name`."""
    section = validated(_RadialFile, keys, name)
    reading = TableReading(read_table(section.file), units, missing=section.missing)
    reading.drop_missing(section.columns)
    radius_unit, value_unit = section.file_units or (None, None)
    columns = []
    for wanted in (
        Wanted(section.columns[0], "radius", "length", radius_unit),
        Wanted(section.columns[1], name, _KINDS.get(name, "number"), value_unit),
    ):
        columns.append(reading.measure(wanted).values)
        reading.table.require(np.isfinite(columns[-1]), wanted.column, "it must be finite")
    return FileInput(np.array(columns), reading)


def objective_file(keys: Mapping[str, object], name: str) -> FileInput:
    """One value for each coefficient of the DF, so no row can be spared."""
    section = validated(_ObjectiveFile, keys, name)
    reading = TableReading(read_table(section.file), None)
    measured = reading.measure(Wanted(section.column, name, None))
    is_missing = np.isnan(measured.written) | sentinels(measured.written)
    reading.table.require(~is_missing, section.column, "each coefficient needs a value, and that marks a missing one")
    return FileInput(measured.values[None], reading)


def readings(request: "Tracer | Settings", units: Units | None) -> Iterator[TableReading]:
    """Those of the request's keys that name a file."""
    for name in _FILE_KEYS:
        value = functools.reduce(
            lambda section, key: getattr(section, key, None), name.split("."), cast(object, request)
        )
        if isinstance(value, dict) and "file" in value:
            is_objective = name.startswith("objective.")
            yield (objective_file(value, name) if is_objective else radial_file(value, name, units)).reading
