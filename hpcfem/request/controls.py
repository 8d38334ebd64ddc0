"""A tracer's controls on rotation, dispersions and orbit families."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcfem.constraints.observables import Observable
from hpcfem.density.functions import vectorised
from hpcfem.density.source import require
from hpcfem.errors import InputError, located, suggest
from hpcfem.geometry.staeckel.orbits import FAMILIES
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.formula import formula
from hpcfem.request.radial_functions import radial_function
from hpcfem.units import Units

CONTROLS = ("dispersion_ratio", "prograde", "streaming", "families", "integrals")
_FAMILY_NAMES = (*FAMILIES, "long_axis_tube")


def check_controls(tracer: Any) -> None:
    for first, second in (("beta", "dispersion_ratio"), ("prograde", "streaming")):
        if getattr(tracer, first) is not None and getattr(tracer, second) is not None:
            raise InputError(f"{first} and {second} set the same thing. Give only one of them.")
    if tracer.prograde is not None and tracer.prograde != 1:
        require("prograde", tracer.prograde, 0, 1, closed=True)
    if not isinstance(tracer.observables, list | tuple) or not all(
        isinstance(each, Observable) for each in tracer.observables
    ):
        raise InputError("observables must be a list of hpcfem.Observable, which only Python can give.")
    if tracer.integrals not in (None, 2, 3):
        raise InputError(f"integrals must be 2 or 3, but it is {tracer.integrals!r}.")
    if not isinstance(tracer.families, dict | None):
        raise InputError(f"families must be a table such as {{ box = 2 }}, but it is {tracer.families!r}.")
    for name, bias in (tracer.families or {}).items():
        if name not in _FAMILY_NAMES:
            raise InputError(f"unknown orbit family '{name}'. {suggest(str(name), _FAMILY_NAMES)}")
        require(f"families.{name}", bias, 1e-9, 1e9)


def refuse_controls(tracer: Any, names: tuple[str, ...], model: str, mend: str = "Remove it.") -> None:
    for name in (name for name in names if getattr(tracer, name) is not None):
        raise InputError(f"{name} has no meaning for {model}. {mend}")


def family_biases(tracer: Any) -> Floats:
    """In the order of FAMILIES."""
    given = tracer.families or {}
    return np.array(
        [given.get(name, 1) * (given.get("long_axis_tube", 1) if "long" in name else 1) for name in FAMILIES], float
    )


def net_spin(tracer: Any) -> float:
    """The prograde share of the rotating tubes, less the retrograde."""
    return 0.0 if tracer.prograde is None else 2.0 * tracer.prograde - 1


def squared_ratio(tracer: Any, units: Units | None) -> Function:
    function = radial_function(tracer.dispersion_ratio, "dispersion_ratio", units)

    def checked(r: Floats) -> Floats:
        values = function(np.clip(r, 1e-12 * tracer.profile.size, 1e12 * tracer.profile.size))
        if (wrong := ~(np.isfinite(values) & (values > 0))).any():
            raise InputError(
                f"dispersion_ratio is {values[wrong][0]:g} at r = {r[wrong][0]:.4g}. Keep it finite and above 0."
            )
        return values**2

    return checked


def streaming_speed(tracer: Any, units: Units | None) -> Callable[[Floats, Floats], Floats]:
    """⟨v_φ⟩ against R and z: a formula or function of both, or any form of a function of R."""
    value = tracer.streaming
    if isinstance(value, str):
        with located("streaming"):
            function = formula(value, ("R", "z"))
    elif callable(value):
        function = vectorised(value, "streaming, as a function of R and z,")
    else:
        of_radius = radial_function(value, "streaming", units)
        function = lambda radius, z: of_radius(radius)  # noqa: E731

    def checked(radius: Floats, z: Floats) -> Floats:
        values = function(np.maximum(radius, 1e-12 * tracer.profile.size), z)
        if (wrong := ~np.isfinite(values)).any():
            raise InputError(f"streaming is {values[wrong][0]:g} at R = {radius[wrong][0]:.4g}. Keep it finite.")
        return values

    return checked
