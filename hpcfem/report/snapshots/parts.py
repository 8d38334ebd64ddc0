"""All but the particles of one model's sample. A snapshot has one such part, or several that were joined."""

import dataclasses
import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcfem.equilibrium.placement import Placement
from hpcfem.equilibrium.sources import RigidSource
from hpcfem.errors import InputError
from hpcfem.files.tree import Tree
from hpcfem.units import Units

# The name by which a point mass's type is chosen.
POINT_MASS = "point_mass"


class Scales(NamedTuple):
    """The factors that take numbers from one set of units to another."""

    length: float = 1.0
    mass: float = 1.0
    velocity: float = 1.0


def scales_between(old: Units | None, new: Units | None) -> Scales:
    if old == new:
        return Scales()
    if old is None or new is None:
        raise InputError("a sample with G = 1 cannot be joined to one in physical units. Give both models units.")
    return Scales(*(new.factor(getattr(old, kind), kind) for kind in Scales._fields))


class Run(NamedTuple):
    """One tracer's particles, with their mean mass and a typical distance between them."""

    name: str
    size: int
    particle_mass: float
    spacing: float


class Part(NamedTuple):
    """`names` are all of its model's tracers, and `types` any that the user chose for them.

    `rigid` and `origin`, which says how it was drawn, stay in `model_units`. The rest is in the snapshot's units.
    """

    names: tuple[str, ...]
    runs: tuple[Run, ...]
    point_mass: float
    placement: Placement
    types: dict[str, int]
    seed: int
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    model_units: str
    rigid: tuple[RigidSource, ...]
    origin: dict[str, object]

    def placed(self, placement: Placement) -> "Part":
        return self._replace(placement=self.placement.then(placement))

    def scaled(self, scales: Scales) -> "Part":
        length, mass, speed = scales
        rotation, position, velocity = self.placement
        return self._replace(
            runs=tuple(Run(run.name, run.size, run.particle_mass * mass, run.spacing * length) for run in self.runs),
            point_mass=self.point_mass * mass,
            placement=Placement(rotation, position * length, velocity * speed),
        )


def names_of(parts: Sequence[Part]) -> tuple[str, ...]:
    """The tracers of all parts. Those of one name count as one."""
    return tuple(dict.fromkeys(name for part in parts for name in part.names))


def _rigid_record(source: RigidSource) -> Tree:
    turning = {"pattern_speed": source.pattern_speed} if source.pattern_speed else {}
    return {"keys": source.keys, "rotation_curve": source.curve, **turning}


def _rigid_from(record: Tree) -> RigidSource:
    curve = record["rotation_curve"] and np.array(record["rotation_curve"])
    return RigidSource(record["keys"], curve, record.get("pattern_speed", 0.0))


def _part_record(part: Part) -> Tree:
    return part._asdict() | {
        "runs": [run._asdict() for run in part.runs],
        "types": {name: int(number) for name, number in part.types.items()},
        "placement": part.placement._asdict(),
        "rigid": [_rigid_record(source) for source in part.rigid],
    }


def _part_from(record: Tree) -> Part:
    return Part(**record)._replace(
        names=tuple(record["names"]),
        notes=tuple(record["notes"]),
        cautions=tuple(record["cautions"]),
        runs=tuple(Run(**run) for run in record["runs"]),
        placement=Placement(**{name: np.array(value) for name, value in record["placement"].items()}),
        rigid=tuple(map(_rigid_from, record["rigid"])),
    )


def parts_as_json(parts: Sequence[Part], units: Units | None) -> str:
    record = {"units": units and dataclasses.asdict(units), "parts": [_part_record(part) for part in parts]}
    return json.dumps(record, default=np.ndarray.tolist)


def parts_from_json(text: str) -> tuple[list[Part], Units | None]:
    record = json.loads(text)
    return [_part_from(part) for part in record["parts"]], record["units"] and Units(**record["units"])
