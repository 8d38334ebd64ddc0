"""The parameters that a fit file gives as ranges, and the fit of the tracer's shape to star counts."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.inference.dataset import Dataset
from hpcfem.numerics.arrays import Floats

# The keys that multiply a profile's density, and leave its shape alone, with the power to which each does so.
_AMPLITUDES = {"mass": 1, "density_scale": 1, "mass_to_light": 1, "v_max": 2}
# Least squares starts from each of these shares of every range, in case χ² has several minima.
_STARTS = (0.3, 0.5, 0.7)
# It stops at this relative change in χ², and takes differences over this relative step, above the profiles' noise.
_CHI_SQUARED_CHANGE = 1e-5
_DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True)
class Parameter:
    """`name` is the one that --set would use. The prior is flat in the logarithm of a range above zero, else linear."""

    name: str
    low: float
    high: float

    @property
    def is_of_tracer(self) -> bool:
        return self.name.startswith("tracer.")

    @property
    def is_amplitude(self) -> bool:
        return self.key in _AMPLITUDES

    @property
    def key(self) -> str:
        return self.name.rpartition(".")[2]

    def mass_ratio(self, share: float, other_share: float) -> float:
        """The ratio of the profile's masses at two values of an amplitude."""
        return (self.at(share) / self.at(other_share)) ** _AMPLITUDES[self.key]

    def at(self, share: float) -> float:
        """The value below which this share of the prior lies."""
        if self.low > 0:
            return self.low * (self.high / self.low) ** share
        return self.low + (self.high - self.low) * share

    def share_of(self, value: float) -> float:
        """The inverse of `at`. It lies outside 0 to 1 for a value outside the range."""
        if self.low > 0:
            return math.log(value / self.low) / math.log(self.high / self.low) if value > 0 else -math.inf
        return (value - self.low) / (self.high - self.low)


def values_at(parameters: Sequence[Parameter], shares: Iterable[float]) -> dict[str, float]:
    return {each.name: float(each.at(share)) for each, share in zip(parameters, shares, strict=True)}


class Shape(NamedTuple):
    values: dict[str, float]
    converged: bool = True


def fit_shape(
    parameters: Sequence[Parameter], profile_at: Callable[[dict[str, float]], Profile], data: Sequence[Dataset]
) -> Shape:
    """The values of the tracer's parameters that best fit the data on its density."""
    if not parameters:
        return Shape({})
    from scipy.optimize import least_squares

    def misfits(shares: Floats) -> Floats:
        profile = profile_at(values_at(parameters, shares))
        return np.concatenate([each.density_misfits(profile) for each in data])

    options = {"bounds": (0, 1), "ftol": _CHI_SQUARED_CHANGE, "diff_step": _DIFFERENCE_STEP}
    fits = [least_squares(misfits, np.full(len(parameters), start), **options) for start in _STARTS]
    best = min(fits, key=lambda each: each.cost)
    return Shape(values_at(parameters, best.x), bool(best.success))
