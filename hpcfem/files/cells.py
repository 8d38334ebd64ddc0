"""What the text of one cell holds: a number, an angle in sixtieths, or nothing."""

import re
from typing import NamedTuple

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_SEXAGESIMAL = re.compile(
    r"([+-]?) ?(\d{1,3})([:hd° ]) *(\d{1,2}(?:\.\d*)?)(?:[:m'′ ] *(\d{1,2}(?:\.\d*)?)(?:[s\"″]|'')?|[m'′])?", re.ASCII
)
# What follows the # of a formula that failed.
SPREADSHEET_ERROR = r"N/A|VALUE!|DIV/0!|REF!|NUM!|NULL!|NAME\?"
# What people, spreadsheets, R, IRAF, LaTeX and an overflow in Fortran leave for a value that they do not have.
_NO_VALUE = re.compile(
    rf"[-—.*?…]*|[+-]?nan|n\.?/?a\.?|#({SPREADSHEET_ERROR})|null|none|nil|masked|missing|indef|\\nodata|\\n|<na>",
    re.IGNORECASE,
)


class Sexagesimal(NamedTuple):
    """`value` is in the unit of the first field. `mark` follows that field: h, d, °, a colon or a blank."""

    value: float
    mark: str


def number(cell: str, decimal_comma: bool = False) -> float | None:
    """The cell's value, or None if it is not a number. Fortran's exponents, nan and inf are understood."""
    if decimal_comma:
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    match = _NUMBER.fullmatch(cell) or _BARE_EXPONENT.fullmatch(cell)
    if match:
        mantissa, exponent = match.groups()
        return float(f"{mantissa}e{exponent or 0}")
    return float(cell) if _NOT_FINITE.fullmatch(cell) else None


def sexagesimal(cell: str) -> Sexagesimal | None:
    """From 12:30:45.6, -00 30 45 or 12h30m45.6s; None for anything else."""
    match = _SEXAGESIMAL.fullmatch(cell)
    if not match:
        return None
    sign, whole, mark, minutes, seconds = match.groups("0")
    # Rounding may have left 60 seconds.
    if float(minutes) >= 60 or float(seconds) > 60:
        return None
    size = int(whole) + float(minutes) / 60 + float(seconds) / 3600
    return Sexagesimal(-size if sign == "-" else size, mark)


def is_value(cell: str, decimal_comma: bool = False) -> bool:
    """Whether the cell is a number or an angle. Two numbers with a blank between them are neither."""
    if number(cell, decimal_comma) is not None:
        return True
    return cell.count(" ") != 1 and sexagesimal(cell) is not None


def is_blank(cell: str) -> bool:
    """Whether the cell is empty, or says that there is no value."""
    return _NO_VALUE.fullmatch(cell) is not None
