"""Units as tables spell them, and the factors that bring them into a model's."""

import re
import warnings

from hpcfem.errors import InputError
from hpcfem.units import Unit, Units

_LONGEST_UNIT = 100
# Astropy would work out 10**999999999 as an integer, which takes hours.
HUGE_POWER = re.compile(r"(?:\*\*|\^|10[+(])[ (+]*\d{5}|[⁰¹²³⁴-⁹]{5}")
# In kpc/h, h is no hour. Only the user knows its value, and can give the unit in its place.
_LITTLE_H = re.compile(r"(?=.*(pc|sun|sol))(?=.*\bh(\b|\d))")
# Spellings that astropy does not know, in the order in which they are mended.
_SPELLINGS = (
    (r"\$|\\rm|\\mathrm|\\[,;! ]|[{}]", " "),
    (r"\s*([\^_])\s*", r"\1"),
    (r"(?i)(?<![a-z])([ML])_?(sun|solar|sol|\\odot|☉|⊙|o)(?![a-z])", lambda match: f"{match[1].upper()}sun"),
    (r"(?i)\bsolar[ _]mass(es)?", "Msun"),
    (r"(?i)\bkms(\^?-1)?$|\bkm ?/ ?s(ec)?$|\bkmps$", "km/s"),
    (r"(?i)\bmas ?/? ?y(ea)?r(\^?-1)?$", "mas/yr"),
    (r"(?i)(?<![a-z])(k?pc|arcsec|arcmin|deg)(?![a-z])", lambda match: match[1].lower()),
    ("MPC", "Mpc"),
    (r"(?i)\b((kilo)?parsec|degree|arcsecond|arcminute|arcsec|arcmin)s\b", r"\1"),
    (r"^(\"|''|″)$", "arcsec"),
    (r"^['′]$", "arcmin"),
    (r"^°$", "deg"),
    (r"\bly\b", "lyr"),
    (r"/cc$", "/cm3"),
    (r"^(stars?|counts?|ct|N|#) ?(?=/| )", "1 "),
    (r"^10\^(\d+)", r"1e\1"),
    (r" per ", "/"),
)


def column_unit(text: str) -> Unit:
    """The unit, or None if the text is not one."""
    from astropy import units

    if len(text) > _LONGEST_UNIT or HUGE_POWER.search(text) or _LITTLE_H.search(text):
        return None
    mended = text
    for pattern, spelling in _SPELLINGS:
        mended = re.sub(pattern, spelling, mended.strip())  # type: ignore[call-overload]  # Text or a function.
    for standard in ("generic", "cds"):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                unit = units.Unit(mended, format=standard)
                if isinstance(unit, units.UnitBase) and 0 < unit.decompose().scale < float("inf"):
                    return unit
        except (ValueError, TypeError, ArithmeticError):
            continue
    return None


def are_same(first: Unit, second: Unit) -> bool:
    return bool(first.is_equivalent(second) and abs(first.to(second) - 1) < 1e-9)


def _angle_power(unit: Unit) -> float:
    parts = unit.decompose()
    return sum(power for base, power in zip(parts.bases, parts.powers, strict=True) if base.name == "rad")


def is_angular(unit: Unit) -> bool:
    return _angle_power(unit) != 0


def _on_the_sky(unit: Unit, length: Unit) -> Unit:
    """With any angle in it replaced by the length that it spans at a distance of one `length`."""
    from astropy.units import rad

    return unit * (length / rad) ** _angle_power(unit)


def mass_per_unit(unit: Unit, kind: str, units: Units) -> Unit | None:
    """What makes a density of light or of stars one of mass, at one solar mass each; None for any other unit."""
    from astropy.units import Lsun, Msun

    if kind not in ("mass", "density", "surface density"):
        return None
    physical = _on_the_sky(unit, units.unit("length"))
    return next((each for each in (Msun / Lsun, Msun) if (physical * each).is_equivalent(units.unit(kind))), None)


def factor(unit: Unit, kind: str, units: Units, distance: float | None) -> float | None:
    """What brings a value into the model's unit of its kind; None if it is of another kind.

    An angle becomes a length, and a proper motion a velocity, at the `distance`.
    """
    wanted = units.unit(kind)
    if unit.is_equivalent(wanted):
        return float(unit.to(wanted))
    physical = _on_the_sky(unit, units.unit("length"))
    if not physical.is_equivalent(wanted):
        return None
    if distance is None:
        raise InputError(f"{unit} becomes a {kind} only at a known distance. Add distance, as in distance = 10.")
    return float(physical.to(wanted)) * distance ** float(_angle_power(unit))
