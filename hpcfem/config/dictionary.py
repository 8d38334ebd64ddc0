"""The keys of a model or fit file, given as a Python dictionary that may hold arrays and quantities."""

import dataclasses
import json
import math
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpcfem.config.document import Document, Value, parse, with_files_in
from hpcfem.config.limits import DEEPEST, MOST_VALUES
from hpcfem.errors import InputError, located
from hpcfem.files.memory import MemoryTable, column_names, memory_table
from hpcfem.units import Quantity, Units, is_quantity

# The keys that lead to a value. The sections of a list are numbered from 1, as --set has them.
_Keys = tuple[str, ...]
# The keys that hold a table, each with the one that chooses its columns.
_TABLE_KEYS = {"file": "columns", "bar": "bar_columns"}
_BARE_KEY = re.compile(r"[\w-]+", re.ASCII)


def _is_from_astropy(value: object, module: str, name: str) -> bool:
    """Found without importing the module, which the user has done if the answer is yes."""
    loaded = sys.modules.get(f"astropy.{module}")
    return loaded is not None and isinstance(value, getattr(loaded, name))


def _written(quantity: Quantity) -> float | str:
    """As a file would have it: "39.96 Mpc"."""
    from astropy.units import CompositeUnit

    quantity = getattr(quantity, "physical", quantity)
    unit = CompositeUnit(1, quantity.unit.bases, quantity.unit.powers)
    size = float(quantity.value) * float(quantity.unit.scale)
    text = str(unit)
    if text[:1].isdigit():  # As in 1 / pc2, whose 1 would run on from the size.
        text = " ".join(f"{base}^({power})" for base, power in zip(unit.bases, unit.powers, strict=True))
    return f"{size!r} {text}" if text else size


def _is_array(value: object) -> bool:
    return isinstance(value, list | tuple) or bool(getattr(value, "shape", ()))


def _by_key(columns: Value) -> dict[Value, Value]:
    """A profile lists its columns, and those count from 1."""
    if isinstance(columns, Mapping):
        return dict(columns)
    return dict(enumerate(columns, 1)) if isinstance(columns, list | tuple) else {}


def _column_keys(columns: Value) -> Value:
    """What `columns` says once its arrays have moved into a table."""
    if not isinstance(columns, Mapping):
        return list(_by_key(columns))
    names = {key: column_names(key, values) for key, values in columns.items()}
    return {key: parts if len(parts) > 1 else parts[0] for key, parts in names.items()}


def _with_table(section: Document, keys: _Keys, file_key: str) -> Document:
    """With any table in memory under `file_key`, whether that key or the one for its columns held it."""
    place = ".".join(keys)
    name = f"<{place}>" if file_key == "file" else f"<{place}.{file_key}>"
    columns_key = _TABLE_KEYS[file_key]
    file = section.get(file_key)
    columns = _by_key(section.get(columns_key))
    if file is None and any(map(_is_array, columns.values())):
        with located(f"{place}.{columns_key}"):
            table = memory_table(columns, name)
        return section | {file_key: table, columns_key: _column_keys(section[columns_key])}
    if any(getattr(each, "shape", ()) for each in columns.values()):
        raise InputError(f"{place}.{columns_key} holds arrays, beside a file. Remove {file_key}, or name its columns.")
    if file is None or isinstance(file, str | os.PathLike):
        return section
    with located(f"{place}.{file_key}"):
        return section | {file_key: memory_table(file, name)}


def _section(given: Mapping[Value, Value], keys: _Keys) -> Document:
    """A key whose value is None counts as left out."""
    section = {str(key): value for key, value in given.items() if value is not None}
    if keys:
        section = _with_table(section, keys, "file")
    if "profile" in section:
        section = _with_table(section, keys, "bar")
    return {key: _plain(value, (*keys, key)) for key, value in section.items()}


def _items(given: Value, keys: _Keys) -> list[Value]:
    if len(given) > MOST_VALUES:
        raise InputError(f"{'.'.join(keys)} has more than the limit of {MOST_VALUES:,} values. Is it a table's column?")
    return [_plain(item, (*keys, str(number))) for number, item in enumerate(given, 1)]


def _plain(value: Value, keys: _Keys) -> Value:
    """A copy of the types that TOML has, but for tables."""
    if len(keys) > DEEPEST:
        raise InputError(f"{keys[0]} is nested past the limit of {DEEPEST}. Does it hold itself?")
    if type(value) is int and abs(value) > sys.float_info.max:
        raise InputError(f"{'.'.join(keys)} is too large a number. Check it.")
    if type(value) in (bool, int, float, str, MemoryTable):
        return value
    if isinstance(value, Mapping):
        return _section(value, keys)
    if isinstance(value, Units):
        return _section(dataclasses.asdict(value), keys)
    if _is_from_astropy(value, "coordinates", "SkyCoord") and value.isscalar:
        return [float(value.icrs.ra.deg), float(value.icrs.dec.deg)]
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        return _items(value, keys)
    if isinstance(value, np.ndarray) and np.ma.getmask(value):
        raise InputError(f"{'.'.join(keys)} is masked, so it has no value. Give one.")
    if is_quantity(value):
        return _written(value)
    if isinstance(value, np.ndarray) and hasattr(value, "units"):  # One of unyt, whose item() drops the unit.
        return f"{value.item()!r} {value.units}"
    if isinstance(value, np.floating):
        return float(str(value))  # Widening a single-precision 0.1 would give it false digits.
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.item(), keys)
    if isinstance(value, os.PathLike) or _is_from_astropy(value, "units", "UnitBase"):
        return str(value)
    raise InputError(
        f"{'.'.join(keys)} is of the type {type(value).__name__}, which a file could not hold. Give a number, a "
        'quantity, text, a list or a dictionary. A profile is written as {"profile": "nfw", ...}, '
        'and a table as {"file": table}.'
    )


def _quoted(text: str) -> str:
    """JSON's strings are TOML's, but for one control character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _key_text(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _quoted(key)


def _entries(section: Document) -> list[str]:
    return [f"{_key_text(key)} = {_value_text(value)}" for key, value in section.items()]


def _value_text(value: Value) -> str:
    match value:
        case dict():
            return f"{{ {', '.join(_entries(value))} }}"
        case list():
            return f"[{', '.join(map(_value_text, value))}]"
        case str() | MemoryTable():
            return _quoted(str(value))
        case float() if not math.isfinite(value):
            return str(value)
    return json.dumps(value)


def _tables_in(value: Value) -> list[MemoryTable]:
    match value:
        case dict():
            return _tables_in(list(value.values()))
        case list():
            return [table for item in value for table in _tables_in(item)]
    return [value] if isinstance(value, MemoryTable) else []


def _toml(document: Document) -> str:
    """The file that has these keys, with a comment on each table that was in memory."""
    lines = ["# From a Python dictionary."]
    for table in _tables_in(document):
        lines.append(f"# {table} was in memory: {_quoted(table.description)[1:-1]}")
    sections = []
    for name, value in document.items():
        if isinstance(value, dict):
            sections += ["", f"[{_key_text(name)}]", *_entries(value)]
        elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            for item in value:
                sections += ["", f"[[{_key_text(name)}]]", *_entries(item)]
        else:
            lines += _entries({name: value})
    return "\n".join([*lines, *sections, ""])


def read_dictionary(given: Mapping[str, object]) -> tuple[Document, str]:
    """Its keys as `read_document` gives a file's, and the text to store with the result. `given` is left as it is."""
    document = _section(given, ())
    text = _toml(document)
    parse(Path("the dictionary"), text)  # It is held to a file's limits.
    return with_files_in(Path.cwd(), document), text
