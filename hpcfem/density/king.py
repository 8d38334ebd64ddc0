"""Lowered isothermal spheres: King's and Wilson's."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from hpcfem.density.derived_scales import DerivedScales, shown
from hpcfem.density.source import require
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.piecewise import Piecewise, interpolate
from hpcfem.units import Units

# The range of w0 that is accepted, which is far wider than that of star clusters.
_LEAST_DEPTH = 0.01
_GREATEST_DEPTH = 25
# Inside this x the depth follows its series, W = w0 - 3x²/2.
_SERIES_END = 1e-4
# A ln x beyond the edge of every model in that range.
_BEYOND_ANY_EDGE = 30
# Poisson's equation is integrated nearly to rounding, because a DF depends on second derivatives of the result.
_RELATIVE_TOLERANCE = 1e-13
_ABSOLUTE_TOLERANCE = 1e-14
_LONGEST_STEP = 0.1
# The solution is tabulated on even knots, and then on knots at these distances in ln x from the edge. The density has
# a branch point there, so the pieces shrink towards it.
_EVEN_KNOTS = 80
_EDGE_DISTANCES = np.append(0.5 ** np.arange(1, 9), 0)
_DEGREE = 9
# A profile is made anew for each change of its keys or units, so this many solutions are kept.
_SOLUTIONS_KEPT = 16


def _lowered_density(depth: Floats | float, dropped_terms: int) -> Floats:
    """The density at a scaled depth W, up to a factor, if f is e^E less the first g terms of its series.

    It is e^W P(g + 3/2, W), with P the incomplete gamma function. Its derivative in W is the same with g - 1.
    """
    from scipy.special import gammainc

    return np.exp(depth) * gammainc(dropped_terms + 1.5, np.maximum(depth, 0))


class _Structure(NamedTuple):
    """Against ln x: the depth W, and ln Ω², where Ω² = -W′/x is the squared circular frequency."""

    depth: Piecewise
    log_omega_squared: Piecewise


class _Edge:
    """The event that ends the integration: the depth reaches zero."""

    terminal = True

    def __call__(self, _log_x: float, state: Floats) -> float:
        depth, _ = state
        return depth


@functools.lru_cache(_SOLUTIONS_KEPT)
def _solved(w0: float, dropped_terms: int) -> _Structure:
    """The solution of Poisson's equation: dW / d ln x = -Ω² x² and d ln Ω² / d ln x = 9 ρ / (ρ₀ Ω²) - 3."""
    from scipy.integrate import solve_ivp

    central = _lowered_density(w0, dropped_terms)

    def poisson(log_x: float, state: Floats) -> Floats:
        depth, log_omega_squared = state
        omega_squared = math.exp(log_omega_squared)
        density_term = 9 * _lowered_density(depth, dropped_terms) / central / omega_squared
        return np.array([-omega_squared * math.exp(2 * log_x), density_term - 3])

    start = math.log(_SERIES_END)
    drop = 1.5 * _SERIES_END**2
    # Ω² is 3 times the mean of ρ/ρ₀ inside x, and the mean of a parabola over a sphere is 3/5 of its last value.
    first_log_omega_squared = math.log(3) - 3 / 5 * drop * _lowered_density(w0, dropped_terms - 1) / central
    path = solve_ivp(
        poisson,
        (start, _BEYOND_ANY_EDGE),
        [w0 - drop, first_log_omega_squared],
        "DOP853",
        events=_Edge(),
        dense_output=True,
        rtol=_RELATIVE_TOLERANCE,
        atol=_ABSOLUTE_TOLERANCE,
        max_step=_LONGEST_STEP,
    )
    near_edge = path.t[-1] - _EDGE_DISTANCES
    knots = np.concatenate((np.linspace(start, near_edge[0], _EVEN_KNOTS), near_edge[1:]))

    def tabulated(variable: int) -> Piecewise:
        return interpolate(lambda log_x: path.sol(log_x.ravel())[variable].reshape(log_x.shape), knots, _DEGREE)

    return _Structure(depth=tabulated(0), log_omega_squared=tabulated(1))


@dataclass(frozen=True, kw_only=True)
class LoweredIsothermal(DerivedScales):
    """A model of central depth w0, whose shape is 1 at the centre.

    One key sets its size: scale_radius, which is the King radius √(9σ² / 4πGρ₀), tidal_radius or half_mass_radius.
    The last two are those of the model before any cutoff, along its long axis.
    """

    # How many terms of its series are taken from e^E to make the DF.
    dropped_terms: ClassVar[int]
    other_keys = ("tidal_radius", "half_mass_radius")
    kinds = DerivedScales.kinds | dict.fromkeys(other_keys, "length")

    w0: float
    tidal_radius: float | None = None
    half_mass_radius: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require("w0", self.w0, _LEAST_DEPTH, _GREATEST_DEPTH, closed=True)
        sizes = self._given("scale_radius", *self.other_keys)
        if len(sizes) > 1:
            raise InputError(f"{' and '.join(sizes)} each set the size of the model. Give only one of them.")
        if self.tidal_radius is not None:
            require("tidal_radius", self.tidal_radius)
            self._derive_radius(self.tidal_radius / self._tidal_x)
        if self.half_mass_radius is not None:
            require("half_mass_radius", self.half_mass_radius)
            self._derive_radius(self.half_mass_radius / self._half_mass_x)

    def _usual_keys(self, units: Units | None) -> dict[str, float]:
        return {"scale_radius": self.scale_radius} if self._given(*self.other_keys) else {}

    def _note(self, traded: Self, units: Units | None) -> str:
        king_radius = shown(self.scale_radius, "length", units)
        half_mass_radius = shown(self.scale_radius * self._half_mass_x, "length", units)
        tidal_radius = shown(self.edge_radius, "length", units)
        before_cutoff = "" if self.cutoff_radius is None else ", before its cutoff"
        return (
            f"the {type(self).__name__} model of w0 = {self.w0:g} has scale_radius = {king_radius}, "
            f"half_mass_radius = {half_mass_radius} and tidal_radius = {tidal_radius}{before_cutoff}."
        )

    @property
    def _structure(self) -> _Structure:
        return _solved(self.w0, self.dropped_terms)

    @property
    def _tidal_x(self) -> float:
        return math.exp(self._structure.depth.knots[-1])

    @functools.cached_property
    def _half_mass_x(self) -> float:
        return float(self._bare_shape().radius_enclosing(0.5))

    @property
    def edge_radius(self) -> float:
        return self.scale_radius * self._tidal_x

    def log_shape(self, log_x: Floats) -> Floats:
        density = _lowered_density(self._depth(log_x), self.dropped_terms)
        with np.errstate(divide="ignore"):
            return np.log(density / _lowered_density(self.w0, self.dropped_terms))

    def shape_slope(self, log_x: Floats) -> Floats:
        depth = self._depth(log_x)
        density = _lowered_density(depth, self.dropped_terms)
        density_by_depth = _lowered_density(depth, self.dropped_terms - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            v_circ_squared = np.exp(2 * log_x + self._structure.log_omega_squared(log_x))
            return -v_circ_squared * density_by_depth / density

    def _depth(self, log_x: Floats) -> Floats:
        table = self._structure.depth
        series = self.w0 - 1.5 * np.exp(2 * np.minimum(log_x, 0))
        tabulated = np.where(log_x < table.knots[-1], table(log_x), 0.0)
        return np.where(log_x < table.knots[0], series, tabulated)


@dataclass(frozen=True, kw_only=True)
class King(LoweredIsothermal, name="king"):
    """The King (1966) model: f ∝ e^E - 1, where E is the binding energy over σ², which is 0 at the tidal radius."""

    dropped_terms = 1


@dataclass(frozen=True, kw_only=True)
class Wilson(LoweredIsothermal, name="wilson"):
    """The Wilson (1975) model, round and at rest: f ∝ e^E - 1 - E. It reaches further than King's of the same w0."""

    dropped_terms = 2
