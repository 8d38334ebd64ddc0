"""A section's values as the fields of a dataclass take them: numbers without quotes, in the model's units."""

import typing
from collections.abc import Mapping

from hpcfem.config.document import Document, Value
from hpcfem.errors import InputError, located
from hpcfem.request.quantities import as_flag, as_number
from hpcfem.units import Units


def _types_in(annotation: object) -> set[object]:
    """The types that a value, or the items of a list or table, may have."""
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is dict:
        arguments = arguments[1:]
    return set().union(*map(_types_in, arguments)) if arguments else {annotation}


def number_from(value: Value, kind: str, units: Units | None) -> Value:
    """With every text in it a number of this kind."""
    match value:
        case dict():
            return {key: number_from(item, kind, units) for key, item in value.items()}
        case list():
            return [number_from(item, kind, units) for item in value]
    number = as_number(value, kind, units)
    if isinstance(number, str):
        example = "0.5" if kind == "number" else f'0.5, 1e6 or "2 {Units().example(kind)}"'
        raise InputError(f"{value!r} is not a number. Write one such as {example}.")
    return number


def field_values(owner: type, section: Document, kinds: Mapping[str, str], units: Units | None) -> Document:
    """Every key of the section is a field of `owner`. One that may be text, such as a name or a formula, stays text."""
    if not any(isinstance(value, str | list | dict) for value in section.values()):
        return section
    annotations = typing.get_type_hints(owner)
    values = dict(section)
    for key, value in section.items():
        types = _types_in(annotations[key])
        if str in types:
            continue
        if bool in types:
            values[key] = as_flag(value)
        elif key in kinds or types & {float, int}:
            with located(key):
                values[key] = number_from(value, kinds.get(key, "number"), units)
    return values
