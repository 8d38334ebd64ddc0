"""The potential of spheroids that have flattened: that of their round profiles, plus that of their excess."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.threads import blas_threads
from hpcfem.potential.base import LONG_AXIS, KernelTables, Potential
from hpcfem.potential.checked import force_error
from hpcfem.potential.field import ForceField
from hpcfem.potential.poisson import CylindricalMesh, mesh_of
from hpcfem.potential.radial import RadialPotential, tabulate_potential
from hpcfem.potential.tabulated import FlattenedPotential
from hpcfem.potential.total import Gravity


@dataclass(frozen=True)
class Response:
    """`round` is the potential that `gravity` has while every profile is as given.

    An excess has no mean over any sphere, and its potential is held as the coefficients of a grid. Their first
    axis runs over the spheroids.
    """

    gravity: Gravity
    round: Potential

    @property
    def _field(self) -> ForceField:
        assert self.round.tables.field is not None
        return self.round.tables.field

    @functools.cached_property
    def _mesh(self) -> CylindricalMesh:
        return mesh_of(self._field)

    def solved(self, excesses: list[Function]) -> Floats:
        """The coefficients for some excesses of density, in the model's units."""
        tables = self.round.tables
        factor = self.gravity.constant * (tables.length / tables.speed) ** 2

        def solved_for(excess: Function) -> Floats:
            return next(self._mesh.solved(lambda points: factor * excess(points * tables.length), None))

        with blas_threads(1):  # So that every rank finds the same forces.
            return np.array([solved_for(excess) for excess in excesses])

    def _bare_field(self, coefficients: Floats) -> ForceField:
        """That of the excesses alone."""
        return ForceField.make([], None)._replace(grid=self._mesh.grid([coefficients.sum(axis=0)]))

    def rotation_curve(self, coefficients: Floats, spheroid: int) -> Function:
        """What one spheroid's excess adds to v_circ², against R."""
        field = self._bare_field(coefficients[[spheroid]])
        length = self.round.tables.length
        speed = self.round.tables.speed

        def v_circ_squared(radius: Floats) -> Floats:
            points = radius[..., None] / length * LONG_AXIS
            return speed**2 * points[..., 0] * field.gradient(points)[..., 0]

        return v_circ_squared

    def _field_with(self, coefficients: Floats) -> ForceField:
        return self._mesh.added_to(self._field, coefficients.sum(axis=0))

    def change(self, before: Floats, after: Floats) -> float:
        """The largest relative change in a component of the force, among the tracers' stars."""
        return force_error(self._field_with(before), self._field_with(after), self.gravity.places)

    def extrapolated(self, tried: list[Floats], found: list[Floats]) -> Floats:
        """Anderson's estimate of the coefficients that reproduce themselves, from those found for each one tried."""
        places = self.gravity.places
        scales = np.linalg.norm(self._field.gradient(places), axis=1, keepdims=True)
        fields = (self._bare_field(after - before) for before, after in zip(tried, found, strict=True))
        residuals = np.array([(field.gradient(places) / scales).ravel() for field in fields])
        weights, *_ = np.linalg.lstsq((residuals[-1] - residuals[:-1]).T, residuals[-1])
        return found[-1] - np.tensordot(weights, found[-1] - np.array(found)[:-1], 1)

    def _plane_with(self, plane: RadialPotential, field: ForceField) -> RadialPotential:
        """The table of a razor-thin disc."""
        tables = self.round.tables

        def v_circ_squared(radius: Floats) -> Floats:
            points = radius[..., None] / tables.length * LONG_AXIS
            extra = points[..., 0] * (field.gradient(points) - self._field.gradient(points))[..., 0]
            return plane.v_circ_squared(np.log(radius)) + tables.speed**2 * extra

        return tabulate_potential(v_circ_squared, tables.length)

    def potential(self, coefficients: Floats, change: float) -> Potential:
        """`change` is that of the last pass, which bounds what is left to come and adds to the forces' error."""
        tables: KernelTables = self.round.tables
        field = self._field_with(coefficients)
        plane = tables.radial and self._plane_with(tables.radial, field)
        error = (tables.force_error or 0.0) + change
        return FlattenedPotential(
            self.round.symmetry, dataclasses.replace(tables, field=field, radial=plane, force_error=error)
        )
