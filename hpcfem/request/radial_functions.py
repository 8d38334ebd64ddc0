"""Functions of radius in all the ways that users give them."""

import math
import numbers
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictInt

from hpcfem.density.functions import vectorised
from hpcfem.errors import InputError, located
from hpcfem.files.text_table import read_table
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.formula import formula
from hpcfem.request.curves import Transition, interpolated
from hpcfem.request.settings import Positive, Section, validated
from hpcfem.units import Units, is_quantity, plain

Finite = Annotated[float, Field(allow_inf_nan=False, strict=True)]


class _Transition(Section):
    inner: Finite
    outer: Finite
    radius: Positive = 1.0
    sharpness: Positive = 2.0


class _File(Section):
    file: Path
    columns: tuple[StrictInt | str, StrictInt | str] = (1, 2)


class _Points(Section):
    radii: list[Finite]
    values: list[Finite]


class _Steps(Section):
    """values[k] holds below radii[k], and the last value beyond them all."""

    steps: list[Positive]
    values: list[Annotated[float, Field(strict=True)]]


def _from_section(values: dict[str, Any], name: str, units: Units | None) -> Function:
    values = {
        key: plain(value, "length", units).tolist() if is_quantity(value) or isinstance(value, np.ndarray) else value
        for key, value in values.items()
    }
    if "file" in values or "columns" in values:
        source = validated(_File, values, name)
        table = read_table(source.file)
        radii, numbers = (table.numbers(column) for column in source.columns)
        for column, good in zip(source.columns, (np.isfinite(radii), np.isfinite(numbers)), strict=True):
            table.require(good, column, "it must be finite")
        with located(str(source.file)):
            return interpolated(*np.unique([radii, numbers], axis=1))
    if "steps" in values:
        steps = validated(_Steps, values, name)
        if len(steps.values) != len(steps.steps) + 1 or sorted(steps.steps) != steps.steps:
            raise InputError(f"{name}.steps must be ascending radii, one fewer than {name}.values.")
        return lambda r: np.array(steps.values)[np.searchsorted(steps.steps, r, side="right")]
    if "radii" in values or "values" in values:
        points = validated(_Points, values, name)
        with located(name):
            return interpolated(points.radii, points.values)
    return Transition(**dict(validated(_Transition, values, name)))


def radial_function(value: Any, name: str, units: Units | None = None) -> Function:
    """From a number, a formula in r, a transition, a table in a file or in lists, steps, or a Python function."""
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


def anisotropy(value: Any, radii: tuple[float, float], units: Units | None) -> Function | None:
    """β(r), checked wherever it is used; None if it is free. `radii` is where it must be below 1."""
    if isinstance(value, str) and value == "free":
        return None
    function = radial_function(value, "beta", units)
    # Far from the tracer a formula may overflow, or round to 1, where its value no longer matters.
    inner, outer = radii[0] * math.exp(-30), radii[1] * math.exp(30)

    def checked(r: Floats) -> Floats:
        r = np.clip(r, inner, outer)
        with np.errstate(all="ignore"):
            values = np.asarray(function(r))
        wrong = ~np.isfinite(values) | (values > 1 + 1e-12)
        if wrong.any():
            place = np.argmin(np.where(wrong, np.abs(np.log(r / math.sqrt(radii[0] * radii[1]))), np.inf))
            raise InputError(
                f"beta is {values.flat[place]:.4g} at r = {r.flat[place]:.4g}, but β = 1 - σ_t²/2σ_r² must be finite "
                "and cannot be above 1. Lower it there."
            )
        return values

    if checked(np.geomspace(*radii, 200))[0] >= 1:
        raise InputError("beta is 1 at the centre, so every orbit is radial and the DF is not a function. Lower it.")
    return checked
