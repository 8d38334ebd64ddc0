"""What the heading of a column says: its name, its unit, and whether it holds logarithms."""

import math
import re
from typing import NamedTuple

# A magnitude is a logarithm to this base.
MAGNITUDE_BASE = 10**-0.4
# Units that cannot be matched with the columns are given to each after these words, so that the user is told.
UNPLACED = "one of"
_BASES = {"ln": math.e, "mag": MAGNITUDE_BASE}
# Brackets may hold one more pair, as in rho [dex(Msun/pc3)].
_ENCLOSED = r"\((?:[^()]|\([^()]*\))*\)|\[(?:[^\[\]]|\[[^\[\]]*\])*\]"
_BRACKETS = re.compile(rf"\s*({_ENCLOSED})")
_HEADING_WORD = re.compile(
    rf'"[^"]*"|(?:(?:log10|log|lg|ln) (?=\w))?(?:{_ENCLOSED}|\S)(?: ?(?:{_ENCLOSED})|\s+(?:{_ENCLOSED})| / \S+|\S)*'
)
# In rho(r), M(<r) and x (1), the brackets hold no unit.
_ARGUMENT = re.compile(r"[<>≤=]+ ?\w+|[rRxyzE]|\d+|[JB]?(19|20)\d\d(\.\d)?|ICRS|los|LOS")
_NO_UNIT = re.compile(r"-*|1|none|unitless|dimensionless|(arb\.?|arbitrary|code|model|n-?body)[ _]?(units?)?", re.I)
_LOG_CALL = re.compile(r"(dex|log_?10|log|lg|ln|mag)\b[ _]?(.*)", re.IGNORECASE)
_LOG_NAME = re.compile(r"(?i:(log_?10|log|lg|ln))(?:[ _]|(?=[(A-Z])|(?<=[g0])(?=[a-zρσ])|(?=r$|rho))(.+)")
_LOG_ENDING = re.compile(r"(.+)_(log10|log|dex|ln)", re.IGNORECASE)
# The units that are recognised at the end of a name, as in r_pc or rho_Msun_pc3.
_SUFFIX = re.compile(
    r".+?[_ ](?!mass$)(?:in[_ ])?"
    r"(?:(?P<over>msun|lsun|g|kg|km|m|mas)(?:_per_|[_/ ])?(?P<under>k?pc\^?[23]|c?m\^?3|s|yr)"
    r"|(?P<whole>[km]?pc|arcsec|arcmin|deg|msun))",
    re.IGNORECASE,
)


class Heading(NamedTuple):
    """`base` is that of the logarithm, if the column holds one. `unit` is then the unit inside the logarithm.

    A unit that is not `certain` stood where other remarks do too, and may be none.
    """

    name: str
    unit: str = ""
    base: float | None = None
    certain: bool = True


def heading_words(line: str) -> list[str]:
    """The headings between blanks, each with its unit."""
    if not _BRACKETS.sub("", line).strip():
        return _BRACKETS.findall(line)
    return [word.strip('"') for word in _HEADING_WORD.findall(line)]


def plain_name(name: str) -> str:
    """Without its unit, case and spacing."""
    return re.sub(r"[\s_]+", " ", _BRACKETS.sub("", name)).strip().casefold()


def is_enclosed(text: str) -> bool:
    return _BRACKETS.fullmatch(text) is not None


def _unwrapped(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if is_enclosed(text) else text


def _base(word: str) -> float:
    return _BASES.get(word.lower(), 10.0)


def stated_unit(text: str, name: str = "") -> Heading:
    """From a unit such as pc or dex(Msun/pc3), or [Msun], which is how the CDS writes a logarithm."""
    text = text.strip()
    base = None
    if text.startswith("[") and is_enclosed(text):
        base = 10.0
        text = _unwrapped(text)
    elif logarithm := _LOG_CALL.fullmatch(text):
        base = _base(logarithm[1])
        text = _unwrapped(logarithm[2])
        text = "1" + text if text.startswith("/") else text
    return Heading(name, "" if _NO_UNIT.fullmatch(text) else text, base)


def _unit_in_name(name: str) -> Heading:
    for enclosed in reversed(_BRACKETS.findall(name)):
        if not _ARGUMENT.fullmatch(_unwrapped(enclosed)):
            return stated_unit(_unwrapped(enclosed))._replace(certain=enclosed.startswith("["))
    if suffix := _SUFFIX.fullmatch(name):
        unit = suffix["whole"] or f"{suffix['over']}/{suffix['under']}"
        # A name in lower case means no milliparsec.
        return Heading("", unit.replace("mpc", "Mpc"), certain=False)
    # As in r/pc.
    _, _, divisor = name.partition("/")
    if len(divisor.strip()) == 1 and divisor.strip() not in "mg":
        return Heading("")  # In r/a, a is a scale and not a year.
    return stated_unit(divisor)._replace(certain=False)


def heading(name: str, unit: str = "") -> Heading:
    """From a column's name, and the unit that the file gives apart from it, if any."""
    inside = name
    base = None
    if start := _LOG_NAME.fullmatch(name):
        base = _base(start[1])
        inside = start[2].strip()
        # As in log(r/pc) and log(r) [pc].
        if inside.startswith("(") and (argument := _BRACKETS.match(inside)):
            inside = _unwrapped(argument[1]) + inside[argument.end() :]
    elif ending := _LOG_ENDING.fullmatch(name):
        base = _base(ending[2])
        inside = ending[1]
    stated = stated_unit(unit) if unit.strip() else _unit_in_name(inside)
    return stated._replace(name=name, base=stated.base or base)
