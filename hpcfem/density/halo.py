"""Haloes by m200 and concentration, or by v_max and r_max."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hpcfem.density.defaults import no_effect
from hpcfem.density.derived_scales import DerivedScales, shown
from hpcfem.density.profile import Profile
from hpcfem.density.source import require
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.bisection import last_inside
from hpcfem.units import Units, gravitational_constant

# The mean density inside r200, over the critical density.
_OVERDENSITY = 200
# In km/s/Mpc. A value below the second is probably h, the constant over 100.
_HUBBLE = 70.0
_LEAST_LIKELY_HUBBLE = 10
_PAIRS = (("m200", "concentration"), ("v_max", "r_max"))
# The values of ln x among which a radius is sought, and the halvings that then take it to rounding.
_SEARCH = np.arange(-30.0, 31)
_HALVINGS = 52
# A curve that stays this near to a value only tends to it, as Jaffe's slope tends to -2 at the centre.
_LEAST_CROSSING = 1e-9


class _Scales(NamedTuple):
    """The scale_radius and density_scale of the sphere, before `axis_ratios` squeezes it."""

    radius: float
    density: float


def _falling_zero(function: Callable[[Floats], Floats]) -> float | None:
    """The x at which a function of x falls through zero, if it does."""
    values = function(np.exp(_SEARCH))
    above = _SEARCH[values > _LEAST_CROSSING]
    below = _SEARCH[(values < -_LEAST_CROSSING) & (above.max(initial=-np.inf) < _SEARCH)]
    if not (above.size and below.size):
        return None
    return math.exp(last_inside(lambda log_x: function(np.exp(log_x)) > 0, above[-1], below[0], _HALVINGS))


def _isothermal_x(shape: Profile) -> float | None:
    """Where the density's slope falls through -2."""
    return _falling_zero(lambda x: shape.slope(x) + 2)


def _peak_x(shape: Profile) -> float | None:
    """Where the rotation curve peaks: d ln M / d ln r falls through 1."""

    def excess_growth(x: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):  # Deep in a hollow centre the mass underflows.
            return 4 * np.pi * x**3 * shape.density(x) / shape.enclosed_mass(x) - 1

    return _falling_zero(excess_growth)


def _mean_density(shape: Profile, x: Floats) -> Floats:
    return shape.enclosed_mass(x) / (4 / 3 * np.pi * x**3)


@dataclass(frozen=True, kw_only=True)
class Halo(DerivedScales):
    """A profile that m200 and concentration, or v_max and r_max, may scale in place of mass and scale_radius.

    m200 is the mass inside r200, where the mean density is 200 times the critical one for `hubble`, in km/s/Mpc.
    The concentration is r200 over the radius where the slope is -2. The rotation curve peaks at r_max, with v_max.
    All four describe the uncut sphere. `axis_ratios` then squeezes each of its shells at constant volume.
    """

    other_keys = ("m200", "concentration", "hubble", "v_max", "r_max")
    kinds = DerivedScales.kinds | {"m200": "mass", "hubble": "Hubble constant", "v_max": "velocity", "r_max": "length"}

    m200: float | None = None
    concentration: float | None = None
    hubble: float | None = None
    v_max: float | None = None
    r_max: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_shape()
        for key in self._given(*self.other_keys):
            require(key, getattr(self, key))
        if self._is_halo:
            self._check_pair()
            self._derive_radius(self._scales(self._own_units).radius * self._stretch)

    def _check_shape(self) -> None:
        """Refuse bad values of the keys on which the shape depends. The scales are derived from it next."""

    @property
    def _pair(self) -> list[str]:
        return self._given(*(key for pair in _PAIRS for key in pair))

    @property
    def _is_halo(self) -> bool:
        return bool(self._pair)

    def _check_pair(self) -> None:
        given = self._pair + self._given("mass", "density_scale", "scale_radius")
        if self.symmetry.is_thin:
            raise InputError(f"{given[0]} describes a halo, but this is a razor-thin disc. Give mass and scale_radius.")
        if len(given) == 1:
            (partner,) = (key for pair in _PAIRS if given[0] in pair for key in pair if key != given[0])
            raise InputError(f"{given[0]} needs {partner} beside it. Add that.")
        if tuple(given) not in _PAIRS:
            raise InputError(
                f"{', '.join(given[:-1])} and {given[-1]} do not go together. Give one pair: m200 and concentration, "
                "v_max and r_max, or scale_radius with mass or density_scale."
            )

    @property
    def _own_units(self) -> Units | None:
        """Those that hold until a model brings its own."""
        return Units() if self.has_quantities or self.m200 is not None else None

    @property
    def _stretch(self) -> float:
        """The long semi-axis of an ellipsoid over the radius of the sphere of its volume."""
        return math.prod(self.axis_ratios) ** (-1 / 3)

    @functools.cached_property
    def _shape(self) -> Profile:
        return self._bare_shape()

    def _density_200(self, units: Units) -> float:
        """200 times the critical density, 3H² / 8πG."""
        hubble = (self.hubble or _HUBBLE) * units.unit("Hubble constant")
        hubble_squared = float((hubble * units.unit("length")).to_value(units.unit("velocity"))) ** 2
        return _OVERDENSITY * 3 * hubble_squared / (8 * math.pi * units.gravity)

    def _scales(self, units: Units | None) -> _Scales:
        return self._scales_of_peak(units) if self.m200 is None else self._scales_of_m200(units)

    def _scales_of_m200(self, units: Units | None) -> _Scales:
        assert self.m200 is not None and self.concentration is not None
        if units is None:
            raise InputError(
                "m200 needs the critical density, which a model with G = 1 lacks. "
                'Give the model units, or m200 a unit as in "1e12 Msun", or use v_max and r_max.'
            )
        isothermal_x = _isothermal_x(self._shape)
        if isothermal_x is None:
            raise InputError(
                "concentration is r200 over the radius where the density's slope falls through -2, and this profile "
                "has no such radius. Give scale_radius with mass or density_scale."
            )
        require("concentration", self.concentration, *np.exp(_SEARCH[[0, -1]]))
        density_200 = self._density_200(units)
        r200 = (self.m200 / (4 / 3 * math.pi * density_200)) ** (1 / 3)
        x200 = self.concentration * isothermal_x
        return _Scales(r200 / x200, density_200 / float(_mean_density(self._shape, np.array(x200))))

    def _scales_of_peak(self, units: Units | None) -> _Scales:
        assert self.v_max is not None and self.r_max is not None
        peak_x = _peak_x(self._shape)
        if peak_x is None:
            raise InputError(
                "v_max and r_max are the peak of the rotation curve, and this profile's has none before any cutoff. "
                "Give scale_radius with mass or density_scale."
            )
        radius = self.r_max / peak_x
        mass_within = self.v_max**2 * self.r_max / gravitational_constant(units)
        return _Scales(radius, mass_within / (radius**3 * float(self._shape.enclosed_mass(peak_x))))

    @functools.cached_property
    def _amplitude(self) -> float:
        return self._scales(self._own_units).density * self._volume_ratio if self._is_halo else super()._amplitude

    def _usual_keys(self, units: Units | None) -> dict[str, float]:
        if not self._is_halo:
            return {}
        radius, density = self._scales(units)
        return {"scale_radius": radius * self._stretch, "density_scale": density}

    def _cautions_on_other_keys(self) -> tuple[str, ...]:
        if self.hubble is None:
            return ()
        if self.m200 is None:
            return (no_effect("hubble", "without m200"),)
        if self.hubble < _LEAST_LIKELY_HUBBLE:
            return (f"hubble = {self.hubble:g} is taken in km/s/Mpc. If it is h, write {100 * self.hubble:g}.",)
        return ()

    def _virial_figures(self, scales: _Scales, units: Units | None) -> list[str]:
        if units is None:
            return []
        density_200 = self._density_200(units)
        x200 = _falling_zero(lambda x: scales.density * _mean_density(self._shape, x) / density_200 - 1)
        isothermal_x = _isothermal_x(self._shape)
        if x200 is None or isothermal_x is None:  # A core may be less dense than that.
            return []
        r200 = x200 * scales.radius
        return [
            f"m200 = {shown(4 / 3 * math.pi * density_200 * r200**3, 'mass', units)}",
            f"r200 = {shown(r200, 'length', units)}",
            f"concentration = {x200 / isothermal_x:.5g} for hubble = {self.hubble or _HUBBLE:g}",
        ]

    def _peak_figures(self, scales: _Scales, units: Units | None) -> list[str]:
        peak_x = _peak_x(self._shape)
        if peak_x is None:
            return []
        mass_within = scales.density * scales.radius**3 * float(self._shape.enclosed_mass(peak_x))
        r_max = peak_x * scales.radius
        v_max = math.sqrt(gravitational_constant(units) * mass_within / r_max)
        return [f"v_max = {shown(v_max, 'velocity', units)} at r_max = {shown(r_max, 'length', units)}"]

    def _note(self, traded: Self, units: Units | None) -> str:
        scales = self._scales(units)
        figures = [*self._virial_figures(scales, units), *self._peak_figures(scales, units)]
        note = (
            f"the {type(self).__name__} halo has scale_radius = {shown(traded.scale_radius, 'length', units)} and "
            f"density_scale = {shown(scales.density, 'density', units)}."
        )
        if figures:
            note += f" As an uncut sphere it has {', '.join(figures)}."
        if math.isfinite(traded.total_mass):
            note += f" Its whole mass in this model is {shown(traded.total_mass, 'mass', units)}."
        return note
