"""What a flattened tracer's DF should reproduce, in units where its size, mass and speeds are near 1."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from hpcfem.constraints.context import Motions, Scales, Target
from hpcfem.density.body import unit_vectors
from hpcfem.density.symmetry import Symmetry
from hpcfem.elements.splines import spline_space
from hpcfem.geometry.flattened.cells import Coordinates
from hpcfem.geometry.flattened.confocal import Confocal
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, interpolate
from hpcfem.potential.base import LONG_AXIS, KernelTables, ScaledPotential
from hpcfem.potential.radial import RadialPotential
from hpcfem.request.controls import anisotropy, squared_ratio, streaming_speed
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer
from hpcfem.units import Units

# The steps of Roberts's quasi-random sequence in three dimensions. This share of each end is moved onto the boundary.
_ROBERTS_STEPS = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])
_ON_BOUNDARY = 0.08
# The prior is tabulated from and to these e-folds past the valid range, in these steps.
_PRIOR_INNER_REACH, _PRIOR_OUTER_REACH, _PRIOR_STEP = 9, 14, 0.2
# Past an edge the prior falls by this many e-folds a step, down to a floor, so that orbits near the edge stay on offer.
_FALL_PAST_EDGE, _LOG_FLOOR = 8, -300
_EMPTY = 1e-80


class EnergyPrior(NamedTuple):
    """ln f₀ against the ln x at which the potential on the long axis equals the energy."""

    axis: RadialPotential
    log_value: Piecewise

    def __call__(self, energy: Floats) -> Floats:
        return np.exp(self.log_value(self.axis.inverse(energy)))


class _AxisJeans(NamedTuple):
    """From the isotropic Jeans equation along the long axis: ln σ², and ln of the Maxwellian's peak, ρ/(2πσ²)^(3/2)."""

    log_variance: Piecewise
    log_peak: Piecewise


def coordinates_of(tables: KernelTables) -> Coordinates:
    """The coordinates of the cells that suit a potential."""
    return Polar() if tables.staeckel is None else Confocal(tables.staeckel.gap, tables.staeckel.span)


def scaled_potential(tables: KernelTables) -> ScaledPotential:
    assert tables.spatial is not None
    return tables.spatial


def model_symmetry(problem: Problem) -> Symmetry:
    """The symmetry that a flattened model is built with. Only confocal cells make use of a prolate one."""
    if problem.symmetry.about_z:
        return Symmetry.OBLATE
    return Symmetry.TRIAXIAL if problem.potential.tables.staeckel is None else problem.symmetry


@dataclass(frozen=True)
class FlattenedTarget(Target):
    # Accuracy is promised between the surfaces that enclose these fractions of the mass.
    valid_mass: ClassVar[tuple[float, float]] = (1e-3, 0.95)

    tracer: Tracer
    tables: KernelTables
    symmetry: Symmetry
    units: Units | None = None

    @classmethod
    def of(cls, problem: Problem, tracer: Tracer) -> Self:
        return cls(tracer, problem.potential.tables, model_symmetry(problem), problem.units)

    @functools.cached_property
    def scales(self) -> Scales:
        return Scales(self.tables.length, self.tables.speed, self.tracer.body.total_mass)

    @functools.cached_property
    def motions(self) -> Motions:
        inner, outer = self.scales.length * np.array(self.valid_range)
        return Motions(
            anisotropy(self.tracer.beta, (inner, outer), self.units),
            squared_ratio(self.tracer, self.units),
            streaming_speed(self.tracer, self.units),
            self.tracer.observables,
        )

    @property
    def potential(self) -> ScaledPotential:
        return scaled_potential(self.tables)

    @property
    def coordinates(self) -> Coordinates:
        return coordinates_of(self.tables)

    def density_at(self, points: Floats) -> Floats:
        length, _, mass = self.scales
        return self.tracer.body.density_at(points * length) * (length**3 / mass)

    def variance_at(self, points: Floats) -> Floats:
        return np.exp(self._axis_jeans.log_variance(self.tables.axis.inverse(self.potential(points))))

    def gravity_at(self, points: Floats) -> Floats:
        return self.potential.gradient(points)

    def surface(self, fraction: float, directions: Floats = LONG_AXIS) -> Floats:
        """The distance, along each unit vector, to the surface that encloses a fraction of the mass."""
        return self.tracer.body.surface(fraction, directions) / self.scales.length

    @functools.cached_property
    def valid_range(self) -> tuple[float, float]:
        """On the long axis."""
        inner, outer = (float(self.surface(fraction)) for fraction in self.valid_mass)
        return inner, outer

    def distance_outside(self, points: Floats) -> Floats:
        r = np.maximum(np.linalg.norm(points, axis=-1), 1e-30)
        directions = np.where(r[:, None] > 1e-30, points / r[:, None], LONG_AXIS)
        inner, outer = (self.surface(fraction, directions) for fraction in self.valid_mass)
        return np.log(np.maximum(np.maximum(inner / r, r / outer), 1))

    def fresh_points(self, count: int) -> Floats:
        """Quasi-random points of the valid range, even in ln r. Some lie on the planes, axes and bounding surfaces."""
        uniforms = (0.5 + np.arange(count)[:, None] * _ROBERTS_STEPS) % 1
        outward, azimuth, latitude = np.clip((1 + 2 * _ON_BOUNDARY) * uniforms - _ON_BOUNDARY, 0, 1).T
        half_mass_axes = np.array([self.surface(0.5, axis) for axis in np.eye(3)])
        directions = unit_vectors(azimuth * np.pi / 2, latitude * np.pi / 2) * half_mass_axes
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        inner, outer = (self.surface(fraction, directions) for fraction in self.valid_mass)
        points = (inner * (outer / inner) ** outward)[:, None] * directions
        return points[np.argsort(np.linalg.norm(points, axis=1))]

    def _axis_pressure(self, log_x: Floats) -> Floats:
        """∫ ρ dΦ outwards along the long axis."""
        steps, weights = composite_gauss(np.append(0, np.geomspace(0.003, 25, 16)), 4)
        beyond = log_x[..., None] + steps
        return (
            self.density_at(np.exp(beyond)[..., None] * LONG_AXIS) * self.tables.axis.v_circ_squared(beyond)
        ) @ weights

    @functools.cached_property
    def _axis_jeans(self) -> _AxisJeans:
        inner, outer = self.valid_range
        edges = np.arange(math.log(inner) - _PRIOR_INNER_REACH, math.log(outer) + _PRIOR_OUTER_REACH, _PRIOR_STEP)
        space = spline_space(edges, 3)
        log_x = space.centres
        density = self.density_at(np.exp(log_x)[:, None] * LONG_AXIS)
        pressure = self._axis_pressure(log_x)
        filled = pressure > _EMPTY
        log_variance = np.interp(log_x, log_x[filled], np.log(pressure[filled] / density[filled]))
        log_peak = np.log(np.maximum(density, _EMPTY)) - 1.5 * (log_variance + math.log(2 * math.pi))
        for k in np.flatnonzero(~filled):
            log_peak[k] = log_peak[k - 1] - _FALL_PAST_EDGE

        def smoothed(values: Floats) -> Piecewise:
            """Samples taken as B-spline coefficients give a smooth curve."""
            return interpolate(lambda x: (space.design(x) @ values).reshape(x.shape), space.edges, 3)

        return _AxisJeans(smoothed(log_variance), smoothed(np.maximum(log_peak, _LOG_FLOOR)))

    @functools.cached_property
    def prior(self) -> EnergyPrior:
        return EnergyPrior(self.tables.axis, self._axis_jeans.log_peak)
