"""What a cold razor-thin disc's DF should reproduce: Σ(R), and σ_R(R) outside its centre."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.constraints.context import Motions, Scales, Target
from hpcfem.density.disc import TurnedDisc
from hpcfem.errors import InputError
from hpcfem.geometry.sphere.target import SphereTarget, radial_table
from hpcfem.numerics.arrays import Floats, Function, subdivide
from hpcfem.potential.radial import RadialPotential
from hpcfem.request.controls import streaming_speed
from hpcfem.request.disc_heat import FREE_SHARE, radial_dispersion
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

# The least σ_R / v_circ. Stars then have 1 - L/L_circular near 1e-10, of which a double keeps six digits.
COLDEST = 1e-5
# Outside the valid range the ratio levels off at this floor.
_FLOOR = 0.1 * COLDEST
# The request is read this far past the valid range, in arc length. Further out a formula may underflow.
_READ_BEYOND = 1.5
# Circular orbits are tested for stability at this many radii in each interval of the grid.
_STABILITY_PROBES = 8
# The sphere of a disc with σ_φ = σ_R.
_ISOTROPIC = Motions(beta=lambda r: np.full(np.shape(r), 0.5))


def _refuse_unstable_orbits(sphere: SphereTarget) -> None:
    """Only while κ² > 0 has each energy just one circular orbit."""
    x = subdivide(sphere.grid, np.full(len(sphere.grid) - 1, _STABILITY_PROBES))
    curve = sphere.potential.v_circ_squared
    is_unstable = (curve(x) <= 0) | (2 * curve(x) + curve.derivative()(x) <= 0)
    if is_unstable.any():
        raise InputError(
            f"there is no stable circular orbit at R = {math.exp(x[is_unstable][0]):.3g}, so the disc cannot be cold. "
            "Soften the density's edge there, add a halo, or set dispersion_ratio instead."
        )


@dataclass(frozen=True)
class ThinDiscTarget(Target):
    """Rows are stated for the `sphere` with ρ = Σ/2R, which has the disc's mass in each shell.

    `requested` is σ_R against R, which is held from `free_radius` outwards.
    """

    sphere: SphereTarget
    requested: Function
    free_radius: float
    others: Motions

    @classmethod
    def of(cls, problem: Problem, tracer: Tracer) -> "ThinDiscTarget":
        disc = tracer.body.stratified
        sphere = SphereTarget(TurnedDisc(disc), radial_table(problem.potential), _ISOTROPIC)
        _refuse_unstable_orbits(sphere)
        inner, outer = np.exp(sphere.valid_range)
        sigma_R = radial_dispersion(
            tracer,
            lambda radius: np.exp(disc.log_surface_density(radius)),
            sphere.potential.epicycle_frequency,
            (inner, outer),
            problem.units,
        )
        assert sigma_R is not None
        others = Motions(streaming=streaming_speed(tracer, problem.units), observables=tuple(tracer.observables))
        return cls(sphere, sigma_R, FREE_SHARE * float(sphere.profile.radius_enclosing(0.5)), others)

    def heated(self, factor: float) -> "ThinDiscTarget":
        """With σ_R multiplied by a factor."""
        return dataclasses.replace(self, requested=lambda radius: factor * self.requested(radius))

    @property
    def potential(self) -> RadialPotential:
        return self.sphere.potential

    @property
    def held_range(self) -> tuple[float, float]:
        """The radii between which σ_R is promised."""
        _, outer = self.sphere.valid_range
        return self.free_radius, math.exp(outer)

    @property
    def scales(self) -> Scales:
        return Scales()

    @property
    def motions(self) -> Motions:
        """All but σ_R, whose rows have a range of their own."""
        return self.others

    def surface_density(self, radius: Floats) -> Floats:
        return 2 * radius * self.sphere.profile.density(radius)

    def sigma_R(self, radius: Floats) -> Floats:
        """The request. Far outside the valid range it keeps its ratio to v_circ."""
        _, outer = self.sphere.arc_length(self.sphere.valid_range)
        nearest = np.minimum(radius, np.exp(self.sphere.at_arc_length(outer + _READ_BEYOND)))
        share = self.requested(nearest) / self.potential.circular_speed(nearest)
        return np.sqrt(np.hypot(share**2, _FLOOR**2)) * self.potential.circular_speed(radius)

    def density_at(self, points: Floats) -> Floats:
        return self.sphere.density_at(points)

    def variance_at(self, points: Floats) -> Floats:
        return self.sphere.variance_at(points)

    def gravity_at(self, points: Floats) -> Floats:
        return self.sphere.gravity_at(points)

    def distance_outside(self, points: Floats) -> Floats:
        return self.sphere.distance_outside(points)


class HeatTarget(ThinDiscTarget):
    """The same disc as the rows of σ_R see it: its valid range starts at the free radius."""

    @property
    def motions(self) -> Motions:
        return Motions(sigma_R=self.sigma_R)

    def distance_outside(self, points: Floats) -> Floats:
        inside = np.log(self.free_radius / np.linalg.norm(points, axis=1))
        return np.maximum(super().distance_outside(points), inside)
