"""What a flattened tracer's DF should reproduce, in units where its size, mass and speeds are near 1."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcfem.density.body import unit_vectors
from hpcfem.elements.splines import spline_space
from hpcfem.geometry.flattened.cells import Coordinates
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, interpolate
from hpcfem.potential.radial import RadialPotential
from hpcfem.units import Units

# Accuracy is promised between the surfaces that enclose these fractions of the mass.
VALID_MASS = (1e-3, 0.95)
LONG_AXIS = np.array([1.0, 0, 0])


class Scales(NamedTuple):
    length: float
    speed: float
    mass: float


class EnergyPrior(NamedTuple):
    """ln f₀ against the ln x at which the potential on the long axis equals the energy."""

    axis: RadialPotential
    log_value: Piecewise

    def __call__(self, energy: Floats) -> Floats:
        return np.exp(self.log_value(self.axis.inverse(energy)))


@dataclass(frozen=True)
class FlattenedTarget:
    """`potential` takes points, and `axis` is its table along x. `symmetry` is the model's."""

    tracer: Any
    scales: Scales
    potential: Any
    axis: RadialPotential
    coordinates: Coordinates
    symmetry: str
    units: Units | None

    def density(self, points: Floats) -> Floats:
        length, _, mass = self.scales
        return self.tracer.profile.density_at(points * length) * (length**3 / mass)

    def surface(self, fraction: float, directions: Floats = LONG_AXIS) -> Floats:
        return self.tracer.profile.surface(fraction, directions) / self.scales.length

    @functools.cached_property
    def valid_range(self) -> tuple[float, float]:
        """On the long axis."""
        return float(self.surface(VALID_MASS[0])), float(self.surface(VALID_MASS[1]))

    def distance_outside(self, points: Floats) -> Floats:
        """By how many e-folds of radius each point lies outside the promised region."""
        r = np.maximum(np.linalg.norm(points, axis=-1), 1e-30)
        directions = np.where(r[:, None] > 1e-30, points / r[:, None], LONG_AXIS)
        inner, outer = (self.surface(fraction, directions) for fraction in VALID_MASS)
        return np.log(np.maximum(np.maximum(inner / r, r / outer), 1))

    def judging_points(self, count: int) -> Floats:
        """Quasi-random points of the promised region, even in ln r.

        Some lie on the planes, axes and bounding surfaces.
        """
        steps = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])  # Roberts's sequence.
        along, azimuth, height = np.clip(1.16 * ((0.5 + np.arange(count)[:, None] * steps) % 1) - 0.08, 0, 1).T
        directions = unit_vectors(azimuth * np.pi / 2, height * np.pi / 2) * np.array(
            [self.surface(0.5, axis) for axis in np.eye(3)]
        )
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        inner, outer = (self.surface(fraction, directions) for fraction in VALID_MASS)
        points = (inner * (outer / inner) ** along)[:, None] * directions
        return points[np.argsort(np.linalg.norm(points, axis=1))]

    def _pressure(self, x: Floats) -> Floats:
        steps, weights = composite_gauss(np.append(0, np.geomspace(0.003, 25, 16)), 4)
        along = x[..., None] + steps
        return (self.density(np.exp(along)[..., None] * LONG_AXIS) * self.axis.v_circ_squared(along)) @ weights

    @functools.cached_property
    def _tables(self) -> tuple[Piecewise, Piecewise]:
        """ln σ² from the isotropic Jeans equation along the long axis, and ln(ρ/σ³), both smoothed."""
        space = spline_space(np.arange(math.log(self.valid_range[0]) - 9, math.log(self.valid_range[1]) + 14, 0.2), 3)
        density, pressure = self.density(np.exp(space.centres)[:, None] * LONG_AXIS), self._pressure(space.centres)
        filled = pressure > 1e-80
        log_variance = np.interp(space.centres, space.centres[filled], np.log(pressure[filled] / density[filled]))
        log_value = np.log(np.maximum(density, 1e-80)) - 1.5 * (log_variance + math.log(2 * math.pi))
        # Past an edge the prior falls steeply but stays smooth, so that orbits near the edge are still on offer.
        for k in np.flatnonzero(~filled):
            log_value[k] = log_value[k - 1] - 8

        def smoothed(values: Floats) -> Piecewise:
            return interpolate(lambda x: (space.design(x) @ values).reshape(x.shape), space.edges, 3)

        return smoothed(log_variance), smoothed(np.maximum(log_value, -300))

    def variance(self, points: Floats) -> Floats:
        """A rough σ², for scaling constraints."""
        return np.exp(self._tables[0](self.axis.inverse(self.potential(points))))

    @property
    def prior(self) -> EnergyPrior:
        return EnergyPrior(self.axis, self._tables[1])
