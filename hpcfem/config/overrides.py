"""Changing one key of a file from the command line, as --set does."""

import contextlib
import re
import tomllib

from hpcfem.config.document import Document, Value
from hpcfem.config.limits import DEEPEST, LONGEST_TEXT, check_limits
from hpcfem.config.typing_slips import CURLY_QUOTES, with_quoted_quantities, with_straight_quotes
from hpcfem.errors import InputError, located

# TOML refuses numbers such as .5 and 1., which people type.
_LOOSE_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"


def _value(text: str) -> Value:
    """The text as TOML if it is that, or else as a number, or else as it stands."""
    check_limits(text)
    line = f"value = {text}"
    # A shell strips the quotes from ["1 pc", "2 kpc"].
    for spelling in (line, with_quoted_quantities(line)):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            keys = tomllib.loads(spelling)
            if len(keys) == 1:
                return keys["value"]
    if text.lstrip("[ ")[:1] in set(CURLY_QUOTES):
        raise InputError(f"curly quotes stand where straight ones are needed. Write: {with_straight_quotes(text)}")
    if len(text) > LONGEST_TEXT:
        raise InputError(f"it has text past the limit of {LONGEST_TEXT} characters. Shorten it.")
    return float(text) if re.fullmatch(_LOOSE_NUMBER, text) else text


def _one_of(sections: list[Value], keys: list[str], dotted: str) -> tuple[Document, list[str]]:
    """The one of these [[sections]] that the first key names or numbers, and the keys that remain.

    A lone section need not be named.
    """
    choice, *remaining = keys
    if sections and all(type(section) is dict for section in sections):
        for number, section in enumerate(sections, 1):
            if remaining and choice in (str(number), section.get("name")):
                return section, remaining
        if len(sections) == 1:
            return sections[0], keys
    raise InputError(
        f"--set {dotted}: choose one of the {len(sections)} sections by its name or number, as in tracer.1.mass."
    )


def _set_item(items: list[Value], keys: list[str], dotted: str, value: Value) -> None:
    """An item of a list by its number, as in axis_ratios.2, or one end of the range that stands there."""
    number, *ends = keys
    if not (number.isdecimal() and 1 <= int(number) <= len(items)):
        raise InputError(f"--set {dotted}: choose one of the {len(items)} items by its number, from 1.")
    place = int(number) - 1
    kept = items[place] if ends and type(items[place]) is dict else {}
    items[place] = kept | {".".join(ends): value} if ends else value


def apply_override(document: Document, override: str) -> None:
    """Apply KEY=VALUE, where the key is dotted and the value is TOML or plain text."""
    dotted, _, text = (part.strip() for part in override.partition("="))
    keys = dotted.split(".")
    if not (text and all(keys)):
        raise InputError(f"--set {override} is not KEY=VALUE. Write it as in --set solver.tolerance=1e-6.")
    if len(keys) > DEEPEST:
        raise InputError(f"--set has a dotted key past the limit of {DEEPEST} parts. Shorten it.")
    with located(f"--set {dotted}"):
        value = _value(text)
    section = document
    while len(keys) > 1:
        name, *keys = keys
        match section.get(name):
            case dict(inner):
                section = inner
            case list(items) if section is not document and keys[0].isdecimal():
                _set_item(items, keys, dotted, value)
                return
            case list(several):
                section, keys = _one_of(several, keys, dotted)
            case _:  # It is absent, or a plain value that the new section replaces.
                section[name] = {}
                section = section[name]
    (key,) = keys
    section[key] = value
