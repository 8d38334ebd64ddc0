"""Profiles with a closed form. In each, x = r / scale_radius."""

from dataclasses import dataclass, field

import numpy as np

from hpcfem.density.defaults import default, no_effect
from hpcfem.density.halo import Halo
from hpcfem.density.source import require
from hpcfem.numerics.arrays import Floats

# Unless a user says otherwise, two power laws meet as they do in Dehnen's models.
_DEHNEN_SHARPNESS = default(1.0)
# The range of Einasto's index that is accepted, which is far wider than that of simulated haloes.
_LEAST_INDEX = 0.2
_GREATEST_INDEX = 20


def _logistic(z: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -z))


@dataclass(frozen=True, kw_only=True)
class DoublePowerLaw(Halo, name="double_power_law"):
    """x^-inner_slope (1 + x^sharpness)^((inner_slope - outer_slope) / sharpness)."""

    inner_slope: float
    outer_slope: float
    sharpness: float = _DEHNEN_SHARPNESS

    def _check_shape(self) -> None:
        require("inner_slope", self.inner_slope, -np.inf, 3)  # At 3 the central mass diverges.
        require("outer_slope", self.outer_slope, closed=True)
        require("sharpness", self.sharpness)

    @property
    def cautions(self) -> tuple[str, ...]:
        if self.inner_slope == self.outer_slope and self.sharpness is not _DEHNEN_SHARPNESS:
            return (*super().cautions, no_effect("sharpness", "between equal slopes"))
        return super().cautions

    def log_shape(self, log_x: Floats) -> Floats:
        bend = np.logaddexp(0, self.sharpness * log_x) / self.sharpness
        return -self.inner_slope * log_x + (self.inner_slope - self.outer_slope) * bend

    def shape_slope(self, log_x: Floats) -> Floats:
        return -self.inner_slope + (self.inner_slope - self.outer_slope) * _logistic(self.sharpness * log_x)


def fixed(value: float) -> float:
    """A parameter of the parent class that a subclass sets, and that users therefore cannot give."""
    return field(default=value, init=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class Dehnen(DoublePowerLaw, name="dehnen"):
    """x^-inner_slope (1 + x)^(inner_slope - 4)."""

    outer_slope: float = fixed(4.0)
    sharpness: float = fixed(1.0)


@dataclass(frozen=True, kw_only=True)
class Hernquist(Dehnen, name="hernquist"):
    """1 / (x (1 + x)³)."""

    inner_slope: float = fixed(1.0)


@dataclass(frozen=True, kw_only=True)
class Jaffe(Dehnen, name="jaffe"):
    """1 / (x² (1 + x)²)."""

    inner_slope: float = fixed(2.0)


@dataclass(frozen=True, kw_only=True)
class NFW(DoublePowerLaw, name="nfw"):
    """1 / (x (1 + x)²)."""

    inner_slope: float = fixed(1.0)
    outer_slope: float = fixed(3.0)
    sharpness: float = fixed(1.0)


@dataclass(frozen=True, kw_only=True)
class Plummer(DoublePowerLaw, name="plummer"):
    """(1 + x²)^(-5/2)."""

    inner_slope: float = fixed(0.0)
    outer_slope: float = fixed(5.0)
    sharpness: float = fixed(2.0)


@dataclass(frozen=True, kw_only=True)
class Isochrone(Halo, name="isochrone"):
    """4 (1 + 2s) / (3 (1 + s)² s³), with s² = 1 + x²: the source of Φ ∝ -1 / (1 + s)."""

    def log_shape(self, log_x: Floats) -> Floats:
        s = np.hypot(1, np.exp(log_x))
        return np.log(4 / 3 * (1 + 2 * s)) - 2 * np.log1p(s) - 3 * np.log(s)

    def shape_slope(self, log_x: Floats) -> Floats:
        s = np.hypot(1, np.exp(log_x))
        return (2 * s / (1 + 2 * s) - 2 * s / (1 + s) - 3) * _logistic(2 * log_x)


@dataclass(frozen=True, kw_only=True)
class Einasto(Halo, name="einasto"):
    """exp(-2 index (x^(1/index) - 1)), whose slope is -2 at the scale radius."""

    index: float

    def _check_shape(self) -> None:
        require("index", self.index, _LEAST_INDEX, _GREATEST_INDEX, closed=True)

    def log_shape(self, log_x: Floats) -> Floats:
        return -2 * self.index * np.expm1(log_x / self.index)

    def shape_slope(self, log_x: Floats) -> Floats:
        return -2 * np.exp(log_x / self.index)
