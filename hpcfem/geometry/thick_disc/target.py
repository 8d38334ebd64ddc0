"""What a cold disc's DF should reproduce, and the epicycle theory that guides its prior and its starts."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.constraints.context import Motions
from hpcfem.geometry.flattened.cylindrical import Cylindrical
from hpcfem.geometry.flattened.target import EnergyPrior, FlattenedTarget
from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.geometry.thick_disc.labelling import ColdDisc
from hpcfem.numerics.arrays import TINY, Floats, Function, flat
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, interpolate
from hpcfem.potential.base import LONG_AXIS
from hpcfem.request.controls import squared_ratio
from hpcfem.request.disc_heat import FREE_SHARE, radial_dispersion

# The mesh ends at the surface beyond which this share of the mass is left.
_MASS_BEYOND = 3e-5
# Tables are polynomials of this degree, with knots this far apart in ln R, from this share of the valid range's start.
_DEGREE, _KNOT_SPACING, _INNERMOST = 5, 0.15, 0.03
# A column is integrated over these panels, in units of the surface of half the mass on the axis.
_COLUMN_PANELS = np.append(0, np.geomspace(0.02, 300, 20))
# The prior's profile in height is tabulated in this many pieces.
_HEIGHT_PIECES = 24
# With neither σ_R nor a ratio, the prior has this σ_z / σ_R, which is about the Galaxy's.
_USUAL_RATIO = 0.6
# The prior's σ_R is at least this share of v_circ. Any colder, errors in the tables of circular orbits would show.
_COLDEST = 3e-3
# Past the valid range, this many e-folds of density count as much as one of radius.
_DENSITY_EFOLDS = 3.0


class Columns(NamedTuple):
    """Against ln R: ln Σ, and the logarithm of the mean σ_z² that the vertical Jeans equation gives."""

    log_surface_density: Piecewise
    log_vertical_variance: Piecewise


def _in_plane(radius: Floats, z: Floats | float = 0.0) -> Floats:
    return np.stack(np.broadcast_arrays(radius, 0.0, z), axis=-1)


@dataclass(frozen=True)
class DiscTarget(FlattenedTarget):
    @property
    def coordinates(self) -> Cylindrical:
        return Cylindrical()

    @functools.cached_property
    def extent(self) -> tuple[float, float]:
        """The greatest R and z of the mesh."""
        radius, _, height = self.surface(1 - _MASS_BEYOND, np.eye(3))
        return float(radius), float(height)

    def distance_outside(self, points: Floats) -> Floats:
        """A disc fades far faster with height than with the distance from its centre."""
        _, outer = self.valid_range
        fading = np.log(self.density_at(outer * LONG_AXIS) / np.maximum(self.density_at(points), TINY))
        by_distance = super().distance_outside(points)
        return np.where(by_distance > 0, np.maximum(by_distance, fading / _DENSITY_EFOLDS), 0.0)

    @functools.cached_property
    def _knots(self) -> Floats:
        inner, _ = self.valid_range
        outer, _ = self.extent
        return np.arange(math.log(_INNERMOST * inner), math.log(outer) + 2 * _KNOT_SPACING, _KNOT_SPACING)

    @functools.cached_property
    def columns(self) -> Columns:
        z, weights = composite_gauss(_COLUMN_PANELS * self.surface(0.5, np.eye(3))[2], 5)

        def mass(log_r: Floats) -> Floats:
            return np.maximum(2 * self.density_at(_in_plane(np.exp(log_r)[..., None], z)) @ weights, TINY)

        def virial(log_r: Floats) -> Floats:
            points = _in_plane(np.exp(log_r)[..., None], z)
            return np.maximum(2 * (self.density_at(points) * z * self.gravity_at(points)[..., 2]) @ weights, TINY)

        return Columns(
            interpolate(lambda log_r: np.log(mass(log_r)), self._knots, _DEGREE),
            interpolate(lambda log_r: np.log(virial(log_r) / mass(log_r)), self._knots, _DEGREE),
        )

    def surface_density(self, radius: Floats) -> Floats:
        return np.exp(self.columns.log_surface_density(np.log(radius)))

    @functools.cached_property
    def half_mass_radius(self) -> float:
        radii = np.exp(self._knots)
        masses = np.cumsum(self.surface_density(radii) * radii**2)
        return float(np.exp(np.interp(masses[-1] / 2, masses, self._knots) + _KNOT_SPACING / 2))

    @functools.cached_property
    def height(self) -> float:
        """Σ / 2ρ in the plane, at the radius that holds half the mass: an exponential disc's scale height."""
        radius = np.array([self.half_mass_radius])
        return float((self.surface_density(radius) / (2 * self.density_at(_in_plane(radius))))[0])

    @functools.cached_property
    def motions(self) -> Motions:
        length, speed, mass = self.scales
        sigma_R = radial_dispersion(
            self.tracer,
            lambda radius: mass / length**2 * self.surface_density(np.maximum(radius / length, TINY)),
            lambda radius: speed / length * self.tables.axis.epicycle_frequency(radius / length),
            (length * self.valid_range[0], length * self.valid_range[1]),
            self.units,
        )
        return super().motions._replace(sigma_R=sigma_R, free_radius=FREE_SHARE * length * self.half_mass_radius)

    def sigma_z(self, radius: Floats) -> Floats:
        return np.exp(self.columns.log_vertical_variance(np.log(radius)) / 2)

    def sigma_R(self, radius: Floats) -> Floats:
        """The requested one, or else an estimate. It keeps its value at the mesh's end beyond that."""
        length, speed, _ = self.scales
        radius = np.minimum(radius, self.extent[0])
        if self.motions.sigma_R is not None:
            return np.hypot(
                self.motions.sigma_R(radius * length) / speed, _COLDEST * self.tables.axis.circular_speed(radius)
            )
        ratio = squared_ratio(self.tracer, self.units)
        return self.sigma_z(radius) / (_USUAL_RATIO if ratio is None else np.sqrt(ratio(radius * length)))

    def variance_at(self, points: Floats) -> Floats:
        return self.sigma_R(np.hypot(points[:, 0], points[:, 1])) ** 2

    def _circular_radius(self, log_radius: Floats) -> Floats:
        """Of the energy that Φ has at exp(log_radius)."""
        log_circular, _ = circular_orbits(self.tables.axis, 0.0, flat(log_radius))
        return np.exp(log_circular).reshape(log_radius.shape)

    @functools.cached_property
    def _energy_knots(self) -> Floats:
        """A circular orbit is at least half as wide as the radius at which Φ has its energy."""
        return self._knots + math.log(2)

    @functools.cached_property
    def prior(self) -> EnergyPrior:
        """The peak of Schwarzschild's distribution, on the circular orbit of each energy."""

        def log_peak(log_radius: Floats) -> Floats:
            radius = self._circular_radius(log_radius)
            axis = self.tables.axis
            sigma_phi = (
                self.sigma_R(radius) * axis.epicycle_frequency(radius) * radius / (2 * axis.circular_speed(radius))
            )
            # The even part of the DF has a peak for each sense of rotation.
            volume = 2 * (2 * math.pi) ** 1.5 * self.sigma_R(radius) * sigma_phi * self.sigma_z(radius)
            return np.log(np.maximum(self.density_at(_in_plane(radius)), TINY) / volume)

        return EnergyPrior(self.tables.axis, interpolate(log_peak, self._energy_knots, _DEGREE))

    @functools.cached_property
    def labelling(self) -> ColdDisc:
        def on_circular_orbits(function: Function) -> Piecewise:
            return interpolate(lambda x: np.log(function(self._circular_radius(x))), self._energy_knots, _DEGREE)

        def log_profile(heights: Floats) -> Floats:
            radius = np.array(self.half_mass_radius)
            densities = self.density_at(_in_plane(radius, heights * self.height)) / self.density_at(_in_plane(radius))
            return np.log(np.maximum(densities, TINY))

        _, top = self.extent
        return ColdDisc(
            on_circular_orbits(self.tables.axis.circular_speed),
            on_circular_orbits(self.sigma_R),
            on_circular_orbits(self.sigma_z),
            interpolate(log_profile, np.linspace(0, 3 * top / self.height, _HEIGHT_PIECES + 1), _DEGREE),
            self.height,
        )
