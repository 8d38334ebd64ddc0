"""The parameters that a fit file gives as ranges, and their priors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import TINY, Floats, Function

# A place in a scan: for each parameter, the share of its prior that lies below the value.
Shares = tuple[float, ...]
MIDDLE = 0.5
# The keys that multiply a profile's potential, and leave its shape alone, with the power to which each does so.
MASS_POWERS = {"mass": 1, "density_scale": 1, "mass_to_light": 1, "v_max": 2, "speed": 2}
# It attracts nothing, but the orbits stay the same only if its square grows with the masses.
PATTERN_SPEED = "pattern_speed"
PATTERN_SPEED_POWER = 2


class _Prior(NamedTuple):
    """It is flat in `forward` of the value."""

    forward: Function
    backward: Function


_LINEAR = _Prior(np.positive, np.positive)
_LOGARITHMIC = _Prior(lambda value: np.log(np.maximum(value, TINY)), np.exp)
_LOGARITHMIC_BELOW_ZERO = _Prior(lambda value: _LOGARITHMIC.forward(-value), lambda log_size: -np.exp(log_size))
_COSINE = _Prior(lambda degrees: np.cos(np.radians(degrees)), lambda cosine: np.degrees(np.arccos(cosine)))
# Every direction of view is as likely as any other. Ratios, β among them, have no scale to be ignorant of.
_PRIORS = {"inclination": _COSINE} | dict.fromkeys(
    ("azimuth", "image_angle", "bar_angle", "beta", "axis_ratios", "middle_axis", "short_axis", "projected_axis"),
    _LINEAR,
)


@dataclass(frozen=True)
class Parameter:
    """`name` is the one that --set would use, and `key` that of the profile.

    `tracer` is the place of the tracer that it belongs to, if any. Its profile's mass goes as it to `mass_power`, which
    is 0 unless it leaves the shape alone. For a pattern speed, it is every mass that must go so to keep the orbits.
    """

    name: str
    low: float
    high: float
    key: str
    tracer: int | None = None
    mass_power: int = 0

    @property
    def changes_shape(self) -> bool:
        return not self.mass_power and self.key != "beta"

    @property
    def is_pattern_speed(self) -> bool:
        return self.key == PATTERN_SPEED

    @property
    def is_logarithmic(self) -> bool:
        """Whether its prior is flat in ln |value|."""
        return self._prior in (_LOGARITHMIC, _LOGARITHMIC_BELOW_ZERO)

    @property
    def _prior(self) -> _Prior:
        if self.is_pattern_speed and self.high < 0:
            return _LOGARITHMIC_BELOW_ZERO
        return _PRIORS.get(self.key, _LOGARITHMIC if self.low > 0 else _LINEAR)

    def values(self, shares: Floats) -> Floats:
        """Those below which these shares of the prior lie."""
        low, high = self._prior.forward(np.array([self.low, self.high], float))
        return self._prior.backward(low + (high - low) * shares)

    def shares(self, values: Floats) -> Floats:
        """The inverse of `values`."""
        low, high = self._prior.forward(np.array([self.low, self.high], float))
        return (self._prior.forward(values) - low) / (high - low)

    def at(self, share: float) -> float:
        return float(self.values(np.array(share)))

    def share_of(self, value: float) -> float:
        return float(self.shares(np.array(value, float)))


def values_at(parameters: Sequence[Parameter], shares: Iterable[float]) -> dict[str, float]:
    return {each.name: each.at(share) for each, share in zip(parameters, shares, strict=True)}


def is_inside(shares: Floats) -> np.ndarray:
    """Whether each row lies within every range."""
    return np.asarray(((shares >= 0) & (shares <= 1)).all(axis=-1))
