"""Potentials held as the tables that kernels read, which is also how result files keep them."""

from dataclasses import dataclass

import numpy as np

from hpcfem.density.symmetry import Symmetry, symmetry_of_function
from hpcfem.elements.records import piecewise_from
from hpcfem.errors import InputError
from hpcfem.files.tree import Tree
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import KernelTables, Potential
from hpcfem.potential.field import ForceField
from hpcfem.potential.radial import RadialPotential
from hpcfem.potential.staeckel import StaeckelPotential


def radial_record(table: RadialPotential) -> Tree:
    return {"base": table.base, "rest": table.rest._asdict(), "pull": table.v_circ_squared._asdict()}


def radial_from(record: Tree) -> RadialPotential:
    return RadialPotential(record["base"], piecewise_from(record["rest"]), piecewise_from(record["pull"]))


def _central_gradient(table: RadialPotential, points: Floats) -> Floats:
    r = np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-150)
    return table.force(r) * points / r


@dataclass(frozen=True)
class SphericalPotential:
    radial: RadialPotential
    symmetry = Symmetry.SPHERICAL

    @property
    def tables(self) -> KernelTables:
        return KernelTables(self.radial)

    def __call__(self, points: Floats) -> Floats:
        return self.radial(np.linalg.norm(points, axis=1))

    def gradient(self, points: Floats) -> Floats:
        return _central_gradient(self.radial, points)

    def record(self) -> Tree:
        return radial_record(self.radial)


@dataclass(frozen=True)
class FlattenedPotential:
    """In the plane of a disc its radial table is used, so that Φ agrees with the disc's DF to the last digit."""

    symmetry: Symmetry
    tables: KernelTables

    def _refuse_points_off_the_plane(self, points: Floats) -> None:
        if self.tables.spatial is None and (points[:, 2] != 0).any():
            raise InputError("this disc's potential is known only in its plane. Give points with z = 0.")

    def __call__(self, points: Floats) -> Floats:
        self._refuse_points_off_the_plane(points)
        tables = self.tables
        values = np.zeros(len(points))
        if tables.spatial is not None:
            values = tables.speed**2 * tables.spatial(points / tables.length)
        if tables.radial is not None:
            in_plane = points[:, 2] == 0
            values[in_plane] = tables.radial(np.linalg.norm(points[in_plane], axis=1))
        return values

    def gradient(self, points: Floats) -> Floats:
        self._refuse_points_off_the_plane(points)
        tables = self.tables
        gradients = np.zeros(points.shape)
        if tables.spatial is not None:
            gradients = tables.speed**2 / tables.length * tables.spatial.gradient(points / tables.length)
        if tables.radial is not None:
            in_plane = points[:, 2] == 0
            gradients[in_plane] = _central_gradient(tables.radial, points[in_plane])
        return gradients

    def record(self) -> Tree:
        tables = self.tables
        return {
            "symmetry": str(self.symmetry),
            "length": tables.length,
            "speed": tables.speed,
            "pattern_speed": tables.pattern_speed or None,
            "plane": tables.radial and radial_record(tables.radial),
            "staeckel": tables.staeckel and tables.staeckel._asdict(),
            "field": tables.field and tables.field.record(),
        }


def potential_from(record: Tree) -> Potential:
    """The reverse of `record`."""
    if "pull" in record:
        return SphericalPotential(radial_from(record))
    tables = KernelTables(
        radial=radial_from(record["plane"]) if "plane" in record else None,
        staeckel=StaeckelPotential(**record["staeckel"]) if "staeckel" in record else None,
        field=ForceField.from_record(record["field"]) if "field" in record else None,
        length=record["length"],
        speed=record["speed"],
        pattern_speed=float(record.get("pattern_speed", 0.0)),
    )
    if "symmetry" in record:
        return FlattenedPotential(Symmetry(record["symmetry"]), tables)
    # The earliest files do not name it.
    symmetry = Symmetry.OBLATE if tables.spatial is None else symmetry_of_function(tables.spatial, 1.0)
    return FlattenedPotential(symmetry, tables)
