"""A model's units. Numbers are kept as the user gave them, and only G changes."""

import functools
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hpcfem.errors import InputError

# The powers of length, mass and velocity in each kind of quantity.
_POWERS = {
    "length": (1, 0, 0),
    "mass": (0, 1, 0),
    "velocity": (0, 0, 1),
    "density": (-3, 1, 0),
    "surface density": (-2, 1, 0),
    "energy": (0, 0, 2),
    "pressure": (-3, 1, 2),
    "angular momentum": (1, 0, 1),
    "phase density": (-3, 1, -3),
    "surface phase density": (-2, 1, -2),
    "phase density per energy": (-3, 1, -5),
    "phase density per angular momentum": (-4, 1, -4),
    "gravitational constant": (1, -1, 2),
    "number": (0, 0, 0),
}


def is_quantity(value: Any) -> bool:
    """Whether this is an astropy quantity, found without importing astropy."""
    return hasattr(value, "unit") and hasattr(value, "to_value")


def parse_unit(text: str) -> Any:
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
            if not parse_unit(getattr(self, field.name)).is_equivalent(parse_unit(str(field.default))):
                raise InputError(
                    f"units.{field.name} is '{getattr(self, field.name)}', which is not a {field.name}. "
                    f"Use a unit such as {field.default}."
                )

    @functools.cached_property
    def gravity(self) -> float:
        """G."""
        from astropy.constants import G

        return float(self.number(G, "gravitational constant"))

    def unit(self, kind: str) -> Any:
        if kind == "angle":
            return parse_unit("deg")
        length, mass, velocity = _POWERS[kind]
        return parse_unit(self.length) ** length * parse_unit(self.mass) ** mass * parse_unit(self.velocity) ** velocity

    def number(self, quantity: Any, kind: str) -> Any:
        """A quantity's value in these units."""
        if not quantity.unit.is_equivalent(self.unit(kind)):
            raise InputError(f"a {kind} was expected, but the unit is {quantity.unit}. Use one like {self.unit(kind)}.")
        return quantity.to_value(self.unit(kind))

    def factor(self, unit: str, kind: str) -> float:
        """What a value in the named unit is multiplied by to bring it into these units."""
        return float(self.number(1.0 * parse_unit(unit), kind))


def plain(value: Any, kind: str, units: Units | None) -> Any:
    """An array of floats in the model's units, from numbers or from a quantity."""
    if not is_quantity(value):
        return np.asarray(value, dtype=float)
    if units is None:
        raise InputError(
            "this model has G = 1 and no units, so it takes plain numbers. Give it units to use quantities."
        )
    return np.asarray(units.number(value, kind), dtype=float)
