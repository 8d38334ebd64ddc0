"""The keys of a TOML file as nested dictionaries, before any of them has a meaning."""

import hashlib
import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from hpcfem.errors import InputError
from hpcfem.files.text import read_text

# The edge to tomllib, whose values have no fixed type.
Value: TypeAlias = Any
Document: TypeAlias = dict[str, Value]

# A message quotes this much of a faulty line.
_QUOTED_CHARACTERS = 80


def _syntax_error(path: Path, text: str, complaint: str) -> InputError:
    """From tomllib's "Cause (at line 3, column 7)", or its "Cause (at end of document)"."""
    cause, _, place = complaint.partition(" (at ")
    lines = text.rstrip("\n").split("\n")
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else len(lines)
    line = lines[min(number, len(lines)) - 1].strip()[:_QUOTED_CHARACTERS]
    if "twice" in cause or "overwrite" in cause.lower():
        mend = "Give each key once, and write [[tracer]] or [[potential]] for each of several."
    else:
        mend = 'Write key = value, with text in straight "quotes" and numbers as 0.5 or 1e6.'
    return InputError(f"{path}, line {number}: {cause[0].lower()}{cause[1:]}, in: {line}\n{mend}")


def parse(path: Path, text: str) -> Document:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, text, str(error)) from None


def sections_named(document: Document, name: str) -> list[tuple[str, Document]]:
    """Each [name] or [[name]] section, with the words that name it in a message."""
    match document.get(name, []):
        case dict(section) | [dict(section)]:
            return [(name, section)]
        case list(sections) if all(type(section) is dict for section in sections):
            return [(f"{name} {number}", section) for number, section in enumerate(sections, 1)]
    raise InputError(f'{name} must be a section. Write [[{name}]] and, below it, profile = "hernquist".')


def _changed(value: Value, change: Callable[[str, Value], Value], key: str = "") -> Value:
    """A copy in which every number, text or flag, however deep it lies, has become change(its key, itself)."""
    match value:
        case dict():
            return {inner_key: _changed(item, change, inner_key) for inner_key, item in value.items()}
        case list():
            return [_changed(item, change) for item in value]
    return change(key, value)


def _names_a_file(key: str, value: Value) -> bool:
    return key == "file" and type(value) is str


def with_files_in(folder: Path, document: Document) -> Document:
    """A copy in which relative paths start from this folder."""

    def anchored(key: str, value: Value) -> Value:
        return str(folder / Path(value).expanduser()) if _names_a_file(key, value) else value

    return _changed(document, anchored)


def named_files(document: Document) -> list[Path]:
    files = []

    def note(key: str, value: Value) -> None:
        if _names_a_file(key, value):
            files.append(Path(value))

    _changed(document, note)
    return files


def document_key(document: Document, *ignored: str) -> str:
    """A digest of the keys, and of the contents of the files that they name. Stored work is recognised by it."""

    def content(key: str, value: Value) -> Value:
        if _names_a_file(key, value):
            return read_text(Path(value))
        # mass = 2 and mass = 2.0 are the same model.
        return float(value) if type(value) is int else value

    kept = {name: section for name, section in document.items() if name not in ignored}
    text = json.dumps(_changed(kept, content), sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()
