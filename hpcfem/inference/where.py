"""The rows of a table that pass the tests of the key `where`."""

from decimal import Decimal, InvalidOperation

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.columns import ColumnName, FileTable, Flags
from hpcfem.files.reading import TableReading
from hpcfem.files.sentinels import sentinels

# A double holds every integer below this, but not identifiers such as Gaia's.
_EXACT_INTEGERS = 2**53


def _exact(cell: str) -> Decimal:
    try:
        return Decimal(cell.replace(",", ".").lower().replace("d", "e"))
    except InvalidOperation:
        return Decimal(0)


def _signs(table: FileTable, column: ColumnName, wanted: float) -> np.ndarray:
    """The sign of each value minus the wanted one; nan where there is no value."""
    values = table.numbers(column)
    rounded = float(str(wanted))
    with np.errstate(invalid="ignore"):
        signs = np.where(values == rounded, 0, np.sign(values - rounded))
    if isinstance(wanted, int) and abs(wanted) >= _EXACT_INTEGERS and (signs == 0).any():
        cells = table.keeping(signs == 0).cells(column)
        signs[signs == 0] = [int(_exact(cell).compare(wanted)) for cell in cells]
    return signs


def _in_range(reading: TableReading, name: str, column: ColumnName, ends: dict[str, float]) -> Flags:
    if not set(ends) <= {"min", "max"} or not all(isinstance(end, int | float) for end in ends.values()):
        raise InputError(f"where.{name} must be text, a list, or {{ min, max }} with numbers.")
    table = reading.table
    is_inside = (_signs(table, column, ends.get("min", -np.inf)) >= 0) & (
        _signs(table, column, ends.get("max", np.inf)) <= 0
    )
    return is_inside & ~sentinels(table.numbers(column), reading.missing)


def _passes(reading: TableReading, name: str, wanted: object) -> Flags:
    """Whether each row meets one test: a range, a value, or a list of values."""
    table = reading.table
    column = int(name) if name.isdecimal() else name
    if isinstance(wanted, dict):
        return _in_range(reading, name, column, wanted)
    choices = wanted if isinstance(wanted, list) else [wanted]
    if not all(isinstance(each, str | int | float) for each in choices):
        raise InputError(f"where.{name} must be text, a number, a list of them, or {{ min, max }}.")
    are_identifiers = all(isinstance(each, int) and abs(each) >= _EXACT_INTEGERS for each in choices)
    if are_identifiers or any(isinstance(each, str) for each in choices):
        texts = set(map(str, choices))
        return np.array([cell in texts for cell in table.cells(column)])
    numbers = [each for each in choices if isinstance(each, int | float)]
    small = [float(each) for each in numbers if abs(each) < _EXACT_INTEGERS]
    large = [_signs(table, column, each) == 0 for each in numbers if abs(each) >= _EXACT_INTEGERS]
    return np.any([np.isin(table.numbers(column), small), *large], axis=0)


def keep_passing(reading: TableReading, where: dict[str, object]) -> None:
    if not where:
        return
    table = reading.table
    kept = np.all([_passes(reading, name, wanted) for name, wanted in where.items()], axis=0)
    if not kept.any():
        raise InputError(f"no row of {table.path} passes the filter. Check the columns and values in where.")
    reading.note(f"where kept {kept.sum():,} of {len(table):,} rows.")
    reading.table = table.keeping(kept)
