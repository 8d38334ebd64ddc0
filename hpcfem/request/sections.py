"""Checked sections of keys, and the one message that a fault in one becomes."""

import reprlib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, TypeVar, cast, get_args

import numpy as np
import pydantic
from pydantic import Field, StrictInt

from hpcfem.errors import InputError, suggest
from hpcfem.files.memory import MemoryTable
from hpcfem.request.quantities import as_flag, as_number, has_unit
from hpcfem.units import Units, is_quantity

Finite = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
Count = Annotated[StrictInt, Field(ge=1, le=10**7)]


class _UnitError(ValueError):
    """A quantity does not suit its key. `validated` adds the key to the message."""


def in_model_units(kind: str | None = None) -> pydantic.BeforeValidator:
    """Lets a number carry a unit of this kind, such as "length". With no kind, the caller of `validated` names it."""

    def convert(value: object, info: pydantic.ValidationInfo) -> object:
        context = info.context or {}
        try:
            return as_number(value, kind or context["kind"], context.get("units"))
        except InputError as error:
            raise _UnitError(str(error)) from None

    return pydantic.BeforeValidator(convert)


Radius = Annotated[Positive, in_model_units("length")]


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError("should be [inner, outer] with inner below outer")
    return pair


Interval = Annotated[tuple[Radius, Radius], pydantic.AfterValidator(_ascending)]


def _table_source(value: object) -> Path | MemoryTable:
    if isinstance(value, MemoryTable):
        return value
    if not isinstance(value, str | Path):
        raise ValueError('should be a path such as "table.txt"')
    return Path(value)


TableSource = Annotated[Path | MemoryTable, pydantic.PlainValidator(_table_source)]


class Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)


S = TypeVar("S", bound=Section)
# The keys and indices that lead to a value.
_Path = tuple[int | str, ...]


def _keys_at(section: type[Section], path: _Path) -> list[str]:
    """The keys of the section that lies at this path inside another."""
    for key in path:
        if isinstance(key, str):
            annotation = section.model_fields[key].annotation
            options = (annotation, *get_args(annotation))
            section = next(each for each in options if isinstance(each, type) and issubclass(each, Section))
    return list(section.model_fields)


def _plain(value: object) -> object:
    """With NumPy's scalars as Python's, which strict fields accept, and an array of quantities as a list."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if is_quantity(value) and getattr(value, "ndim", 0) == 1:
        return list(cast(Iterable[object], value))
    if isinstance(value, np.generic) or (type(value) is np.ndarray and value.ndim == 0):
        return value.item()
    return value


def _unquoted(value: object, faults: dict[_Path, str], path: _Path = ()) -> object:
    """With text read as a number or a flag at each path where it was refused for being text."""
    if isinstance(value, dict):
        return {key: _unquoted(item, faults, (*path, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_unquoted(item, faults, (*path, index)) for index, item in enumerate(value)]
    if faults.get(path) in ("float_type", "int_type") and not has_unit(value):
        return as_number(value, "number", None) if isinstance(value, str) else value
    return as_flag(value) if faults.get(path) == "bool_type" else value


def _with_quoted_numbers(section: type[S], values: object, context: dict[str, object]) -> S:
    try:
        return section.model_validate(values, context=context)
    except pydantic.ValidationError as error:
        faults = {fault["loc"]: fault["type"] for fault in error.errors()}
    return section.model_validate(_unquoted(values, faults), context=context)


def validated(
    section: type[S], values: object, prefix: str = "", units: Units | None = None, kind: str = "number"
) -> S:
    """The section, or one message about its first fault. `units` and `kind` serve its fields `in_model_units`."""
    try:
        return _with_quoted_numbers(section, _plain(values), {"units": units, "kind": kind})
    except pydantic.ValidationError as error:
        # A misspelt key also shows as a missing one, so it is named first.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        raise cause
    path = fault["loc"]
    key = ".".join(part for part in (prefix, *path) if part and isinstance(part, str))
    if isinstance(cause, _UnitError):
        raise InputError(f"{key}: {cause}")
    if fault["type"] == "extra_forbidden":
        raise InputError(f"unknown key '{key}'. {suggest(str(path[-1]), _keys_at(section, path[:-1]))}")
    if fault["type"] == "missing" and isinstance(path[-1], str):
        raise InputError(f"{key} is missing. Add it.")
    demand = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
    if fault["type"] in ("missing", "tuple_type", "too_long"):
        demand = "should be a list of two numbers"
    elif fault["type"] == "model_type":
        demand = "should be a section of keys and values"
    elif fault["type"] in ("float_type", "int_type") and has_unit(fault["input"]):
        demand += " with no unit"
    given = fault["input"]
    # An array from Python may be long.
    raise InputError(f"{key} {demand}, but it is {reprlib.repr(given) if isinstance(given, list) else repr(given)}.")
