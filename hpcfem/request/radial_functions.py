"""Functions of radius in all the ways that users give them."""

import numbers
import re
from collections.abc import Callable, Mapping
from typing import Annotated, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from hpcfem.density.functions import vectorised
from hpcfem.errors import InputError, located
from hpcfem.numerics.arrays import Function
from hpcfem.numerics.formula import formula
from hpcfem.request.curves import Transition, interpolated
from hpcfem.request.file_inputs import radial_file
from hpcfem.request.quantities import as_number, written_number
from hpcfem.request.sections import Finite, Positive, Radius, Section, in_model_units, validated
from hpcfem.units import Units

RadialInput = float | str | Mapping[str, object] | Callable[..., ArrayLike]
# One of a function's values, which may be a speed, for example.
_Value = Annotated[Finite, in_model_units()]


class _Transition(Section):
    inner: _Value
    outer: _Value
    radius: Radius = 1.0
    sharpness: Positive = 2.0


class _Points(Section):
    radii: list[Annotated[Finite, in_model_units("length")]]
    values: list[_Value]


class _Steps(Section):
    """values[k] holds below radii[k], and the last value beyond them all."""

    steps: list[Radius]
    values: list[Annotated[float, Field(strict=True), in_model_units()]]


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


def _from_section(section: Mapping[str, object], name: str, units: Units | None, kind: str) -> Function:
    """From a table of keys, whose names say which kind of function it is."""
    keys = {key: value.tolist() if type(value) is np.ndarray else value for key, value in section.items()}
    if "file" in keys or "columns" in keys:
        return _from_file(keys, name, units)
    if "steps" in keys:
        return _from_steps(validated(_Steps, keys, name, units, kind), name)
    if "radii" in keys or "values" in keys:
        points = validated(_Points, keys, name, units, kind)
        with located(name):
            return interpolated(points.radii, points.values)
    transition = validated(_Transition, keys, name, units, kind)
    return Transition(transition.inner, transition.outer, transition.radius, transition.sharpness)


def is_formula(value: object) -> TypeGuard[str]:
    """Whether it is text other than a number or a quantity. "2 r" is a formula that lacks its *, and not a quantity."""
    written = written_number(value)
    return isinstance(value, str) and (written is None or bool(re.search(r"\b[rRz]\b", written.unit)))


def radial_function(
    value: object, name: str, units: Units | None = None, variable: str = "r", kind: str = "number"
) -> Function:
    """A function of arrays of radii. `name` is the key that messages give, and `kind` that of its values' unit.

    The user's value is a number, a formula in r, a transition, a table in a file or in lists, steps, or a function.
    """
    with located(name):
        if is_formula(value):
            return formula(value, (variable,))
        constant = as_number(value, kind, units)
    if isinstance(constant, numbers.Real) and not isinstance(constant, bool):
        return lambda r: np.full(np.shape(r), float(constant))
    if isinstance(value, dict):
        return _from_section(value, name, units, kind)
    if callable(value):
        return vectorised(value, name)
    raise InputError(
        f'{name} must be a number, a formula such as "-1/(1 + r)", {{ inner, outer, radius, sharpness }} '
        f'or {{ file = "table.txt" }}, but it is {value!r}.'
    )
