"""The DF of the family L^(-2β₀) g(E + κL²/2), whose anisotropy is (β₀ + κr²) / (1 + κr²).

With ρ̃ = ρ r^(2β₀) (1 + κr²)^(1 - β₀), α = 3/2 - β₀ and D = -d/dΦ, g is the fractional derivative Dᵅρ̃ over
(2π)^(3/2) 2^(-β₀) Γ(1 - β₀). For β₀ = κ = 0 that is Eddington's formula.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss, gauss_jacobi
from hpcfem.numerics.guards import TINY
from hpcfem.numerics.piecewise import Piecewise, chebyshev_points, from_values

# This β₀ takes seven derivatives of the density, each of which costs digits.
LEAST_BETA = -5.5
# The degree of g on a piece, and that of the polynomials that are differentiated on a window about it.
_DEGREE = 11
_WINDOW_DEGREE = 17
# Keep rounding in α from adding a derivative, or from hiding that α is a whole number.
_ORDER_SLACK = 1e-12
_POWER_SLACK = 1e-9
# Nodes for the singular start of the Abel integral, and for each later piece.
_NEAR_NODES = 12
_FAR_NODES = 8
# Over a shorter step in ln r, a difference of Φ would lose digits.
_SHORT_STEP = 1e-5
# A piece of ln g is rough if its last two Chebyshev coefficients add up to this.
_ROUGHNESS = 1e-4
# The integral is cut off at the grid's end, and so is wrong within this arc length of it.
_END_MARGIN = 3


class _WindowMaps(NamedTuple):
    """Points from -1 to 1 on a window, and matrices from values there to slopes there, and to values on its piece."""

    points: Floats
    differentiate: Floats
    to_piece: Floats


@functools.cache
def _window_maps() -> _WindowMaps:
    """For a window twice as wide as a piece: rounding errors in a derivative are far smaller in its middle."""
    points = chebyshev.chebpts1(_WINDOW_DEGREE + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(points, _WINDOW_DEGREE))
    to_slopes: np.ndarray = chebyshev.chebvander(points, _WINDOW_DEGREE - 1) @ chebyshev.chebder(to_series)
    to_piece = chebyshev.chebvander(chebyshev.chebpts1(_DEGREE + 1) / 2, _WINDOW_DEGREE) @ to_series
    return _WindowMaps(points, to_slopes.T, to_piece.T)


class ScaledValues(NamedTuple):
    """g = exp(log_scale) × scaled_g at the Chebyshev points x = ln r. Both arrays have the axes (piece, point)."""

    x: Floats
    scaled_g: Floats
    log_scale: float


@dataclass(frozen=True)
class Inversion:
    """g for a target's density and potential, against the x = ln r at which Φ = E + κL²/2.

    With n = ⌈α⌉ and p = n - α - 1, Dᵅρ̃(Φ) = ∫ Dⁿρ̃(Φ') (Φ' - Φ)ᵖ dΦ' / Γ(p + 1), plus a term from the grid's end.
    To avoid overflow, ρ̃ and Φ are in units of ρ̃ and v_circ² in the middle of the valid range.
    """

    target: SphereTarget
    beta: float
    kappa: float

    @functools.cached_property
    def knots(self) -> Floats:
        return self.target.grid

    @property
    def _order(self) -> int:
        """n."""
        return math.ceil(1.5 - self.beta - _ORDER_SLACK)

    @property
    def _power(self) -> float:
        """p, which is -1 if α is a whole number."""
        return self._order - 2.5 + self.beta

    @property
    def _middle(self) -> Floats:
        return np.array(np.mean(self.target.valid_range))

    @functools.cached_property
    def _log_density_unit(self) -> float:
        return float(self._log_augmented_density(self._middle))

    @functools.cached_property
    def _energy_unit(self) -> float:
        return float(self.target.potential.v_circ_squared(self._middle))

    def _log_augmented_density(self, x: Floats) -> Floats:
        """ln ρ̃."""
        log_stretch = np.log1p(self.kappa * np.exp(2 * x))
        return self.target.log_density(x) + 2 * self.beta * x + (1 - self.beta) * log_stretch

    @functools.cached_property
    def _factors(self) -> list[Piecewise]:
        """u_k for k up to n, where Dᵏρ̃ = ρ̃ u_k / (dΦ/dx)ᵏ. They stay moderate while ρ̃ spans decades."""
        window = _window_maps()
        widths = np.diff(self.knots)[:, None]

        def slope_of(values: Floats) -> Floats:
            return (values - values[:, :1]) @ window.differentiate / widths

        # Axes: (piece, point of its window).
        x = self.knots[:-1, None] + widths * (0.5 + window.points)
        kappa_r_squared = self.kappa * np.exp(2 * x)
        stretch_slope = 2 * (1 - self.beta) * kappa_r_squared / (1 + kappa_r_squared)
        density_slope = self.target.slope(x) + 2 * self.beta + stretch_slope
        v_circ_squared_slope = slope_of(np.log(self.target.potential.v_circ_squared(x)))
        factors = [np.ones_like(x)]
        for k in range(self._order):
            u = factors[-1]
            factors.append(-(slope_of(u) + (density_slope - k * v_circ_squared_slope) * u))
        return [from_values(self.knots, u @ window.to_piece) for u in factors]

    def _derivative(self, k: int, x: Floats) -> Floats:
        """Dᵏρ̃."""
        log_density = self._log_augmented_density(x) - self._log_density_unit
        v_circ_squared = self.target.potential.v_circ_squared(x) / self._energy_unit
        return np.exp(log_density - k * np.log(v_circ_squared)) * self._factors[k](x)

    def _source(self, x: Floats) -> Floats:
        """Dⁿρ̃ dΦ/dx."""
        return self._derivative(self._order, x) * self.target.potential.v_circ_squared(x) / self._energy_unit

    def _near_integral(self, x: Floats) -> Floats:
        """The integral from each x to the end of the next piece, whose singularity Gauss-Jacobi nodes take."""
        potential = self.target.potential
        nodes, weights = gauss_jacobi(_NEAR_NODES, self._power)
        pieces = len(x)
        ends = self.knots[np.minimum(np.arange(pieces) + 2, pieces)]
        # Axes: (piece, point, node).
        start = x[..., None]
        lengths = ends[:, None, None] - start
        steps = lengths * nodes
        near = start + steps
        mean_slope = np.where(steps > _SHORT_STEP, potential.rise(start, near) / steps, 0.0)
        mean_slope = np.where(mean_slope > 0, mean_slope, potential.v_circ_squared((near + start) / 2))
        return (self._source(near) * (mean_slope * lengths / self._energy_unit) ** self._power * lengths) @ weights

    def _far_integral(self, x: Floats) -> Floats:
        """The integral over all later pieces, on Gauss nodes that every x shares."""
        far, weights = composite_gauss(self.knots, _FAR_NODES)
        sources = self._source(far) * weights
        base, rest = self.target.potential.parts(x)
        far_base, far_rest = self.target.potential.parts(far)
        total = np.zeros_like(x)
        for piece in range(len(x) - 2):
            later = slice(_FAR_NODES * (piece + 2), None)
            # Both are counted from the piece's first base, which keeps the digits of their difference.
            far_potential = (far_base[later] - base[piece, 0]) + far_rest[later]
            own_potential = base[piece] - base[piece, 0] + rest[piece]
            rise = far_potential - own_potential[:, None]
            total[piece] = (rise / self._energy_unit) ** self._power @ sources[later]
        return total

    def _end_term(self, x: Floats) -> Floats:
        """Dⁿ⁻¹ρ̃ (Φ' - Φ)ᵖ at the grid's end."""
        end = self.knots[-1:]
        rise = np.maximum(self.target.potential.rise(x, end), TINY)
        return self._derivative(self._order - 1, end) * (rise / self._energy_unit) ** self._power

    @functools.cached_property
    def values(self) -> ScaledValues:
        """g at the Chebyshev points of each piece."""
        log_scale = self._log_density_unit - (1.5 - self.beta) * math.log(self._energy_unit)
        log_scale -= 1.5 * math.log(2 * math.pi) - self.beta * math.log(2) + math.lgamma(1 - self.beta)
        x = chebyshev_points(self.knots, _DEGREE)
        if self._power < -1 + _POWER_SLACK:
            return ScaledValues(x, self._derivative(self._order, x), log_scale)
        integral = self._near_integral(x) + self._far_integral(x) + self._end_term(x)
        return ScaledValues(x, integral, log_scale - math.lgamma(self._power + 1))

    def log_g(self) -> Piecewise | None:
        """ln g on the unbroken run of positive, smooth pieces that covers the valid range; None if there is none.

        Deep in a core, and at the grid's end, rounding swamps the derivatives and ends the run.
        """
        with np.errstate(all="ignore"):
            table = from_values(self.knots, np.log(self.values.scaled_g) + self.values.log_scale)
        first, last = np.searchsorted(self.knots, self.target.valid_range) - 1
        if not np.isfinite(table.coefficients[first : last + 1]).all():
            return None

        # The divisor turns the coefficients of the last powers into about those of Chebyshev polynomials.
        roughness = np.abs(table.coefficients[:, -2:]).sum(axis=1) / 2 ** (_DEGREE - 2)
        is_near_end = self.target.arc_length(self.knots[1:]) > self.target.total_arc_length - _END_MARGIN
        unusable = np.flatnonzero(~(roughness < _ROUGHNESS) | is_near_end)
        start = max(unusable[unusable < first], default=-1) + 1
        stop = min(unusable[unusable > last], default=len(roughness))
        return Piecewise(self.knots[start : stop + 1], table.coefficients[start:stop])

    def negative_radii(self) -> Floats:
        """The radii at whose potential g is negative."""
        with np.errstate(all="ignore"):
            values = self.values
        return np.exp(values.x[values.scaled_g < 0])
