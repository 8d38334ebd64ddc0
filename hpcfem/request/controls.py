"""A tracer's controls as checked functions of position, in the model's units."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hpcfem.density.functions import vectorised
from hpcfem.errors import InputError, located
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.formula import formula
from hpcfem.request.radial_functions import RadialInput, is_formula, radial_function
from hpcfem.request.tracer import Tracer
from hpcfem.units import Units

FREE = "free"
# A formula is evaluated no further than this factor from the tracer's size. Beyond, it may overflow and cannot matter.
_REACH = 1e12
_BETA_EFOLDS = 30


def refuse_controls(tracer: Tracer, names: Sequence[str], model: str, mend: str = "Remove it.") -> None:
    for name in names:
        if getattr(tracer, name) is not None:
            raise InputError(f"{name} has no meaning for {model}. {mend}")


def is_free(beta: RadialInput | None) -> bool:
    return isinstance(beta, str) and beta == FREE


def anisotropy(beta: RadialInput | None, radii: tuple[float, float], units: Units | None) -> Function | None:
    """β(r), checked wherever it is used; None if it is free or not given. Between `radii` it must be below 1."""
    if beta is None or is_free(beta):
        return None
    function = radial_function(beta, "beta", units)
    inner = radii[0] * math.exp(-_BETA_EFOLDS)
    outer = radii[1] * math.exp(_BETA_EFOLDS)
    middle = math.sqrt(radii[0] * radii[1])

    def checked(r: Floats) -> Floats:
        r = np.clip(r, inner, outer)
        with np.errstate(all="ignore"):
            values = np.asarray(function(r))
        wrong = ~np.isfinite(values) | (values > 1 + 1e-12)
        if wrong.any():
            nearest = np.argmin(np.where(wrong, np.abs(np.log(r / middle)), np.inf))
            raise InputError(
                f"beta is {values.flat[nearest]:.4g} at r = {r.flat[nearest]:.4g}, but β = 1 - σ_t²/2σ_r² must be "
                "finite and cannot be above 1. Lower it there."
            )
        return values

    if checked(np.geomspace(*radii, 200))[0] >= 1:
        raise InputError("beta is 1 at the centre, so every orbit is radial and the DF is not a function. Lower it.")
    return checked


def squared_ratio(tracer: Tracer, units: Units | None) -> Function | None:
    """The square of dispersion_ratio against r; None if it is not given."""
    if tracer.dispersion_ratio is None:
        return None
    function = radial_function(tracer.dispersion_ratio, "dispersion_ratio", units)
    size = tracer.body.size

    def checked(r: Floats) -> Floats:
        values = function(np.clip(r, size / _REACH, size * _REACH))
        wrong = ~(np.isfinite(values) & (values > 0))
        if wrong.any():
            raise InputError(
                f"dispersion_ratio is {values[wrong][0]:g} at r = {r[wrong][0]:.4g}. Keep it finite and above 0."
            )
        return values**2

    return checked


def _function_of_radius_and_height(streaming: RadialInput, units: Units | None) -> Callable[..., Floats]:
    if is_formula(streaming):
        with located("streaming"):
            return formula(streaming, ("R", "z"))
    if callable(streaming):
        return vectorised(streaming, "streaming, as a function of R and z,")
    of_radius = radial_function(streaming, "streaming", units, kind="velocity")
    return lambda radius, z: of_radius(radius)


def streaming_speed(tracer: Tracer, units: Units | None) -> Function | None:
    """⟨v_φ⟩ at points; None if it is not given."""
    if tracer.streaming is None:
        return None
    function = _function_of_radius_and_height(tracer.streaming, units)

    def checked(points: Floats) -> Floats:
        x, y, z = points.T
        radius = np.hypot(x, y)
        values = function(np.maximum(radius, tracer.body.size / _REACH), z)
        wrong = ~np.isfinite(values)
        if wrong.any():
            raise InputError(f"streaming is {values[wrong][0]:g} at R = {radius[wrong][0]:.4g}. Keep it finite.")
        return values

    return checked


def net_spin(tracer: Tracer) -> float:
    """The prograde share of the rotating tubes, less the retrograde."""
    return 0.0 if tracer.prograde is None else 2.0 * tracer.prograde - 1


def family_biases(tracer: Tracer, families: Sequence[str]) -> Floats:
    """The factor on the prior of each family. That of long_axis_tube applies to its inner and outer kinds too."""
    given = tracer.families or {}
    return np.array(
        [math.prod(bias for name, bias in given.items() if family.endswith(name)) for family in families], float
    )
