"""King's lowered isothermal sphere."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.density.source import require
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.piecewise import Piecewise, interpolate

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


def _lowered_density(depth: Floats | float) -> Floats:
    """The density at a scaled depth W, up to a factor: e^W P(5/2, W), with P the incomplete gamma function."""
    from scipy.special import gammainc

    return np.exp(depth) * gammainc(2.5, np.maximum(depth, 0))


def _lowered_density_derivative(depth: Floats | float) -> Floats:
    """Its derivative in W, e^W P(3/2, W)."""
    from scipy.special import gammainc

    return np.exp(depth) * gammainc(1.5, np.maximum(depth, 0))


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


@dataclass(frozen=True, kw_only=True)
class King(Profile, name="king"):
    """The King (1966) model of central depth w0. scale_radius is the King radius; the shape is 1 at the centre."""

    w0: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require("w0", self.w0, _LEAST_DEPTH, _GREATEST_DEPTH, closed=True)

    @property
    def edge_radius(self) -> float:
        return self.scale_radius * math.exp(self._structure.depth.knots[-1])

    def log_shape(self, log_x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(_lowered_density(self._depth(log_x)) / _lowered_density(self.w0))

    def shape_slope(self, log_x: Floats) -> Floats:
        depth = self._depth(log_x)
        with np.errstate(divide="ignore", invalid="ignore"):
            v_circ_squared = np.exp(2 * log_x + self._structure.log_omega_squared(log_x))
            return -v_circ_squared * _lowered_density_derivative(depth) / _lowered_density(depth)

    def _depth(self, log_x: Floats) -> Floats:
        table = self._structure.depth
        series = self.w0 - 1.5 * np.exp(2 * np.minimum(log_x, 0))
        tabulated = np.where(log_x < table.knots[-1], table(log_x), 0.0)
        return np.where(log_x < table.knots[0], series, tabulated)

    @functools.cached_property
    def _structure(self) -> _Structure:
        """The solution of Poisson's equation: dW / d ln x = -Ω² x² and d ln Ω² / d ln x = 9 ρ / (ρ₀ Ω²) - 3."""
        from scipy.integrate import solve_ivp

        central = _lowered_density(self.w0)

        def poisson(log_x: float, state: Floats) -> Floats:
            depth, log_omega_squared = state
            omega_squared = math.exp(log_omega_squared)
            density_term = 9 * _lowered_density(depth) / central / omega_squared
            return np.array([-omega_squared * math.exp(2 * log_x), density_term - 3])

        start = math.log(_SERIES_END)
        drop = 1.5 * _SERIES_END**2
        # Ω² is 3 times the mean of ρ/ρ₀ inside x, and the mean of a parabola over a sphere is 3/5 of its last value.
        first_log_omega_squared = math.log(3) - 3 / 5 * drop * _lowered_density_derivative(self.w0) / central
        path = solve_ivp(
            poisson,
            (start, _BEYOND_ANY_EDGE),
            [self.w0 - drop, first_log_omega_squared],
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
