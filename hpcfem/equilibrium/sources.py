"""What supplies a model's gravity, so that a snapshot can say what its particles lack, and a plot what pulls."""

import dataclasses
import json
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcfem.density.source import PROFILES, Source
from hpcfem.equilibrium.rotation_curves import RotationCurves
from hpcfem.files.tree import Tree
from hpcfem.numerics.arrays import Floats
from hpcfem.request.problem import Problem

# The radii of a rigid source's rotation curve, in units of the tracers' size: twenty a decade.
_CURVE_RADII = np.geomspace(1e-5, 1e5, 201)


class RigidSource(NamedTuple):
    """A source that has no particles. `keys` are those of its [[potential]] section, in the model's units.

    `curve` has the columns R and v_circ in the plane z = 0. It is None without symmetry about z, or if only a
    multipole expansion could give it. `pattern_speed` is 0 unless it has a figure that turns.
    """

    keys: Mapping[str, object]
    curve: Floats | None = None
    pattern_speed: float = 0.0

    def record(self) -> Tree:
        return {
            "keys": json.dumps(self.keys),
            "rotation_curve": self.curve,
            "pattern_speed": self.pattern_speed or None,
        }

    @classmethod
    def from_record(cls, record: Tree) -> "RigidSource":
        return cls(json.loads(record["keys"]), record.get("rotation_curve"), float(record.get("pattern_speed", 0.0)))

    def __str__(self) -> str:
        parameters = [f"{key} = {_shown(value)}" for key, value in self.keys.items() if key != "profile"]
        return f"{self.keys['profile']} ({', '.join(parameters)})" if parameters else str(self.keys["profile"])


@dataclass(frozen=True)
class Sources:
    """`gravitating` names the tracers that attract. `point_mass` is the sum of those at the centre.

    `curves` is None in a model without a disc, and in a file that does not hold them.
    """

    gravitating: tuple[str, ...]
    point_mass: float
    rigid: tuple[RigidSource, ...]
    curves: RotationCurves | None = None

    def record(self) -> Tree:
        rigid = {str(number): source.record() for number, source in enumerate(self.rigid, 1)}
        return {
            "gravitating": json.dumps(self.gravitating),
            "point_mass": self.point_mass,
            "rigid": rigid,
            "plane": self.curves and self.curves.record(),
        }


def sources_from(record: Tree) -> Sources:
    """The reverse of `record`."""
    rigid = [RigidSource.from_record(record["rigid"][number]) for number in sorted(record["rigid"], key=int)]
    curves = RotationCurves.from_record(record["plane"]) if "plane" in record else None
    return Sources(tuple(json.loads(record["gravitating"])), record["point_mass"], tuple(rigid), curves)


def _shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _plain(value: object) -> object:
    """A parameter as JSON holds it, or None if it is a function or the like."""
    if isinstance(value, Source):
        return _keys(value)
    if isinstance(value, str | Path):
        return str(value)
    if isinstance(value, numbers.Real):
        return value if isinstance(value, int) else float(value)
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(item) for item in value]
    return None


def _keys(source: Source) -> dict[str, object]:
    """Masses and sizes are always given, and other keys only if they differ from their defaults."""
    names = {kind: name for name, kind in PROFILES.items()}
    keys: dict[str, object] = {"profile": names.get(type(source), type(source).__name__)}
    for field in dataclasses.fields(source):
        if not field.init or field.name.startswith("_"):
            continue
        value = _plain(getattr(source, field.name))
        if value is not None and (field.name in source.kinds or value != _plain(field.default)):
            keys[field.name] = value
    return keys


def _rigid(source: Source, gravity: float, size: float, pattern_speed: float) -> RigidSource:
    if not source.symmetry.about_z:
        return RigidSource(_keys(source), pattern_speed=pattern_speed)
    v_circ_squared = source.rotation_curve(gravity, size)
    if v_circ_squared is None:
        return RigidSource(_keys(source))
    radii = size * _CURVE_RADII
    squares = v_circ_squared(radii)
    # Inside a ring the force is outwards, and the speed is then written as negative.
    return RigidSource(_keys(source), np.column_stack((radii, np.sign(squares) * np.sqrt(np.abs(squares)))))


def sources_of(problem: Problem, curves: RotationCurves | None = None) -> Sources:
    gravity = problem.gravity
    extended = [source for source in problem.sources if not source.central_mass]
    return Sources(
        gravitating=tuple(tracer.name for tracer in problem.tracers if tracer.gravitates),
        point_mass=float(sum(source.central_mass for source in problem.sources)),
        rigid=tuple(_rigid(source, gravity.constant, gravity.size, problem.pattern_speed) for source in extended),
        curves=curves,
    )
