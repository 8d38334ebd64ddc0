"""Numbers in a [[data]] section that may carry a unit, as distance = "4.43 kpc" does."""

import math
from typing import Annotated, NamedTuple

import pydantic

from hpcfem.errors import InputError, located
from hpcfem.files.column_units import column_unit, factor
from hpcfem.request.quantities import written_number
from hpcfem.units import Quantity, Unit, Units, is_quantity


class KeyQuantity(NamedTuple):
    size: float
    unit: Unit | None


def key_quantity(value: object, key: str) -> KeyQuantity | None:
    """From a number, a quantity, or text that holds either; None from anything else, or if it is not finite."""
    size = math.nan
    unit = None
    if is_quantity(value):
        quantity: Quantity = value
        size = float(quantity.value) if quantity.isscalar else math.nan
        unit = quantity.unit
    elif isinstance(value, int | float) and not isinstance(value, bool):
        size = float(str(value))  # An integer too large for a float is then infinite.
    elif written := written_number(value):
        size = float(written.number)
        unit = column_unit(written.unit) if written.unit else None
        if written.unit and unit is None:
            raise InputError(f"{key} has '{written.unit}', which is not a unit. Write it like kpc, km/s or mas/yr.")
    return KeyQuantity(size, unit) if math.isfinite(size) else None


def _signed(value: object, info: pydantic.ValidationInfo) -> KeyQuantity:
    quantity = key_quantity(value, str(info.field_name))
    if quantity is None:
        raise ValueError('should be a finite number, or one with its unit such as "2 km/s"')
    return quantity


def _not_negative(value: object, info: pydantic.ValidationInfo) -> KeyQuantity:
    quantity = _signed(value, info)
    if quantity.size < 0:
        raise ValueError("should be greater than or equal to 0")
    return quantity


def _positive(value: object, info: pydantic.ValidationInfo) -> KeyQuantity:
    quantity = _signed(value, info)
    if quantity.size <= 0:
        raise ValueError("should be greater than 0")
    return quantity


Signed = Annotated[KeyQuantity, pydantic.PlainValidator(_signed)]
NotNegative = Annotated[KeyQuantity, pydantic.PlainValidator(_not_negative)]
AboveZero = Annotated[KeyQuantity, pydantic.PlainValidator(_positive)]


def in_model_units(quantity: KeyQuantity, key: str, kind: str, units: Units | None, distance: float | None) -> float:
    """A plain number is in them already."""
    if quantity.unit is None:
        return quantity.size
    is_angle = kind == "length" and quantity.unit.is_equivalent("rad")
    if units is None and not is_angle:
        raise InputError(f"{key} has a unit, but this model has G = 1. Add a [units] section, or give a plain number.")
    with located(key):
        scale = factor(quantity.unit, kind, units or Units(), distance)
    if scale is None:
        raise InputError(f"{key} must be a {kind}, but its unit is {quantity.unit}. Change the unit.")
    return quantity.size * scale
