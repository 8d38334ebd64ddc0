"""The potential of a model that is not spherical."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.errors import InputError
from hpcfem.model.flattened.request import LONG_AXIS
from hpcfem.model.problem import Problem
from hpcfem.model.records import potential_from, potential_record
from hpcfem.numerics.arrays import Floats
from hpcfem.profiles.potential import Potential, tabulate_potential
from hpcfem.profiles.staeckel import StaeckelPotential
from hpcfem.storage.tree import Tree


@dataclass(frozen=True)
class Gravity:
    """`field` is Φ(points) in units of `length` and `speed`. `plane` is Φ(R) in the model's units, for discs."""

    field: Any
    length: float
    speed: float
    plane: Potential | None = None

    def __call__(self, points: Floats) -> Floats:
        if self.field is None and (points[:, 2] != 0).any():
            raise InputError("this disc's potential is known only in its plane. Give points with z = 0.")
        flat = None if self.plane is None else self.plane(np.hypot(points[:, 0], points[:, 1]))
        if self.field is None:
            return np.asarray(flat)
        values = self.speed**2 * self.field(points / self.length)
        return values if flat is None else np.where(points[:, 2] == 0, flat, values)

    @functools.cached_property
    def axis(self) -> Potential:
        """The field along the long axis."""
        return tabulate_potential(lambda r: r * self.field.gradient(r[..., None] * LONG_AXIS)[..., 0], 1.0)

    def record(self) -> Tree:
        plane = None if self.plane is None else potential_record(self.plane)
        return {
            "length": self.length,
            "speed": self.speed,
            "plane": plane,
            "staeckel": self.field and self.field._asdict(),
        }

    @classmethod
    def from_record(cls, record: Tree) -> "Gravity":
        field = StaeckelPotential(**record["staeckel"]) if "staeckel" in record else None
        return cls(
            field, record["length"], record["speed"], potential_from(record["plane"]) if "plane" in record else None
        )


@functools.lru_cache(maxsize=1)
def gravity_of(problem: Problem) -> Gravity:
    has_disc = any(tracer.profile.symmetry == "disc" for tracer in problem.tracers)
    plane = problem.potential if has_disc else None
    source, *others = problem.attracting
    form = (
        None
        if others or not hasattr(source, "staeckel_form") or source.symmetry == "spherical"
        else source.staeckel_form()
    )
    if form is None:
        return Gravity(None, 1.0, 1.0, plane)
    return Gravity(form.potential, form.length, math.sqrt(problem.gravity * form.mass / form.length), plane)
