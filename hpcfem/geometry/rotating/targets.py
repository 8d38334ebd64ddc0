"""What a bar, a spheroid or a disc should reproduce in a figure that turns, and the priors that guide their DFs."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from hpcfem.constraints.context import Motions
from hpcfem.density.body import unit_vectors
from hpcfem.geometry.flattened.ellipsoidal import Ellipsoidal
from hpcfem.geometry.flattened.target import EnergyPrior, FlattenedTarget
from hpcfem.geometry.orbit_library.smooth.target import HotBodyTarget
from hpcfem.geometry.rotating.labelling import TurningBody, TurningDisc
from hpcfem.geometry.thick_disc.target import DiscTarget
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.piecewise import interpolate
from hpcfem.potential.base import LONG_AXIS
from hpcfem.potential.resonances import resonances
from hpcfem.request.controls import net_spin
from hpcfem.request.tracer import Tracer

_MIDDLE_AXIS = np.array([0.0, 1.0, 0.0])
# A radius that is 0 for every purpose, and can still be divided by.
_AT_CENTRE = 1e-9
# A bar's orbits may go this factor past the ellipsoid that holds all but this share of its mass.
_SLACK, _MASS_BEYOND = 1.04, 1e-5
_DIRECTIONS = unit_vectors(np.linspace(0, np.pi / 2, 7)[:, None], np.linspace(0, np.pi / 2, 7)).reshape(-1, 3)
# A bar's prior is found at this many radii, from this share of the valid range's start. Its knots are this far apart.
_RADII, _INNERMOST, _KNOT_SPACING = 4000, 1e-3, 0.04
# It follows the density out to the surface of this share of the mass. It then falls at this rate for these e-folds.
_FOLLOWED_MASS, _FALL_RATE, _FALL_EFOLDS = 0.99999, 12.0, 2.0
# A disc's σ_R is held beyond this multiple of corotation, and so past the outer Lindblad resonance. Further in, the bar
# has the last word.
_HELD_BEYOND = 2.0
# A bar stirs a disc: the prior's σ_R² gains this multiple of the difference in Φ between the bar's two axes.
_STIRRING = 0.7
# A bar may be this many times thicker or thinner than its disc before the prior stops following it.
_MOST_THICKENING = 10.0
# The cells hold the surface of this share of a bar's mass, and its errors count out to that of the second.
_BAR_MASS_HELD, _BAR_MASS_VALID = 0.9999, 0.95


@dataclass(frozen=True)
class TurningTarget(FlattenedTarget):
    @functools.cached_property
    def corotation(self) -> float:
        """Along the bar, where it is the radius of L1.

        It is infinite if the figure is slower than every orbit, and at the centre if it is faster.
        """
        radius = resonances(self.tables).lagrange_long
        if radius is not None:
            return radius / self.scales.length
        is_slower = self.tables.scaled_pattern_speed**2 < self.gravity_at(LONG_AXIS[None])[0, 0]
        return math.inf if is_slower else _AT_CENTRE

    @property
    def place_of_corotation(self) -> str:
        """For a message."""
        if self.corotation == _AT_CENTRE:
            return "lies at the centre, as no orbit is as fast as the figure"
        return f"lies at {self.corotation * self.scales.length:.3g} along it"


@dataclass(frozen=True)
class SpheroidTarget(TurningTarget, HotBodyTarget):
    """A hot body that may reach past corotation. Its prior is a function of an orbit's mean energy."""

    @functools.cached_property
    def turning_labelling(self) -> TurningBody:
        return TurningBody(self.labelling, np.array(self.coordinates.axis_ratios), net_spin(self.tracer))


@dataclass(frozen=True)
class BarTarget(SpheroidTarget):
    """A triaxial body inside corotation. Its prior is a function of E_J, and so turns rigidly."""

    @functools.cached_property
    def coordinates(self) -> Ellipsoidal:
        long, middle, short = self.surface(0.5, np.eye(3))
        return Ellipsoidal(float(middle / long), float(short / long))

    @functools.cached_property
    def reach(self) -> float:
        """The long semi-axis of the ellipsoid that its orbits may not leave."""
        surface = self.surface(1 - _MASS_BEYOND, _DIRECTIONS)[:, None] * _DIRECTIONS
        farthest = np.linalg.norm(surface / (1, *self.coordinates.axis_ratios), axis=1).max()
        return min(_SLACK * float(farthest), self.corotation)

    @functools.cached_property
    def prior(self) -> EnergyPrior:
        """The peak of the Maxwellian that the Jeans equation gives along the bar, against the Φ_eff there."""
        inner, _ = self.valid_range
        radii = np.geomspace(_INNERMOST * inner, self.reach, _RADII)
        points = radii[:, None] * LONG_AXIS
        effective = self.potential(points) - (self.tables.scaled_pattern_speed * radii) ** 2 / 2
        pulls = self.gravity_at(points)[:, 0] - self.tables.scaled_pattern_speed**2 * radii
        density = self.density_at(points)
        pressure = -cumulative_trapezoid((density * np.maximum(pulls, 0))[::-1], radii[::-1], initial=0)[::-1]
        log_radii = self.tables.axis.inverse(effective)
        is_rising = np.append(True, log_radii[1:] > np.maximum.accumulate(log_radii)[:-1])
        last = min(float(self.surface(_FOLLOWED_MASS)), self.reach / _SLACK)
        is_followed = is_rising & (pressure > 0) & (radii < last)
        log_density = np.log(density[is_followed])
        log_peaks = log_density - 1.5 * (np.log(2 * np.pi * pressure[is_followed]) - log_density)

        places = np.append(log_radii[is_followed], log_radii[is_followed][-1] + _FALL_EFOLDS)
        values = np.append(log_peaks, log_peaks[-1] - _FALL_RATE * _FALL_EFOLDS)
        knots = np.linspace(places[0], places[-1], math.ceil((places[-1] - places[0]) / _KNOT_SPACING))
        return EnergyPrior(
            self.tables.axis, interpolate(PchipInterpolator(knots, np.interp(knots, places, values)), knots, 3)
        )


@dataclass(frozen=True)
class BarredDiscTarget(TurningTarget, DiscTarget):
    """The density is the disc's and that of its `bar`, if it has one. The unit of mass stays the disc's."""

    bar: Tracer | None = None

    @functools.cached_property
    def _alone(self) -> DiscTarget:
        return DiscTarget(self.tracer, self.tables, self.symmetry, self.units)

    def bar_density_at(self, points: Floats) -> Floats:
        if self.bar is None:
            return np.zeros(points.shape[:-1])
        length, _, mass = self.scales
        return self.bar.body.density_at(points * length) * (length**3 / mass)

    def density_at(self, points: Floats) -> Floats:
        return super().density_at(points) + self.bar_density_at(points)

    @functools.cached_property
    def extent(self) -> tuple[float, float]:
        radius, height = self._alone.extent
        if self.bar is None:
            return radius, height
        long, _, short = self.bar.body.surface(_BAR_MASS_HELD, np.eye(3)) / self.scales.length
        return max(radius, float(long)), max(height, float(short))

    def distance_outside(self, points: Floats) -> Floats:
        distances = self._alone.distance_outside(points)
        if self.bar is None:
            return distances
        body = self.bar.body
        is_in_bar = body.level(points * self.scales.length) < body.level_enclosing(_BAR_MASS_VALID)
        is_central = self.tracer.body.level(points * self.scales.length) < self.tracer.body.level_enclosing(0.5)
        return np.where(is_in_bar & ~is_central, 0.0, distances)

    @functools.cached_property
    def motions(self) -> Motions:
        motions = self._alone.motions
        _, outer = self.valid_range
        # With no corotation among its stars the bar is slow, and stirs only the inner disc.
        stirred = _HELD_BEYOND * self.corotation if self.corotation < outer else self.half_mass_radius
        return motions._replace(free_radius=max(motions.free_radius, stirred * self.scales.length))

    def sigma_R(self, radius: Floats) -> Floats:
        along, across = (self.potential(radius[..., None] * axis) for axis in (LONG_AXIS, _MIDDLE_AXIS))
        return np.sqrt(super().sigma_R(radius) ** 2 + _STIRRING * np.abs(across - along) + TINY)

    @functools.cached_property
    def turning_labelling(self) -> TurningDisc:
        def log_thickening(log_radius: Floats) -> Floats:
            radius = np.minimum(self._circular_radius(log_radius), self.extent[0])
            column = self.surface_density(radius) / (2 * self.density_at(radius[..., None] * LONG_AXIS) + TINY)
            return np.log(np.clip(column / self.height, 1 / _MOST_THICKENING, _MOST_THICKENING))

        thickening = interpolate(log_thickening, self._energy_knots, 1)
        return TurningDisc(self.labelling, thickening, -1.0 if self.tracer.prograde == 0 else 1.0)
