"""Checked sections of keys, and the one message that a fault in one becomes."""

from typing import Annotated, TypeVar, get_args

import numpy as np
import pydantic
from pydantic import Field, StrictInt

from hpcfem.errors import InputError, suggest

Finite = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
Count = Annotated[StrictInt, Field(ge=1, le=10**7)]


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError("should be [inner, outer] with inner below outer")
    return pair


Interval = Annotated[tuple[Positive, Positive], pydantic.AfterValidator(_ascending)]


class Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)


S = TypeVar("S", bound=Section)


def _keys_at(section: type[Section], path: tuple[int | str, ...]) -> list[str]:
    """The keys of the section that lies at this path inside another."""
    for key in path:
        if isinstance(key, str):
            annotation = section.model_fields[key].annotation
            options = (annotation, *get_args(annotation))
            section = next(each for each in options if isinstance(each, type) and issubclass(each, Section))
    return list(section.model_fields)


def _plain(value: object) -> object:
    """With NumPy's scalars as Python's, which strict fields accept."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic) or (type(value) is np.ndarray and value.ndim == 0):
        return value.item()
    return value


def validated(section: type[S], values: object, prefix: str = "") -> S:
    """The section, or one message about its first fault."""
    try:
        return section.model_validate(_plain(values))
    except pydantic.ValidationError as error:
        # A misspelt key also shows as a missing one, so it is named first.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        raise cause
    path = fault["loc"]
    key = ".".join(part for part in (prefix, *path) if part and isinstance(part, str))
    if fault["type"] == "extra_forbidden":
        raise InputError(f"unknown key '{key}'. {suggest(str(path[-1]), _keys_at(section, path[:-1]))}")
    if fault["type"] == "missing" and isinstance(path[-1], str):
        raise InputError(f"{key} is missing. Add it.")
    demand = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
    if fault["type"] in ("missing", "tuple_type", "too_long"):
        demand = "should be a list of two numbers"
    elif fault["type"] == "model_type":
        demand = "should be a section of keys and values"
    raise InputError(f"{key} {demand}, but it is {fault['input']!r}.")
