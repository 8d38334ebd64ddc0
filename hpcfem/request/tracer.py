"""A density that gets a DF, with its controls on anisotropy, rotation and orbit families."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.density.body import Body
from hpcfem.density.functions import DensityFunction
from hpcfem.density.source import require
from hpcfem.density.spatial_functions import SpatialDensity, takes_three
from hpcfem.errors import InputError, suggest
from hpcfem.potential.external.source import is_external
from hpcfem.request.observable import Observable
from hpcfem.request.radial_functions import RadialInput

DEFAULT_NAME = "tracer"
# Neither a terminal nor a file can show these in a name.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_FAMILIES_AT_REST = ("box", "short_axis_tube", "long_axis_tube", "inner_long_axis_tube", "outer_long_axis_tube")
FAMILY_NAMES = (*_FAMILIES_AT_REST, "x1", "x2", "prograde", "retrograde", "corotating", "chaotic")
# The range of a family's bias.
_LEAST_BIAS, _GREATEST_BIAS = 1e-9, 1e9
_ANISOTROPY_KEYS = ("beta", "dispersion_ratio", "toomre_q", "sigma_R")


class _DefaultNumber(float):
    """A number that can be told from one that the user wrote."""


DEFAULT_TOOMRE_Q = _DefaultNumber(1.5)


class _Default(int):
    """A True that can be told from one that the user wrote."""

    def __repr__(self) -> str:
        return "True"


GRAVITATES_BY_DEFAULT = _Default(True)


@dataclass(frozen=True)
class Tracer:
    """A density that gets a DF: a profile, or a function of radius. docs/model-files.md explains the fields."""

    profile: Body | Callable[..., ArrayLike]
    beta: RadialInput | None = None
    gravitates: bool | int = GRAVITATES_BY_DEFAULT
    name: str = DEFAULT_NAME
    dispersion_ratio: RadialInput | None = field(default=None, kw_only=True)
    prograde: float | None = field(default=None, kw_only=True)
    streaming: RadialInput | None = field(default=None, kw_only=True)
    families: dict[str, float] | None = field(default=None, kw_only=True)
    integrals: int | None = field(default=None, kw_only=True)
    observables: Sequence[Observable] = field(default=(), kw_only=True)
    toomre_q: float | None = field(default=None, kw_only=True)
    sigma_R: RadialInput | None = field(default=None, kw_only=True)
    responds: bool | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "profile", _as_body(self.profile))
        if (key := self.body.negative_key) is not None:
            raise InputError(f"a tracer's {key} must be above 0. Only a term of the potential may have a negative one.")
        if not isinstance(self.gravitates, bool | np.bool_ | _Default):
            raise InputError(f"gravitates must be true or false, but it is {self.gravitates!r}.")
        if not isinstance(self.name, str) or not self.name.strip() or _CONTROLS.search(self.name):
            raise InputError(f'name must be text such as "stars", with no tab or line break, but it is {self.name!r}.')
        self._check_motions()
        self._check_families()
        is_list = isinstance(self.observables, list | tuple)
        if not is_list or not all(isinstance(each, Observable) for each in self.observables):
            raise InputError("observables must be a list of hpcfem.Observable, which only Python can give.")

    @property
    def body(self) -> Body:
        """The profile, which a function has by now become."""
        return _as_body(self.profile)

    @property
    def has_sigma_R(self) -> bool:
        """Whether σ_R is asked for, in either way."""
        return self.toomre_q is not None or self.sigma_R is not None

    @property
    def is_cold_disc(self) -> bool:
        return self.has_sigma_R or self.body.is_cold_disc

    def _check_motions(self) -> None:
        given = [name for name in _ANISOTROPY_KEYS if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{given[0]} and {given[1]} set the same thing. Give only one of them.")
        if self.toomre_q is not None:
            require("toomre_q", self.toomre_q)
        if not isinstance(self.responds, bool | np.bool_ | None):
            raise InputError(f"responds must be true or false, but it is {self.responds!r}.")
        if self.prograde is not None and self.streaming is not None:
            raise InputError("prograde and streaming set the same thing. Give only one of them.")
        if self.prograde is not None and self.prograde != 1:
            require("prograde", self.prograde, 0, 1, closed=True)
        if self.integrals not in (None, 2, 3):
            raise InputError(f"integrals must be 2 or 3, but it is {self.integrals!r}.")

    def with_disc_defaults(self, body: Body) -> "Tracer":
        """With this body. An exponential disc is as warm as most, and a cold one turns anticlockwise, by default."""
        tracer = dataclasses.replace(self, profile=body)
        is_free = all(getattr(self, key) is None for key in _ANISOTROPY_KEYS)
        if self.body.is_cold_disc and is_free and self.integrals != 2:
            tracer = dataclasses.replace(tracer, toomre_q=DEFAULT_TOOMRE_Q)
        # A razor-thin disc of given σ_R turns by its prior, which leaves its DF no step at L_z = 0.
        turns_by_itself = body.symmetry.is_thin and tracer.has_sigma_R
        if self.is_cold_disc and self.prograde is None and self.streaming is None and not turns_by_itself:
            tracer = dataclasses.replace(tracer, prograde=1.0)
        return tracer

    def _check_families(self) -> None:
        if not isinstance(self.families, dict | None):
            raise InputError(f"families must be a table such as {{ box = 2 }}, but it is {self.families!r}.")
        for name, bias in (self.families or {}).items():
            if name not in FAMILY_NAMES:
                raise InputError(f"unknown orbit family '{name}'. {suggest(str(name), FAMILY_NAMES)}")
            require(f"families.{name}", bias, _LEAST_BIAS, _GREATEST_BIAS)


def _as_body(profile: object) -> Body:
    if isinstance(profile, Body):
        return profile
    if isinstance(profile, type):
        raise InputError(f"the tracer is the class {profile.__name__}. Call it: {profile.__name__}().")
    if is_external(profile):
        raise InputError(
            f"the tracer is another package's {type(profile).__name__}. That belongs under potential; "
            "a tracer is a profile, such as Hernquist(), or a density function."
        )
    if callable(profile):
        return SpatialDensity(profile) if takes_three(profile) else DensityFunction(profile)
    raise InputError(
        f"a tracer needs an extended density, such as hernquist, but it is {profile!r}. "
        "A point mass or a logarithmic halo belongs under potential."
    )
