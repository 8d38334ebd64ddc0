"""Functions of radius in all the ways that users give them."""

import numbers
from collections.abc import Callable, Mapping
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from hpcfem.density.functions import vectorised
from hpcfem.errors import InputError, located
from hpcfem.numerics.arrays import Function
from hpcfem.numerics.formula import formula
from hpcfem.request.curves import Transition, interpolated
from hpcfem.request.file_inputs import radial_file
from hpcfem.request.sections import Finite, Positive, Section, validated
from hpcfem.units import Units, is_quantity, plain

RadialInput = float | str | Mapping[str, object] | Callable[..., ArrayLike]


class _Transition(Section):
    inner: Finite
    outer: Finite
    radius: Positive = 1.0
    sharpness: Positive = 2.0


class _Points(Section):
    radii: list[Finite]
    values: list[Finite]


class _Steps(Section):
    """values[k] holds below radii[k], and the last value beyond them all."""

    steps: list[Positive]
    values: list[Annotated[float, Field(strict=True)]]


def _from_file(keys: Mapping[str, object], name: str, units: Units | None) -> Function:
    columns, reading = radial_file(keys, name, units)
    # A row that is repeated counts once.
    radii, values = np.unique(columns, axis=1)
    with located(str(reading.table.path)):
        return interpolated(radii, values)


def _from_steps(section: _Steps, name: str) -> Function:
    if len(section.values) != len(section.steps) + 1 or sorted(section.steps) != section.steps:
        raise InputError(f"{name}.steps must be ascending radii, one fewer than {name}.values.")
    return lambda r: np.array(section.values)[np.searchsorted(section.steps, r, side="right")]


def _as_numbers(value: object, units: Units | None) -> object:
    """Arrays as lists, and quantities as lengths in the model's units."""
    if is_quantity(value) or isinstance(value, np.ndarray):
        return plain(value, "length", units).tolist()
    return value


def _from_section(section: Mapping[str, object], name: str, units: Units | None) -> Function:
    """From a table of keys, whose names say which kind of function it is."""
    keys = {key: _as_numbers(value, units) for key, value in section.items()}
    if "file" in keys or "columns" in keys:
        return _from_file(keys, name, units)
    if "steps" in keys:
        return _from_steps(validated(_Steps, keys, name), name)
    if "radii" in keys or "values" in keys:
        points = validated(_Points, keys, name)
        with located(name):
            return interpolated(points.radii, points.values)
    transition = validated(_Transition, keys, name)
    return Transition(transition.inner, transition.outer, transition.radius, transition.sharpness)


def radial_function(value: object, name: str, units: Units | None = None) -> Function:
    """A function of arrays of radii. `name` is the key that messages give.

    The user's value is a number, a formula in r, a transition, a table in a file or in lists, steps, or a function.
    """
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return lambda r: np.full(np.shape(r), float(value))
    if isinstance(value, str):
        with located(name):
            return formula(value, ("r",))
    if isinstance(value, dict):
        return _from_section(value, name, units)
    if callable(value):
        return vectorised(value, name)
    raise InputError(
        f'{name} must be a number, a formula such as "-1/(1 + r)", {{ inner, outer, radius, sharpness }} '
        f'or {{ file = "table.txt" }}, but it is {value!r}.'
    )
