"""The keys of a TOML file as nested dictionaries, before any of them has a meaning."""

import hashlib
import json
import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from hpcfem.config.limits import LARGEST_BYTES, MOST_SECTIONS, check_limits
from hpcfem.config.typing_slips import syntax_message, with_forward_slashes
from hpcfem.errors import InputError, located
from hpcfem.files.text import read_text
from hpcfem.numerics.formula_length import check_length

# The edge to tomllib, whose values have no fixed type.
Value: TypeAlias = Any
Document: TypeAlias = dict[str, Value]

# The keys whose text is a path. The last two are DYNAMITE's files of a map's pixels.
_FILE_KEYS = ("file", "bar", "aperture", "bins")
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


def _check_formula(key: str, value: Value) -> None:
    """Only a path or a name has reason to be longer than a formula may be."""
    if type(value) is str and key not in (*_FILE_KEYS, "name"):
        with located(key):
            check_length(value)


def parse(path: Path, text: str) -> Document:
    with located(str(path)):
        check_limits(text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}, {syntax_message(text, str(error))}") from None
    for name, most in MOST_SECTIONS.items():
        if type(document.get(name)) is list and len(document[name]) > most:
            raise InputError(f"{path} has more than the limit of {most} [[{name}]] sections. Merge or remove some.")
    with located(str(path)):
        _changed(document, _check_formula)
    return document


def read_keys(path: Path) -> tuple[Document, str]:
    """A model file's keys, and its text."""
    text = read_text(path, LARGEST_BYTES, 'Is it a model file? Keep tables apart, as file = "table.txt".')
    return parse(path, text), text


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
    return key in _FILE_KEYS and type(value) is str


def _path_from(folder: Path, key: str, name: str) -> Path:
    path = folder / os.path.expanduser(name)
    # TOML reads the backslash of "data\table.txt", with the t after it, as a tab.
    typed = name.translate(_ESCAPES)
    if "\\" in typed and not os.path.exists(path):
        raise InputError(
            f"there is no file {typed}: folders are parted by /, not by a backslash.\n"
            f'Write: {key} = "{with_forward_slashes(typed)}"'
        )
    if "\0" in name:
        raise InputError(f"{key} = {name!r} is not a path. Remove its null character.")
    return path


def with_files_in(folder: Path, document: Document) -> Document:
    """A copy in which relative paths start from this folder."""

    def anchored(key: str, value: Value) -> Value:
        return str(_path_from(folder, key, value)) if _names_a_file(key, value) else value

    return _changed(document, anchored)


def named_files(document: Document) -> list[Path]:
    files = []

    def note(key: str, value: Value) -> None:
        if _names_a_file(key, value):
            files.append(Path(value))

    _changed(document, note)
    return files


def _contents(path: Path) -> str:
    """A file's text, or the digest of one that is binary or too long to hold."""
    try:
        return read_text(path)
    except InputError:
        if not (os.path.isfile(path) and os.access(path, os.R_OK)):
            raise
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def document_key(document: Document, *ignored: str) -> str:
    """A digest of the keys, and of the contents of the tables that they name. Stored work is recognised by it."""

    def content(key: str, value: Value) -> Value:
        if _names_a_file(key, value):
            return _contents(Path(value))
        # mass = 2 and mass = 2.0 are the same model.
        return float(value) if type(value) is int else value

    kept = {name: section for name, section in document.items() if name not in ignored}
    # The repr of a table in memory holds its digest.
    text = json.dumps(_changed(kept, content), sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()
