"""The ranges of a fit file: finding them, and putting numbers in their place."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

from hpcfem.config.document import Document, Value, sections_named
from hpcfem.config.fields import number_from
from hpcfem.config.profiles import kind_of_key
from hpcfem.errors import InputError, located
from hpcfem.inference.parameters import MASS_POWERS, PATTERN_SPEED, PATTERN_SPEED_POWER, Parameter
from hpcfem.request.sections import Finite, Section, validated
from hpcfem.units import Units

# In degrees. The cosine, in which the prior is flat, turns back past these.
_INCLINATIONS = (0, 180)
_FIGURE_SPEED = f"figure.{PATTERN_SPEED}"


class _Ends(Section):
    min: Finite
    max: Finite


class _Range(NamedTuple):
    """It is holder[slot], which is the section's key or an item of its list. `name` is the one that --set would use."""

    name: str
    section: Document
    key: str
    tracer: int | None
    holder: Value
    slot: str | int


def _is_range(value: Value) -> bool:
    return isinstance(value, dict) and ("min" in value or "max" in value)


def _ranges(model: Document) -> Iterator[_Range]:
    for kind in ("tracer", "potential"):
        for number, (place, section) in enumerate(sections_named(model, kind)):
            tracer = number if kind == "tracer" else None
            for key, value in section.items():
                name = f"{place.replace(' ', '.')}.{key}"
                if _is_range(value):
                    yield _Range(name, section, key, tracer, section, key)
                for slot, item in enumerate(value if isinstance(value, list) else ()):
                    if _is_range(item):
                        yield _Range(f"{name}.{slot + 1}", section, key, tracer, value, slot)
    figure = model.get("figure")
    if isinstance(figure, dict) and _is_range(figure.get(PATTERN_SPEED)):
        yield _Range(_FIGURE_SPEED, figure, PATTERN_SPEED, None, figure, PATTERN_SPEED)


def _pattern_speed(ends: _Ends) -> Parameter:
    if ends.min <= 0 <= ends.max:
        raise InputError(
            f"{_FIGURE_SPEED} runs from {ends.min:g} to {ends.max:g}, but a scan cannot reach or cross 0. "
            "Keep both ends above 0 if the stars turn anticlockwise about z, or both below."
        )
    return Parameter(_FIGURE_SPEED, ends.min, ends.max, PATTERN_SPEED, mass_power=PATTERN_SPEED_POWER)


def _parameter(found: _Range, units: Units | None) -> Parameter:
    name = found.name
    with located(name):
        kind = "frequency" if name == _FIGURE_SPEED else kind_of_key(found.section, found.key)
        numbers = number_from(found.holder[found.slot], kind, units)
    ends = validated(_Ends, numbers, name)
    if not ends.min < ends.max:
        raise InputError(f"{name} has min = {ends.min:g} and max = {ends.max:g}. Keep min below max.")
    if name == _FIGURE_SPEED:
        return _pattern_speed(ends)
    least, greatest = _INCLINATIONS
    if found.key == "inclination" and not (least <= ends.min and ends.max <= greatest):
        raise InputError(f"{name} runs from {ends.min:g} to {ends.max:g}. Keep it from {least} to {greatest} degrees.")
    is_overridden = found.key == "mass_to_light" and "mass" in found.section
    mass_power = 0 if is_overridden else MASS_POWERS.get(found.key, 0)
    return Parameter(name, ends.min, ends.max, found.key, found.tracer, mass_power)


def parameters_of(model: Document, units: Units | None) -> list[Parameter]:
    return [_parameter(found, units) for found in _ranges(model)]


def with_values(model: Document, values: dict[str, float]) -> Document:
    """A copy with a number for each range. A point mass whose range has reached 0 is left out."""
    filled = copy.deepcopy(model)
    for found in list(_ranges(filled)):
        found.holder[found.slot] = values[found.name]
        if found.section.get("profile") == "point_mass" and found.tracer is None and values[found.name] == 0:
            filled["potential"] = [each for _, each in sections_named(filled, "potential") if each is not found.section]
    return filled
