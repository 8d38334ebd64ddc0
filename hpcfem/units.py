"""A model's units. Numbers are kept as the user gave them, and only G changes."""

import functools
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats

# The edge to astropy, which has no types and is imported only when a model has units.
Quantity: TypeAlias = Any
Unit: TypeAlias = Any


class _Powers(NamedTuple):
    length: int = 0
    mass: int = 0
    velocity: int = 0


# The dimensions of each kind of quantity.
_POWERS = {
    "length": _Powers(length=1),
    "mass": _Powers(mass=1),
    "velocity": _Powers(velocity=1),
    "density": _Powers(length=-3, mass=1),
    "surface density": _Powers(length=-2, mass=1),
    "energy": _Powers(velocity=2),
    "pressure": _Powers(length=-3, mass=1, velocity=2),
    "angular momentum": _Powers(length=1, velocity=1),
    "phase density": _Powers(length=-3, mass=1, velocity=-3),
    "surface phase density": _Powers(length=-2, mass=1, velocity=-2),
    "phase density per energy": _Powers(length=-3, mass=1, velocity=-5),
    "phase density per angular momentum": _Powers(length=-4, mass=1, velocity=-4),
    "gravitational constant": _Powers(length=1, mass=-1, velocity=2),
    "number": _Powers(),
}


def is_quantity(value: object) -> bool:
    """Whether this is an astropy quantity, found without importing astropy."""
    return hasattr(value, "unit") and hasattr(value, "to_value")


def parse_unit(text: str) -> Unit:
    from astropy import units

    try:
        return units.Unit(text.replace("M_sun", "Msun").replace("Msol", "Msun"))
    except (ValueError, TypeError):
        raise InputError(f"'{text}' is not a unit. Write it as astropy does: kpc, Msun, km/s, g/cm3.") from None


@dataclass(frozen=True)
class Units:
    """Physical units, spelled as astropy spells them. A model without them has G = 1."""

    length: str = "kpc"
    mass: str = "Msun"
    velocity: str = "km/s"

    def check(self) -> None:
        for field in fields(self):
            given = getattr(self, field.name)
            if not parse_unit(given).is_equivalent(parse_unit(str(field.default))):
                raise InputError(
                    f"units.{field.name} is '{given}', which is not a {field.name}. Use a unit such as {field.default}."
                )

    @functools.cached_property
    def gravity(self) -> float:
        """G in these units."""
        from astropy.constants import G

        return float(self.number(G, "gravitational constant"))

    def unit(self, kind: str) -> Unit:
        """The astropy unit of a kind of quantity, such as "density"."""
        if kind == "angle":
            return parse_unit("deg")
        powers = _POWERS[kind]
        return (
            parse_unit(self.length) ** powers.length
            * parse_unit(self.mass) ** powers.mass
            * parse_unit(self.velocity) ** powers.velocity
        )

    def number(self, quantity: Quantity, kind: str) -> float | Floats:
        """A quantity's value in these units."""
        unit = self.unit(kind)
        if not quantity.unit.is_equivalent(unit):
            raise InputError(f"a {kind} was expected, but the unit is {quantity.unit}. Use one like {unit}.")
        return quantity.to_value(unit)

    def factor(self, unit: str, kind: str) -> float:
        """What a value in the named unit is multiplied by to bring it into these units."""
        return float(self.number(1.0 * parse_unit(unit), kind))


def plain(value: object, kind: str, units: Units | None) -> Floats:
    """An array of floats in the model's units, from numbers or from a quantity."""
    if not is_quantity(value):
        return np.asarray(value, dtype=float)
    if units is None:
        raise InputError(
            "this model has G = 1 and no units, so it takes plain numbers. Give it units to use quantities."
        )
    return np.asarray(units.number(value, kind), dtype=float)
