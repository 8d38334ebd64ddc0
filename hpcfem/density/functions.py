"""Densities given as Python functions of radius."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, SupportsFloat, cast

import numpy as np
from numpy.typing import NDArray

from hpcfem.density.profile import Profile
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function

# A function that a user wrote. What it returns is yet to be checked.
UserFunction = Callable[..., object]

# A function is trusted for eight decades on each side of its scale radius. Further off, most formulas overflow.
TRUSTED = 18.0
# Values of ln r wide enough to find a star cluster measured in megaparsecs and a galaxy measured in centimetres.
_SEARCH = np.arange(-40.0, 70.0, 0.25)
# A density must be positive at this many of them.
_FEWEST_POSITIVE = 10
# The mass has stopped growing quickly where ln(r³ρ) rises by less than this from one to the next.
_SLOW_GROWTH = 0.02
# A density below the first of these counts as zero. One that ends below the second has underflowed, and has no edge.
_VANISHED = 1e-290
_UNDERFLOWING = 1e-280
# Trust ends this far in ln r before an underflow.
_UNDERFLOW_MARGIN = 0.02
# These halvings narrow a step of the search to rounding.
_BISECTIONS = 55
# The sign of the density is checked this far in ln r beyond its edge.
_PAST_EDGE = 0.1
# The outer slope is measured over this much ln r: little, because a tail may steepen quickly.
_OUTER_BASELINE = 0.01
# An inner slope below this is rounding in a flat core.
_FLAT_SLOPE = 1e-6


def vectorised(function: UserFunction, name: str) -> Callable[..., Floats]:
    """The user's function, made to take arrays of any shape, whether it was written for arrays or for numbers."""

    def at_one_point(*values: float) -> float:
        try:
            return float(cast(SupportsFloat, function(*values)))
        except ArithmeticError:
            return math.nan

    def point_by_point(columns: list[Floats]) -> Floats:
        try:
            return np.array([at_one_point(*row) for row in zip(*columns, strict=True)])
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must map numbers to numbers, but calling it failed: {error}") from error

    def call(*arrays: Floats) -> Floats:
        columns = [np.ravel(array) for array in arrays]
        with np.errstate(all="ignore"):
            try:
                values = np.broadcast_to(np.asarray(function(*columns), dtype=float), columns[0].shape)
            except (TypeError, ValueError):
                values = point_by_point(columns)
        return values.reshape(np.shape(arrays[0])).copy()

    return call


def run_around(good: NDArray[np.bool_], centre: int) -> tuple[int, int]:
    """The first and last index of the unbroken run of True that holds `centre`."""
    bad = np.concatenate(([-1], np.flatnonzero(~good), [len(good)]))
    first = int(bad[bad < centre].max()) + 1
    last = int(bad[bad > centre].min()) - 1
    return first, last


class _Extent(NamedTuple):
    """Values of ln r: the function is trusted from `inner` to `outer`, and is zero past `edge`."""

    inner: float
    scale: float
    outer: float
    edge: float = math.inf


def _scale_index(densities: Floats, is_positive: NDArray[np.bool_]) -> int:
    """The first place in the search where the mass stops growing quickly, or else that of r = 1.

    This marks a scale even if the total mass is infinite.
    """
    log_densities = np.log(np.where(is_positive, densities, 1))
    log_mass_per_efold = np.where(is_positive, log_densities + 3 * _SEARCH, -np.inf)
    is_slow = log_mass_per_efold[1:] < log_mass_per_efold[:-1] + _SLOW_GROWTH
    slow = np.flatnonzero(is_positive[:-1] & is_slow)
    if len(slow) and slow[0] > 0:
        return int(slow[0])
    return int(np.searchsorted(_SEARCH, 0.0))


def _with_ending(extent: _Extent, density: Function, inside: float, outside: float) -> _Extent:
    """The extent of a density that vanishes between two values of ln r, at an edge or by underflow."""

    def density_at(log_r: float) -> float:
        return density(np.exp([log_r]))[0]

    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        if density_at(middle) > _VANISHED:
            inside = middle
        else:
            outside = middle
    if density_at(inside) < _UNDERFLOWING:
        return extent._replace(outer=inside - _UNDERFLOW_MARGIN)
    if density_at(outside + _PAST_EDGE) < 0:
        raise InputError(
            f"the density function is negative beyond r = {math.exp(inside):.6g}. Make it zero past its edge."
        )
    return extent._replace(outer=inside, edge=inside)


def _find_extent(density: Function) -> _Extent:
    densities = density(np.exp(_SEARCH))
    is_positive = np.isfinite(densities) & (densities > _VANISHED)
    if is_positive.sum() < _FEWEST_POSITIVE:
        raise InputError("the density function is nowhere positive and finite. Check its sign and its units.")
    centre = _scale_index(densities, is_positive)
    scale = _SEARCH[centre]
    first, last = run_around(is_positive, centre)

    is_near = np.abs(_SEARCH - scale) < TRUSTED / 2
    is_in_hole = _SEARCH[first] > _SEARCH
    is_past_gap = (_SEARCH[last] < _SEARCH) & is_positive
    if (is_near & (is_in_hole | is_past_gap)).any() or not is_positive[centre]:
        gap = np.flatnonzero(is_near & ~is_positive)[0]
        raise InputError(
            f"the density function gives {densities[gap]:g} at r = {math.exp(_SEARCH[gap]):.4g}. "
            "It must be positive and finite from the centre out to its edge."
        )

    extent = _Extent(inner=max(_SEARCH[first], scale - TRUSTED), scale=scale, outer=min(_SEARCH[last], scale + TRUSTED))
    if extent.outer < _SEARCH[last] or last + 1 == len(_SEARCH):
        return extent
    return _with_ending(extent, density, _SEARCH[last], _SEARCH[last + 1])


@dataclass(frozen=True)
class DensityFunction(Profile):
    """A density ρ(r), used as it is unless `mass` or `density_scale` rescales it. It may drop to zero at an edge.

    Eight decades from the radius where most of its mass lies, it is continued as a power law.
    """

    function: UserFunction
    scale_radius: float = field(default=1.0, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep_own_scale()
        object.__setattr__(self, "scale_radius", math.exp(self._extent.scale))

    @functools.cached_property
    def _density(self) -> Function:
        return vectorised(self.function, "the density function")

    @functools.cached_property
    def _extent(self) -> _Extent:
        return _find_extent(self._density)

    @property
    def edge_radius(self) -> float:
        return math.exp(self._extent.edge)

    def log_shape(self, log_x: Floats) -> Floats:
        inner, scale, outer, edge = self._extent
        log_r = log_x + scale
        ends = np.exp([inner, inner + 1, outer - _OUTER_BASELINE, outer])
        with np.errstate(divide="ignore", invalid="ignore"):
            at_inner, after_inner, before_outer, at_outer = np.log(self._density(ends))
            values = np.log(self._density(np.exp(np.clip(log_r, inner, outer))))
        inner_slope = after_inner - at_inner
        if abs(inner_slope) > _FLAT_SLOPE:
            values = values + np.minimum(log_r - inner, 0) * inner_slope
        if np.isnan(values).any():
            r = np.exp(np.asarray(log_r)[np.isnan(values)].min())
            raise InputError(f"the density function is negative or undefined at r = {r:.4g}. It must be positive.")
        if math.isfinite(edge):
            return np.where(log_r < edge, values, -np.inf)
        return values + np.maximum(log_r - outer, 0) * (at_outer - before_outer) / _OUTER_BASELINE
