"""What a sphere's DF should reproduce: its density, its β(r), and the dispersion that the Jeans equation then fixes."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.constraints.context import Motions, Scales, Target
from hpcfem.density.profile import Profile
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, approximate
from hpcfem.potential.base import LONG_AXIS, Potential
from hpcfem.potential.radial import RadialPotential
from hpcfem.request.controls import FREE, anisotropy, squared_ratio
from hpcfem.request.problem import Problem
from hpcfem.request.radial_functions import RadialInput
from hpcfem.request.tracer import Tracer

# Accuracy is promised between the radii that enclose these fractions of the mass.
VALID_MASS = (1e-4, 0.99)
# The grid runs this many e-folds past those radii, unless the mass per e-fold first falls by e^-_DEEPEST_FALL.
_INNER_REACH = 14.0
_OUTER_REACH = 24.0
_DEEPEST_FALL = 150.0
# A step of one in arc length is an e-fold in radius, or this many e-folds in density, or in the distance to an edge.
_DENSITY_EFOLDS = 5.0
_ARC_PER_EDGE_EFOLD = 0.7
# Arc length is summed in these steps of ln r; and within half an e-fold of an edge, at these distances from it.
_ARC_STEP = 0.02
_NEAR_EDGE = 0.5
_EDGE_DISTANCES = 0.49 * np.exp(-np.arange(0, 19, 0.04))
# The widest interval of the grid, in arc length.
_GRID_STEP = 0.5


@dataclass(frozen=True)
class SphereTarget(Target):
    """Radii are given as x = ln r wherever a name does not say otherwise."""

    profile: Profile
    potential: RadialPotential
    requested: Motions = field(default_factory=Motions)

    @property
    def scales(self) -> Scales:
        return Scales()

    @property
    def motions(self) -> Motions:
        return self.requested

    @property
    def anisotropy(self) -> Function | None:
        """β against r; None if it is free."""
        return self.requested.beta

    @functools.cached_property
    def valid_range(self) -> tuple[float, float]:
        inner, outer = np.log(self.profile.radius_enclosing(VALID_MASS))
        knots = self.potential.v_circ_squared.knots
        if inner - _INNER_REACH < knots[0] or outer + _OUTER_REACH > knots[-1]:
            raise InputError(
                "the tracer's mass is spread over too many decades of radius. "
                "Keep its inner slope below 2.8, and its outer slope above 3.15 or give it a cutoff_radius."
            )
        return float(inner), float(outer)

    @property
    def edge(self) -> float:
        return math.log(self.profile.edge_radius)

    def density_at(self, points: Floats) -> Floats:
        return self.profile.density(np.linalg.norm(points, axis=1))

    def variance_at(self, points: Floats) -> Floats:
        return self.dispersion_squared(np.log(np.linalg.norm(points, axis=1)))

    def gravity_at(self, points: Floats) -> Floats:
        return self.potential.force(np.linalg.norm(points, axis=1))[:, None] * LONG_AXIS

    def distance_outside(self, points: Floats) -> Floats:
        return self.arc_outside(self.arc_length(np.log(np.linalg.norm(points, axis=1))))

    def arc_outside(self, arcs: Floats) -> Floats:
        """How far each arc length lies outside the valid range."""
        inner, outer = self.arc_length(self.valid_range)
        return np.maximum(np.maximum(inner - arcs, arcs - outer), 0)

    def log_density(self, x: ArrayLike) -> Floats:
        return self.profile.log_density(np.exp(x))

    def slope(self, x: ArrayLike) -> Floats:
        return self.profile.slope(np.exp(x))

    def beta(self, x: ArrayLike) -> Floats:
        """The requested β, or 0 where it is free."""
        return np.zeros(np.shape(x)) if self.anisotropy is None else self.anisotropy(np.exp(x))

    @functools.cached_property
    def constant_beta(self) -> float | None:
        x, _ = self._arc
        values = self.beta(x)
        return float(values[0]) if np.ptp(values) == 0 else None

    @property
    def varying_beta(self) -> Function | None:
        """β against r, if the kernels must integrate it."""
        return self.anisotropy if self.constant_beta is None else None

    def arc_length(self, x: ArrayLike) -> Floats:
        """A coordinate that follows ln r, and stretches where the density plunges towards a cutoff or an edge."""
        log_radii, arcs = self._arc
        return np.interp(np.asarray(x), log_radii, arcs)

    def at_arc_length(self, length: ArrayLike) -> Floats:
        log_radii, arcs = self._arc
        return np.interp(np.asarray(length), arcs, log_radii)

    @property
    def total_arc_length(self) -> float:
        _, arcs = self._arc
        return float(arcs[-1])

    @functools.cached_property
    def _arc(self) -> tuple[Floats, Floats]:
        """Values of x, and the arc length at each."""
        inner, outer = self.valid_range
        x = np.arange(inner - _INNER_REACH, min(outer + _OUTER_REACH, self.edge - _NEAR_EDGE), _ARC_STEP)
        if self.edge < outer + _OUTER_REACH:
            x = np.concatenate((x, self.edge - _EDGE_DISTANCES))
        log_density = self.log_density(x)
        log_mass_per_efold = log_density + 3 * x
        kept = (x < outer) | (log_mass_per_efold > log_mass_per_efold.max() - _DEEPEST_FALL)
        x = x[kept]
        steps = np.hypot(np.diff(x), np.diff(log_density[kept]) / _DENSITY_EFOLDS)
        if math.isfinite(self.edge):
            steps = np.maximum(steps, -_ARC_PER_EDGE_EFOLD * np.diff(np.log(self.edge - x)))
        return x, np.concatenate(([0.0], np.cumsum(steps)))

    @functools.cached_property
    def grid(self) -> Floats:
        """Knots between which the density, the force and β are each close to a polynomial."""
        length = self.total_arc_length
        knots = self.at_arc_length(np.linspace(0, length, math.ceil(length / _GRID_STEP) + 1))
        # Near an edge the slope has few digits.
        relative = 1e-5 if math.isfinite(self.edge) else 1e-9
        for function in (self.slope, self.beta):
            knots = approximate(function, knots, relative=relative, absolute=1e-9, halvings=3).knots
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
        """ln w, where w = ρ exp(2∫β dx). The Jeans equation is d(w σ_r²) = -w dΦ."""
        return self.log_density(x) + self._twice_beta_integral(x)

    def _jeans_step(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """The two terms of σ_r²(start) = gained + carried × σ_r²(end)."""
        x, weights = composite_gauss(np.stack((start, end), axis=-1), 10)
        at_start = self.log_pressure_weight(start)
        integrand = np.exp(self.log_pressure_weight(x) - at_start[..., None]) * self.potential.v_circ_squared(x)
        return (integrand * weights).sum(axis=-1), np.exp(self.log_pressure_weight(end) - at_start)

    @functools.cached_property
    def _dispersion_at_knots(self) -> Floats:
        """Summed inwards from the last knot, past which the integrand is taken to fall as a power of radius."""
        gained, carried = self._jeans_step(self.grid[:-1], self.grid[1:])
        ends = self.grid[-2:]
        log_integrand = self.log_pressure_weight(ends) + np.log(self.potential.v_circ_squared(ends))
        decay = -np.diff(log_integrand)[0] / np.diff(ends)[0]
        values = np.empty(len(self.grid))
        values[-1] = min(1 / max(decay, 1e-3), self.edge - ends[1]) * self.potential.v_circ_squared(ends[1])
        for k in range(len(gained) - 1, -1, -1):
            values[k] = gained[k] + carried[k] * values[k + 1]
        return values


def radial_table(potential: Potential) -> RadialPotential:
    """The table of a spherical potential, or of the plane of a disc."""
    assert potential.tables.radial is not None
    return potential.tables.radial


def sphere_target(problem: Problem, tracer: Tracer, profile: Profile, tangential_axes: int = 2) -> SphereTarget:
    """The target for a tracer whose stars move along this many axes across the radius: 2, or 1 in a disc.

    Unless the tracer says otherwise, each of those axes has the dispersion of the radial one.
    """
    ratio = squared_ratio(tracer, problem.units)
    beta: RadialInput = FREE if tracer.observables else 1 - tangential_axes / 2
    if tracer.beta is not None:
        beta = tracer.beta
    elif ratio is not None:
        beta = lambda r: 1 - ratio(r) * tangential_axes / 2  # noqa: E731
    inner, outer = profile.radius_enclosing(VALID_MASS)
    motions = Motions(anisotropy(beta, (inner, outer), problem.units), observables=tuple(tracer.observables))
    target = SphereTarget(profile, radial_table(problem.potential), motions)
    _ = target.grid  # Any fault in the profile or in β shows here.
    return target
