"""The potential of a model that is not spherical."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.density.body import Body
from hpcfem.density.source import Source
from hpcfem.density.spatial_functions import SpatialPotential
from hpcfem.elements.records import potential_from, potential_record
from hpcfem.errors import InputError
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.target import LONG_AXIS
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.field import LOGARITHMIC, ForceField, axis_curve
from hpcfem.potential.multipole import Expansion, expand_density, expand_potential
from hpcfem.potential.radial import RadialPotential, tabulate_potential
from hpcfem.potential.staeckel import StaeckelPotential
from hpcfem.request.problem import Problem

_FIELDS: dict[str, Any] = {"staeckel": StaeckelPotential, "field": ForceField}


@dataclass(frozen=True)
class Gravity:
    """`field` is Φ(points) in units of `length` and `speed`. `plane` is Φ(R) in the model's units, for discs."""

    field: Any
    length: float
    speed: float
    plane: RadialPotential | None = None

    def __call__(self, points: Floats) -> Floats:
        if self.field is None and (points[:, 2] != 0).any():
            raise InputError("this disc's potential is known only in its plane. Give points with z = 0.")
        flat = None if self.plane is None else self.plane(np.hypot(points[:, 0], points[:, 1]))
        if self.field is None:
            return np.asarray(flat)
        values = self.speed**2 * self.field(points / self.length)
        return values if flat is None else np.where(points[:, 2] == 0, flat, values)

    @functools.cached_property
    def axis(self) -> RadialPotential:
        """The field along the long axis."""
        if isinstance(self.field, StaeckelPotential):
            return tabulate_potential(lambda r: r * self.field.gradient(r[..., None] * LONG_AXIS)[..., 0], 1.0)
        table = tabulate_potential(axis_curve(self.field), 1.0)
        return table._replace(base=table.base + (self.field(LONG_AXIS[None])[0] - table(1.0)))

    def record(self) -> Tree:
        record = {"length": self.length, "speed": self.speed, "plane": self.plane and potential_record(self.plane)}
        return record | {name: self.field._asdict() for name, kind in _FIELDS.items() if isinstance(self.field, kind)}

    @classmethod
    def from_record(cls, record: Tree) -> "Gravity":
        field = next((kind(**record[name]) for name, kind in _FIELDS.items() if name in record), None)
        return cls(
            field, record["length"], record["speed"], potential_from(record["plane"]) if "plane" in record else None
        )


def _general_field(problem: Problem, length: float, orders: tuple[int, int] | None) -> ForceField:
    """With lengths in units of `length`, and speeds in the model's."""
    rows, expansions, is_axisymmetric = [], [], problem.symmetry in ("spherical", "oblate")
    for source in problem.attracting:
        if isinstance(source, Source) and (form := source.closed_form()):
            kind, strength, a, b, c = form
            scaled = (
                (strength, a / length, b)
                if kind == LOGARITHMIC
                else (strength * problem.gravity / length, a / length, b / length)
            )
            rows.append([kind, *scaled, c])
        elif isinstance(source, Body):
            density = expand_density(_rescaled(source.density_at, length), is_axisymmetric)
            expansions.append(problem.gravity * length**2 * density.derivatives)
        else:
            expansions.append(
                expand_potential(_rescaled(_value_at(source, length), length), is_axisymmetric).derivatives
            )
    return ForceField.make(rows, Expansion(np.sum(expansions, axis=0)).truncated(orders) if expansions else None)


def _rescaled(function: Function, length: float) -> Function:
    return lambda points: function(points * length)


def _value_at(source: Any, length: float) -> Function:
    if isinstance(source, SpatialPotential):
        return source.value_at
    table = tabulate_potential(source.circular_speed_squared(length), length)
    return lambda points: table(np.linalg.norm(points, axis=-1))


@functools.lru_cache(maxsize=1)
def gravity_of(problem: Problem, orders: tuple[int, int] | None = None) -> Gravity:
    """`orders` fixes l and m of an expansion, which otherwise ends where its terms no longer matter."""
    plane = problem.potential if any(tracer.profile.symmetry == "disc" for tracer in problem.tracers) else None
    source, *others = problem.attracting
    is_alone = not (others or problem.settings.solver.integrate_orbits or problem.symmetry == "spherical")
    if is_alone and isinstance(source, Body) and (form := source.staeckel_form()):
        return Gravity(form.potential, form.length, math.sqrt(problem.gravity * form.mass / form.length), plane)
    if any(
        isinstance(each, Body) and each.symmetry == "disc" and not each.closed_form() for each in problem.attracting
    ):
        return Gravity(None, 1.0, 1.0, plane)
    length = math.exp(np.mean([math.log(tracer.profile.size) for tracer in problem.tracers]))
    field = _general_field(problem, length, orders)
    square = float(field.gradient(LONG_AXIS[None])[0, 0])
    if not square > 0:
        raise InputError("the potential does not attract at the tracer's size. Check its sign: Φ must rise outwards.")
    scaled = field._replace(closed_forms=field.closed_forms / [1, square, 1, 1, 1], pieces=field.pieces / square)
    return Gravity(scaled, length, math.sqrt(square), plane)
