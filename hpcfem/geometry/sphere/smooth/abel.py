"""The DF of the family L^(-2β₀) g(E + κL²/2), whose anisotropy is (β₀ + κr²) / (1 + κr²).

With ρ̃ = ρ r^(2β₀) (1 + κr²)^(1 - β₀), α = 3/2 - β₀ and D = -d/dΦ, g is the fractional derivative Dᵅρ̃ over
(2π)^(3/2) 2^(-β₀) Γ(1 - β₀). For β₀ = κ = 0 that is Eddington's formula.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss, gauss_jacobi
from hpcfem.numerics.piecewise import Piecewise, chebyshev_points, from_values

LEAST_BETA = -5.5
_DEGREE, _WINDOW_DEGREE = 11, 17


@functools.cache
def _window_maps() -> tuple[Floats, np.ndarray, Floats]:
    """Points on a window twice as wide as a piece, and the matrices that differentiate there and return to the piece.

    Rounding errors in a derivative are far smaller in the middle of a window than at its ends.
    """
    points = chebyshev.chebpts1(_WINDOW_DEGREE + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(points, _WINDOW_DEGREE))
    slopes = chebyshev.chebvander(points, _WINDOW_DEGREE - 1) @ chebyshev.chebder(to_series)
    inner = chebyshev.chebvander(chebyshev.chebpts1(_DEGREE + 1) / 2, _WINDOW_DEGREE) @ to_series
    return points, slopes.T, inner.T


@dataclass(frozen=True)
class Inversion:
    target: SphereTarget
    beta: float
    kappa: float

    @functools.cached_property
    def knots(self) -> Floats:
        return self.target.grid

    @property
    def _order(self) -> int:
        return math.ceil(1.5 - self.beta - 1e-12)

    def _log_augmented(self, x: Floats) -> Floats:
        stretch = np.log1p(self.kappa * np.exp(2 * x))
        return self.target.log_density(x) + 2 * self.beta * x + (1 - self.beta) * stretch

    @functools.cached_property
    def _factors(self) -> list[Piecewise]:
        """u_k for k up to the order, where Dᵏρ̃ = ρ̃ u_k / (dΦ/dx)ᵏ. They stay moderate while ρ̃ spans decades."""
        points, differentiate, to_piece = _window_maps()
        widths = np.diff(self.knots)[:, None]
        x = self.knots[:-1, None] + widths * (0.5 + points)
        outer = self.kappa * np.exp(2 * x)
        slope = self.target.slope(x) + 2 * self.beta + 2 * (1 - self.beta) * outer / (1 + outer)
        log_pull = np.log(self.target.potential.v_circ_squared(x))
        pull_slope = (log_pull - log_pull[:, :1]) @ differentiate / widths
        factors = [np.ones_like(x)]
        for k in range(self._order):
            u = factors[-1]
            factors.append(-((u - u[:, :1]) @ differentiate / widths + (slope - k * pull_slope) * u))
        return [from_values(self.knots, u @ to_piece) for u in factors]

    def _derivative(self, k: int, x: Floats, log_scale: float, pull_scale: float) -> Floats:
        relative_pull = self.target.potential.v_circ_squared(x) / pull_scale
        return np.exp(self._log_augmented(x) - log_scale - k * np.log(relative_pull)) * self._factors[k](x)

    @functools.cached_property
    def values(self) -> tuple[Floats, Floats, float]:
        """Chebyshev points on each piece, g there over a constant, and ln of that constant."""
        potential, order, power = self.target.potential, self._order, self._order - 2.5 + self.beta
        middle = np.array(np.mean(self.target.valid_range))
        log_scale, pull_scale = float(self._log_augmented(middle)), float(potential.v_circ_squared(middle))
        derivative = functools.partial(self._derivative, log_scale=log_scale, pull_scale=pull_scale)
        log_constant = log_scale - (1.5 - self.beta) * math.log(pull_scale)
        log_constant -= 1.5 * math.log(2 * math.pi) - self.beta * math.log(2) + math.lgamma(1 - self.beta)
        x = chebyshev_points(self.knots, _DEGREE)
        if power < -1 + 1e-9:
            return x, derivative(order, x), log_constant

        def source(points: Floats) -> Floats:
            return derivative(order, points) * potential.v_circ_squared(points) / pull_scale

        # Gauss-Jacobi nodes take the singularity as far as the end of the next piece; all points share the later nodes.
        pieces = np.arange(len(x))
        spans = (self.knots[np.minimum(pieces + 2, len(x)), None] - x)[..., None]
        nodes, weights = gauss_jacobi(12, power)
        near = x[..., None] + spans * nodes
        mean_pull = np.where(spans * nodes > 1e-5, potential.rise(x[..., None], near) / (spans * nodes), 0.0)
        mean_pull = np.where(mean_pull > 0, mean_pull, potential.v_circ_squared((near + x[..., None]) / 2))
        total = (source(near) * (mean_pull * spans / pull_scale) ** power * spans) @ weights
        far, far_weights = composite_gauss(self.knots, 8)
        (base, rest), (far_base, far_rest) = potential.parts(x), potential.parts(far)
        masses = source(far) * far_weights
        for piece in pieces[:-2]:
            later = slice(8 * (piece + 2), None)
            rise = (
                (far_base[later] - base[piece, 0])
                + far_rest[later]
                - (base[piece] - base[piece, 0] + rest[piece])[:, None]
            )
            total[piece] += (rise / pull_scale) ** power @ masses[later]
        end = self.knots[-1:]
        total += derivative(order - 1, end) * (np.maximum(potential.rise(x, end), 1e-300) / pull_scale) ** power
        return x, total, log_constant - math.lgamma(power + 1)

    def log_g(self) -> Piecewise | None:
        """ln g on the unbroken run of positive, smooth pieces that covers the promised radii; None if there is none.

        Deep in a core, and at the grid's end, rounding swamps the derivatives and ends the run.
        """
        with np.errstate(all="ignore"):
            _, values, log_constant = self.values
            table = from_values(self.knots, np.log(values) + log_constant)
        rough = ~(np.abs(table.coefficients[:, -2:]).sum(axis=1) / 2 ** (_DEGREE - 2) < 1e-4)
        # A cut-off integral is wrong near its end.
        rough |= self.target.arc_length(self.knots[1:]) > self.target.total_arc_length - 3
        first, last = np.searchsorted(self.knots, self.target.valid_range) - 1
        if not np.isfinite(table.coefficients[first : last + 1]).all():
            return None
        start = max(np.flatnonzero(rough[:first]), default=-1) + 1
        stop = last + 1 + min(np.flatnonzero(rough[last + 1 :]), default=len(rough) - last - 1)
        return Piecewise(self.knots[start : stop + 1], table.coefficients[start:stop])

    def negative_radii(self) -> Floats:
        """The radii at whose potential g is negative."""
        with np.errstate(all="ignore"):
            x, values, _ = self.values
        return np.exp(x[values < 0])
