"""Tables that come from Python: arrays, dictionaries of them, astropy's tables and data frames."""

import copy
import dataclasses
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.columns import FileTable, check_size
from hpcfem.files.standard_tables import AstropyColumn, AstropyTable, from_astropy

# The edge to the user's own objects, which are known by what they offer.
Given: TypeAlias = Any

_FORMS = "a path, a 2-D or structured array, a dictionary of arrays, an astropy Table or a data frame"
# So many digits of a digest tell two tables apart in a description.
_DIGITS_SHOWN = 16
# A table of Gaussians has up to this many columns, and may well have fewer rows.
_FEW_COLUMNS = 4


@dataclass(frozen=True)
class MemoryTable:
    """A copy of the user's table, which stands where a path would. `digest` changes with anything that it holds."""

    table: FileTable = field(compare=False)
    digest: str

    def __str__(self) -> str:
        return str(self.table.path)

    def __repr__(self) -> str:
        return f"{self} of SHA-256 {self.digest}"

    def __deepcopy__(self, copied: object) -> Self:
        """It never changes, and a scan copies its fit's keys for every model."""
        return self

    @property
    def description(self) -> str:
        headings = self.table.headings
        names = [each.name or str(number) for number, each in enumerate(headings, 1)]
        columns = [f"{name} [{each.unit}]" if each.unit else name for name, each in zip(names, headings, strict=True)]
        return f"{len(self.table):,} rows of the columns {', '.join(columns)}; SHA-256 {self.digest[:_DIGITS_SHOWN]}"


def _column(name: str, values: Given) -> AstropyColumn:
    from astropy.table import Column, MaskedColumn, Table
    from astropy.units import Quantity

    try:
        if isinstance(values, list | tuple) and values and isinstance(values[0], Quantity):
            values = Quantity(values)
        if not np.ndim(values):
            raise InputError(f"column '{name}' is {values!r}. With no file, every column must be an array.")
        if np.ndim(values) > 1:
            raise InputError(f"column '{name}' has the shape {np.shape(values)}. Give one value for each row.")
        if isinstance(values, Column | Quantity | np.ma.MaskedArray):
            return Table([values]).columns[0]
        # The arrays of pint and unyt call it `units`, and NumPy would drop it.
        unit = getattr(values, "units", None)
        return MaskedColumn(np.asarray(getattr(values, "magnitude", values)), unit=unit and str(unit))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"column '{name}' is not an array: {error}. Give one value for each row.") from None


def _is_several(values: Given) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] > 1


def column_names(name: object, values: Given) -> list[str]:
    """An array of two axes, such as a map's histograms, is the columns name_0, name_1 and so on."""
    return [f"{name}_{step}" for step in range(values.shape[1])] if _is_several(values) else [str(name)]


def _joined(columns: Mapping[Given, Given]) -> AstropyTable:
    from astropy.table import Table

    named = {}
    for name, values in columns.items():
        parts = [values[:, step] for step in range(values.shape[1])] if _is_several(values) else [values]
        for part_name, part in zip(column_names(name, values), parts, strict=True):
            named[part_name] = _column(part_name, part)
    if len(set(map(len, named.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(column):,}" for name, column in named.items())
        raise InputError(f"the columns differ in length: {lengths}. Give each one value for each row.")
    return Table(named)


def _named_columns(given: Given) -> AstropyTable | None:
    """None if the columns have no names."""
    from astropy.io import fits
    from astropy.table import Table, represent_mixins_as_columns

    if isinstance(given, Table):
        # Quantities become columns with units, and a column of coordinates, c, becomes c.ra and c.dec.
        table = _joined(represent_mixins_as_columns(Table(given)).columns)
        table.meta = copy.deepcopy(given.meta)
        return table
    if isinstance(given, fits.FITS_rec):
        given = fits.BinTableHDU(given)
    if isinstance(given, fits.BinTableHDU | fits.TableHDU):
        return Table.read(given, unit_parse_strict="silent").copy()
    if isinstance(given, Mapping):
        return _joined(given)
    if isinstance(given, np.ndarray):
        return _joined({name: given[name] for name in given.dtype.names}) if given.dtype.names else None
    return _joined({name: given[name] for name in given.columns}) if hasattr(given, "columns") else None


def _numbered_columns(name: Path, given: Given) -> AstropyTable:
    if isinstance(given, list | tuple):
        if not all(isinstance(row, list | tuple) and len(row) == len(given[0]) for row in given):
            raise InputError(
                "a list must hold rows, as lists of one length. Join columns with numpy.column_stack, "
                "or name them in a dictionary."
            )
        given = np.array(given, dtype=object)
    if not isinstance(given, np.ndarray):
        raise InputError(f"it must be {_FORMS}, but it is of the type {type(given).__name__}.")
    if given.ndim != 2:
        raise InputError(f"the array has the shape {given.shape}. Give it two axes: rows, then columns.")
    check_size(name, *given.shape)
    return _joined({number: given[:, number - 1] for number in range(1, given.shape[1] + 1)})


def _if_transposed(table: FileTable) -> tuple[str, ...]:
    """numpy.array([x, y, v]) has a row for each quantity."""
    if len(table.columns) <= max(len(table), _FEW_COLUMNS):
        return ()
    shape = f"{len(table):,} rows of {len(table.columns):,} columns"
    return (f"{table.path} was read as {shape}. If each row is one quantity, transpose the array.",)


def _in_full(value: Given) -> object:
    """For JSON. The text of a long array leaves out its middle."""
    return [np.asarray(value).tolist(), str(getattr(value, "unit", ""))] if np.ndim(value) else str(value)


def _digest(table: FileTable) -> str:
    digest = hashlib.sha256(json.dumps([table.headings, table.meta], default=_in_full, skipkeys=True).encode())
    for column in table.columns:
        values, is_text = column.numbers
        digest.update(values.tobytes())
        # A double holds neither text nor every digit of an identifier.
        if is_text.any() or (np.abs(values) >= 2**53).any():
            digest.update(json.dumps(column.cells()).encode())
    return digest.hexdigest()


def memory_table(given: Given, name: str) -> MemoryTable:
    """`name` stands for a file's in messages, where rows and columns count from 1."""
    named = _named_columns(given)
    columns = _numbered_columns(Path(name), given) if named is None else named
    if not len(columns):
        raise InputError("the table has no rows. Check how it was selected.")
    table = from_astropy(Path(name), columns)
    if named is None:
        headings = [each._replace(name="") for each in table.headings]
        table = dataclasses.replace(table, headings=headings, cautions=_if_transposed(table))
    return MemoryTable(table, _digest(table))
