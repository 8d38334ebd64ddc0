"""What a tracer's DF should reproduce: its density, its β(r), and the dispersion that the Jeans equation then fixes."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.density.profile import Profile
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, approximate
from hpcfem.potential.radial import RadialPotential

# Accuracy is promised between the radii that enclose these fractions of the mass.
VALID_MASS = (1e-4, 0.99)
# The grid runs this many e-folds past those radii, unless the mass per e-fold first falls by e^-_DEEPEST_FALL.
_INNER_REACH, _OUTER_REACH, _DEEPEST_FALL = 14.0, 24.0, 150.0
# A step of one in arc length is an e-fold in radius, or this many e-folds in density.
_DENSITY_EFOLDS = 5.0


@dataclass(frozen=True)
class SphereTarget:
    """Radii are given as x = ln r wherever a name does not say otherwise. `anisotropy` is None when β is free."""

    profile: Profile
    potential: RadialPotential
    anisotropy: Function | None
    observables: tuple = ()

    @functools.cached_property
    def valid_range(self) -> tuple[float, float]:
        inner, outer = np.log(self.profile.radius_enclosing(VALID_MASS))
        if (
            inner - _INNER_REACH < self.potential.v_circ_squared.knots[0]
            or outer + _OUTER_REACH > self.potential.v_circ_squared.knots[-1]
        ):
            raise InputError(
                "the tracer's mass is spread over too many decades of radius. "
                "Keep its inner slope below 2.8, and its outer slope above 3.15 or give it a cutoff_radius."
            )
        return float(inner), float(outer)

    @property
    def edge(self) -> float:
        return math.log(self.profile.edge_radius)

    def log_density(self, x: ArrayLike) -> Floats:
        return self.profile.log_density(np.exp(x))

    def slope(self, x: ArrayLike) -> Floats:
        return self.profile.slope(np.exp(x))

    def beta(self, x: ArrayLike) -> Floats:
        """The requested β, or 0 where it is free."""
        return np.zeros(np.shape(x)) if self.anisotropy is None else self.anisotropy(np.exp(x))

    @functools.cached_property
    def constant_beta(self) -> float | None:
        values = self.beta(self._arc[0])
        return float(values[0]) if np.ptp(values) == 0 else None

    def arc_length(self, x: ArrayLike) -> Floats:
        """A coordinate that follows ln r, and stretches where the density plunges towards a cutoff or an edge."""
        return np.interp(np.asarray(x), *self._arc)

    def at_arc_length(self, length: ArrayLike) -> Floats:
        return np.interp(np.asarray(length), *self._arc[::-1])

    @property
    def total_arc_length(self) -> float:
        return float(self._arc[1][-1])

    @functools.cached_property
    def _arc(self) -> tuple[Floats, Floats]:
        inner, outer = self.valid_range
        x = np.arange(inner - _INNER_REACH, min(outer + _OUTER_REACH, self.edge - 0.5), 0.02)
        if math.isfinite(self.edge) and self.edge < outer + _OUTER_REACH:
            x = np.concatenate((x, self.edge - 0.49 * np.exp(-np.arange(0, 19, 0.04))))
        log_density = self.log_density(x)
        per_efold = log_density + 3 * x
        kept = (x < outer) | (per_efold > per_efold.max() - _DEEPEST_FALL)
        x, log_density = x[kept], log_density[kept]
        steps = np.hypot(np.diff(x), np.diff(log_density) / _DENSITY_EFOLDS)
        if math.isfinite(self.edge):
            steps = np.maximum(steps, -0.7 * np.diff(np.log(self.edge - x)))
        return x, np.concatenate(([0.0], np.cumsum(steps)))

    @functools.cached_property
    def grid(self) -> Floats:
        """Knots between which the density, the force and β are each close to a polynomial."""
        length = self.total_arc_length
        knots = self.at_arc_length(np.linspace(0, length, math.ceil(length / 0.5) + 1))
        for function in (self.slope, self.beta):
            knots = approximate(
                function, knots, relative=1e-5 if math.isfinite(self.edge) else 1e-9, absolute=1e-9, halvings=3
            ).knots
        return knots

    def dispersion_squared(self, x: ArrayLike) -> Floats:
        """σ_r² from the Jeans equation."""
        x = np.minimum(x, self.grid[-1])
        following = np.clip(np.searchsorted(self.grid, x), 1, len(self.grid) - 1)
        gained, carried = self._jeans_step(x, self.grid[following])
        return gained + carried * self._dispersion_at_knots[following]

    @functools.cached_property
    def _twice_beta_integral(self) -> Piecewise:
        return approximate(lambda x: 2 * self.beta(x), self.grid, absolute=1e-11, halvings=4).integral()

    def log_pressure_weight(self, x: ArrayLike) -> Floats:
        """ln of ρ exp(2∫β dx). The Jeans equation says that this times σ_r² falls by this times dΦ."""
        return self.log_density(x) + self._twice_beta_integral(x)

    def _jeans_step(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """The two terms of σ_r²(start) = gained + carried × σ_r²(end)."""
        x, weights = composite_gauss(np.stack((start, end), axis=-1), 10)
        here = self.log_pressure_weight(start)
        integrand = np.exp(self.log_pressure_weight(x) - here[..., None]) * self.potential.v_circ_squared(x)
        return (integrand * weights).sum(axis=-1), np.exp(self.log_pressure_weight(end) - here)

    @functools.cached_property
    def _dispersion_at_knots(self) -> Floats:
        gained, carried = self._jeans_step(self.grid[:-1], self.grid[1:])
        ends = self.grid[-2:]
        decay = (
            -np.diff(self.log_pressure_weight(ends) + np.log(self.potential.v_circ_squared(ends)))[0] / np.diff(ends)[0]
        )
        values = np.empty(len(self.grid))
        values[-1] = min(1 / max(decay, 1e-3), self.edge - ends[1]) * self.potential.v_circ_squared(ends[1])
        for k in range(len(gained) - 1, -1, -1):
            values[k] = gained[k] + carried[k] * values[k + 1]
        return values
