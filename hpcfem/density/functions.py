"""Densities given as Python functions of radius."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function

# Wide enough to find a star cluster measured in megaparsecs and a galaxy measured in centimetres.
_SEARCH = np.arange(-40.0, 70.0, 0.25)
# A function is trusted for eight decades on each side of its scale radius. Further off, most formulas overflow.
TRUSTED = 18.0


def vectorised(function: Callable[..., Any], name: str) -> Callable[..., Floats]:
    """The user's function, made to take arrays of any shape, whether it was written for arrays or for numbers."""

    def one_by_one(*values: float) -> float:
        try:
            return float(function(*values))
        except ArithmeticError:
            return math.nan

    def call(*arrays: Floats) -> Floats:
        columns = [np.ravel(array) for array in arrays]
        with np.errstate(all="ignore"):
            try:
                values = np.broadcast_to(np.asarray(function(*columns), dtype=float), columns[0].shape)
            except (TypeError, ValueError):
                try:
                    values = np.array([one_by_one(*row) for row in zip(*columns, strict=True)])
                except (TypeError, ValueError) as error:
                    raise InputError(f"{name} must map numbers to numbers, but calling it failed: {error}") from error
        return values.reshape(np.shape(arrays[0])).copy()

    return call


def run_around(good: np.ndarray, centre: int) -> tuple[int, int]:
    """The first and last index of the unbroken run of True that holds `centre`."""
    bad = np.concatenate(([-1], np.flatnonzero(~good), [len(good)]))
    return int(bad[bad < centre].max()) + 1, int(bad[bad > centre].min()) - 1


@dataclass(frozen=True)
class DensityFunction(Profile):
    """A density ρ(r), used as it is unless `mass` or `density_scale` rescales it. It may drop to zero at an edge.

    Eight decades from the radius where most of its mass lies, it is continued as a power law.
    """

    function: Callable[[Any], Any]
    scale_radius: float = field(default=1.0, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mass is None and self.density_scale is None:
            object.__setattr__(self, "density_scale", 1.0)
        object.__setattr__(self, "scale_radius", math.exp(self._extent[1]))

    @functools.cached_property
    def _density(self) -> Function:
        return vectorised(self.function, "the density function")

    @functools.cached_property
    def _extent(self) -> tuple[float, float, float, float]:
        """ln r of the inner end of trust, the scale radius, the outer end of trust and the edge."""
        density = self._density(np.exp(_SEARCH))
        good = np.isfinite(density) & (density > 1e-290)
        if good.sum() < 10:
            raise InputError("the density function is nowhere positive and finite. Check its sign and its units.")
        per_efold = np.where(good, np.log(np.where(good, density, 1)) + 3 * _SEARCH, -np.inf)
        # The first radius at which the mass stops growing quickly marks the scale, even if the total is infinite.
        slowing = np.flatnonzero(good[:-1] & (per_efold[1:] < per_efold[:-1] + 0.02))
        centre = int(slowing[0]) if len(slowing) and slowing[0] > 0 else int(np.searchsorted(_SEARCH, 0.0))
        first, last = run_around(good, centre)
        near = np.abs(_SEARCH - _SEARCH[centre]) < TRUSTED / 2
        wrong = near & ((_SEARCH[first] > _SEARCH) | ((_SEARCH[last] < _SEARCH) & good))
        if wrong.any() or not good[centre]:
            gap = np.flatnonzero(near & ~good)[0]
            raise InputError(
                f"the density function gives {density[gap]:g} at r = {math.exp(_SEARCH[gap]):.4g}. "
                "It must be positive and finite from the centre out to its edge."
            )
        inner, outer = max(_SEARCH[first], _SEARCH[centre] - TRUSTED), min(_SEARCH[last], _SEARCH[centre] + TRUSTED)
        if outer < _SEARCH[last] or last + 1 == len(_SEARCH):
            return inner, _SEARCH[centre], outer, math.inf
        inside, outside = _SEARCH[last], _SEARCH[last + 1]
        for _ in range(55):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._density(np.exp([middle]))[0] > 1e-290 else (inside, middle)
        if self._density(np.exp([inside]))[0] < 1e-280:  # An underflow, and no edge.
            return inner, _SEARCH[centre], inside - 0.02, math.inf
        if self._density(np.exp([outside + 0.1]))[0] < 0:
            raise InputError(
                f"the density function is negative beyond r = {math.exp(inside):.6g}. Make it zero past its edge."
            )
        return inner, _SEARCH[centre], inside, inside

    @property
    def edge_radius(self) -> float:
        return math.exp(self._extent[3])

    def log_shape(self, log_x: Floats) -> Floats:
        inner, scale, outer, edge = self._extent
        x = log_x + scale
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.log(self._density(np.exp([inner, inner + 1, outer - 0.01, outer])))
            values = np.log(self._density(np.exp(np.clip(x, inner, outer))))
        inner_slope = ends[1] - ends[0]
        values = values + np.minimum(x - inner, 0) * (inner_slope if abs(inner_slope) > 1e-6 else 0.0)
        if np.isnan(values).any():
            r = np.exp(np.asarray(x)[np.isnan(values)].min())
            raise InputError(f"the density function is negative or undefined at r = {r:.4g}. It must be positive.")
        if math.isfinite(edge):
            return np.where(x < edge, values, -np.inf)
        return values + np.maximum(x - outer, 0) * (ends[3] - ends[2]) / 0.01
