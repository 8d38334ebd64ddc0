"""Right ascension and declination, from a table's columns and from the key `centre`."""

import re

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.cells import is_blank, number, sexagesimal
from hpcfem.files.column_units import column_unit
from hpcfem.files.columns import ColumnName, FileTable
from hpcfem.files.headings import plain_name
from hpcfem.files.reading import TableReading, Wanted
from hpcfem.inference.quantities import key_quantity
from hpcfem.numerics.arrays import Floats

DEGREES_PER_HOUR = 15
_LIMITS = {"ra": 360, "dec": 90}
_EPOCH = r"[ ]?([jb]?(2000|1950|2016)|icrs|deg|d)?"
_NAMES = {
    "ra": re.compile(rf"(ra|r\.a\.?|alpha|right ascension|α){_EPOCH}"),
    "dec": re.compile(rf"(dec?l?\.?|delta|declination|δ){_EPOCH}"),
}
_HOURS = re.compile(r"h|hr|hours?|hourangle", re.IGNORECASE)
_DEGREE_MARKS = "d°"
_EXAMPLE = '[6.024, -72.081] in degrees, or ["00:24:05.7", "-72:04:53"]'


def is_named(table: FileTable, column: ColumnName, role: str) -> bool:
    """Whether a column's name is one of those for "ra", or for "dec"."""
    return _NAMES[role].fullmatch(plain_name(table.heading(column).name)) is not None


def _from_sixtieths(text: str, role: str, in_degrees: bool = False) -> float | None:
    """In degrees. A right ascension is in hours, unless it is marked otherwise."""
    angle = sexagesimal(text)
    if angle is None:
        return None
    in_hours = angle.mark == "h" or (role == "ra" and angle.mark not in _DEGREE_MARKS and not in_degrees)
    return angle.value * (DEGREES_PER_HOUR if in_hours else 1)


def _central_angle(value: object, role: str) -> float:
    degrees = _from_sixtieths(value.strip().replace("−", "-"), role) if isinstance(value, str) else None
    if degrees is None:
        size, unit = key_quantity(value, "centre") or (None, None)
        if size is not None and (unit is None or unit.is_equivalent("deg")):
            degrees = size if unit is None else size * unit.to("deg")
    if degrees is None or not abs(degrees) <= _LIMITS[role]:
        raise InputError(f"centre has {value!r} for its {role}. Write it as {_EXAMPLE}.")
    return degrees


def central_angles(centre: object) -> tuple[float, float]:
    """In degrees, from a pair, or from one text that holds both."""
    if isinstance(centre, str):
        fields = centre.replace(",", " ").split()
        half = len(fields) // 2
        centre = [" ".join(fields[:half]), " ".join(fields[half:])]
    if not isinstance(centre, list | tuple) or len(centre) != 2:
        raise InputError(f"centre must be a right ascension and a declination, as {_EXAMPLE}, but it is {centre!r}.")
    return _central_angle(centre[0], "ra"), _central_angle(centre[1], "dec")


def _joined(table: FileTable, parts: list[ColumnName]) -> list[str]:
    """Sexagesimal text, from a column for each field. That of the sign, which the CDS keeps apart, may be blank."""
    rows = zip(*map(table.cells, parts), strict=True)
    return [" ".join(filter(None, fields)) for fields in rows]


def field_columns(table: FileTable, parts: list[ColumnName]) -> list[ColumnName]:
    """The columns of an angle that must have a value: all but that of a sign."""
    return [part for part in parts if len(parts) == 1 or not set(table.cells(part)) <= {"+", "-", ""}]


def read_angles(reading: TableReading, parts: list[ColumnName], role: str, unit: str | None) -> Floats:
    """The "ra" or the "dec" of each row, in degrees. `unit` is any that the user gave."""
    table = reading.table
    label = ", ".join(map(table.label, parts))
    if len(parts) > 1 or table.parsed(parts[0]).is_text.any():
        own_unit = column_unit(unit or table.heading(parts[0]).unit or "h")
        in_degrees = len(parts) == 1 and own_unit == "deg"
        texts = _joined(table, parts)
        degrees = np.array([_from_sixtieths(text, role, in_degrees) for text in texts], float)
        is_plain = np.array([number(text) is not None or is_blank(text) for text in texts])
        table.require(~is_plain, parts[-1], "other rows are sexagesimal")
        table.require(np.isfinite(degrees), parts[-1], "an angle must be like 150.25, 10:01:00.0 or -40 30 15")
        is_hours = role == "ra" and not in_degrees and not any(mark in texts[0] for mark in _DEGREE_MARKS)
        reading.record(role, f"{label}, in sexagesimal {'hours' if is_hours else 'degrees'}")
    else:
        stated = reading.stated(Wanted(parts[0], role, "angle", unit, f"file_units.{role}")).unit or "deg"
        angle_unit = column_unit("hourangle" if _HOURS.fullmatch(stated) else stated)
        if not angle_unit.is_equivalent("deg"):
            raise InputError(f"{table.path}: {label} is in {stated}, but {role} is an angle. Check columns and centre.")
        degrees = table.numbers(parts[0]) * angle_unit.to("deg")
        reading.record(role, f"{label}, in {stated}")
    table.require(np.abs(degrees) <= _LIMITS[role], parts[0], f"{role} cannot exceed {_LIMITS[role]} degrees")
    return degrees
