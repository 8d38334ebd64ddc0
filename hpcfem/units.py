"""A model's units. Numbers are kept as the user gave them, and only G changes."""

import contextlib
import functools
import math
import re
import warnings
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hpcfem.errors import InputError, located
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
    "frequency": _Powers(length=-1, velocity=1),
    "density": _Powers(length=-3, mass=1),
    "surface density": _Powers(length=-2, mass=1),
    "energy": _Powers(velocity=2),
    "acceleration": _Powers(length=-1, velocity=2),
    "pressure": _Powers(length=-3, mass=1, velocity=2),
    "angular momentum": _Powers(length=1, velocity=1),
    "phase density": _Powers(length=-3, mass=1, velocity=-3),
    "surface phase density": _Powers(length=-2, mass=1, velocity=-2),
    "phase density per energy": _Powers(length=-3, mass=1, velocity=-5),
    "phase density per angular momentum": _Powers(length=-4, mass=1, velocity=-4),
    "surface phase density per energy": _Powers(length=-2, mass=1, velocity=-4),
    "surface phase density per angular momentum": _Powers(length=-3, mass=1, velocity=-3),
    "gravitational constant": _Powers(length=1, mass=-1, velocity=2),
    "number": _Powers(),
}
# These kinds keep one unit, whatever the model's are.
_FIXED_UNITS = {"angle": "deg", "mass-to-light ratio": "Msun/Lsun", "Hubble constant": "km/s/Mpc"}
_LONGEST_UNIT = 100
_SOLAR_MASS = re.compile(r"\b[Mm]_?(?:[Ss]un|[Ss]ol(?:ar)?|[☉⊙])(?![A-Za-z])")
# Astropy works out 10**999999999 as an integer, which takes hours.
_HUGE_POWER = re.compile(r"(?:[*^(+-][\s(+-]*\d{4})|[⁰¹²³⁴-⁹]{4}")


def is_quantity(value: object) -> bool:
    """Whether this is an astropy quantity, found without importing astropy."""
    return hasattr(value, "unit") and hasattr(value, "to_value")


@functools.lru_cache
def parse_unit(text: str) -> Unit:
    from astropy import units

    if len(text) > _LONGEST_UNIT:
        raise InputError(f"a unit may have at most {_LONGEST_UNIT} characters. Write it as kpc, Msun, km/s or g/cm3.")
    spelling = _SOLAR_MASS.sub("Msun", text)
    # With a comma, astropy would make a record of several units.
    if "," not in spelling and not _HUGE_POWER.search(spelling):
        with contextlib.suppress(ValueError, TypeError, ArithmeticError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of style, such as the two slashes in km/s/kpc.
            unit = units.Unit(spelling)
            scale = getattr(unit, "physical_unit", unit).decompose().scale
            if not isinstance(scale, complex) and 0 < scale < math.inf:
                return unit
    raise InputError(f"'{text}' is not a unit. Write it as astropy does: kpc, Msun, km/s, g/cm3.")


@dataclass(frozen=True)
class Units:
    """Physical units, spelled as astropy spells them. A model without them has G = 1."""

    length: str = "kpc"
    mass: str = "Msun"
    velocity: str = "km/s"

    def check(self) -> None:
        for field in fields(self):
            given = getattr(self, field.name)
            with located(f"units.{field.name}"):
                unit = parse_unit(given)
            is_logarithmic = hasattr(unit, "physical_unit")
            if is_logarithmic or not unit.is_equivalent(parse_unit(str(field.default))):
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
        if kind in _FIXED_UNITS:
            return parse_unit(_FIXED_UNITS[kind])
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
            mend = "Remove it." if kind == "number" else f"Use one like {self.example(kind)}."
            article = "an" if kind[0] in "aeiou" else "a"
            raise InputError(f"{article} {kind} was expected, but the unit is {quantity.unit}. {mend}")
        with np.errstate(over="ignore"):  # The check of the value refuses an infinite one.
            return quantity.to_value(unit)

    def example(self, kind: str) -> str:
        """The unit of a kind of quantity, as a user might write it."""
        return str(self.unit(kind)).replace("solMass", "Msun").replace("solLum", "Lsun").replace(" / ", "/")

    def factor(self, unit: str, kind: str) -> float:
        """What a value in the named unit is multiplied by to bring it into these units."""
        return float(self.number(1.0 * parse_unit(unit), kind))


def gravitational_constant(units: Units | None) -> float:
    return 1.0 if units is None else units.gravity


def plain(value: object, kind: str, units: Units | None) -> Floats:
    """An array of floats in the model's units, from numbers or from a quantity."""
    if not is_quantity(value):
        return np.asarray(value, dtype=float)
    if units is None:
        raise InputError(
            "this model has G = 1 and no units, so it takes plain numbers. Give it units to use quantities."
        )
    return np.asarray(units.number(value, kind), dtype=float)
