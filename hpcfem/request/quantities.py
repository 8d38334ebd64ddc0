"""Numbers as people write them in text: "30", "1e12 Msun" or "2.5 × 10^4 km/s"."""

import re
from typing import NamedTuple

from hpcfem.errors import InputError
from hpcfem.units import Units, is_quantity, parse_unit, plain

_DIGITS = r"[-+]?(?:\d++\.?\d*+|\.\d++)"
_POWER_OF_TEN = r"10(?:\^|\*\*)(?P<power>[-+]?\d++)(?![.\d])"
_NUMBERS = (
    rf"(?P<digits>{_DIGITS}) *[x×*] *{_POWER_OF_TEN}",
    rf"(?P<digits>){_POWER_OF_TEN}",
    rf"(?P<digits>{_DIGITS})(?:[eEdD](?P<power>[-+]?\d++))?+",
)
# A unit starts with a letter or a sign of its own. So "1 000 pc" is no quantity, and neither is the formula "2 / r".
_UNIT = r" *(?P<unit>(?:[^\W\d_]|[%°′″'\"]).*)?"
_FLAGS = {"true": True, "false": False}
# A double holds every integer below this.
_EXACT_INTEGERS = 2**53


class Written(NamedTuple):
    """A number, and the text of its unit, which may be empty."""

    number: float
    unit: str


def written_number(value: object) -> Written | None:
    """None for anything but text that is a number, with or without a unit."""
    if not isinstance(value, str):
        return None
    text = " ".join(value.replace("−", "-").split())
    if text.lstrip("+") == "inf":
        return Written(float(text), "")
    for pattern in _NUMBERS:
        if found := re.fullmatch(pattern + _UNIT, text, re.DOTALL):
            number = float(f"{found['digits'] or 1}e{found['power'] or 0}")
            is_integer = found["power"] is None and "." not in found["digits"] and abs(number) < _EXACT_INTEGERS
            return Written(int(number) if is_integer else number, found["unit"] or "")
    return None


def has_unit(value: object) -> bool:
    written = written_number(value)
    return written is not None and bool(written.unit)


def as_flag(value: object) -> object:
    """True for "true", and False for "false". Anything else is left for its own check."""
    return _FLAGS.get(value.strip().lower(), value) if isinstance(value, str) else value


def as_number(value: object, kind: str, units: Units | None) -> object:
    """A quantity, or a number in text, as a plain number in the model's units. Anything else is left for its own check.

    `kind` is that of hpcfem.units, such as "length", or "number" for what has no dimensions.
    """
    if is_quantity(value):
        return plain(value, kind, Units() if kind == "number" else units).tolist()
    written = written_number(value)
    if written is None:
        return value
    if not written.unit:
        return written.number
    number = as_number(written.number * parse_unit(written.unit), kind, units or Units())
    if units is None and kind != "number":
        raise InputError(
            f"'{value}' has a unit, but this model has G = 1 and none. Add a [units] section, or give a plain number."
        )
    return number
