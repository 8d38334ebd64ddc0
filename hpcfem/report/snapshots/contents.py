"""What a writer is told of a snapshot, and what it promises. No writer knows of models."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcfem.equilibrium.sources import RigidSource
from hpcfem.numerics.arrays import Floats
from hpcfem.units import Units, parse_unit

# Gadget's types of particle, which every format here borrows. Type 0 is gas.
TYPES = 6
FIRST_TYPE = 1
STAR_TYPE = 4
BLACK_HOLE_TYPE = 5


class Cgs(NamedTuple):
    """Units of length, mass and velocity, in cm, g and cm/s."""

    length: float
    mass: float
    velocity: float

    @property
    def time(self) -> float:
        return self.length / self.velocity


def cgs_of(units: Units | None) -> Cgs:
    """With G = 1 the units are a kiloparsec, a km/s, and the mass that keeps G at 1."""
    chosen = units or Units()
    length = float(parse_unit(chosen.length).to("cm"))
    mass = float(parse_unit(chosen.mass).to("g"))
    velocity = float(parse_unit(chosen.velocity).to("cm/s"))
    return Cgs(length, mass if units else mass / chosen.gravity, velocity)


@dataclass(frozen=True)
class Block:
    """A run of particles of one type: a tracer, or the point mass. `spacing` is a typical distance between them."""

    name: str
    type: int
    count: int
    spacing: float


class Particles(NamedTuple):
    """Particles `start` onwards of the block at that place in the snapshot. Positions and velocities are rows."""

    block: int
    start: int
    positions: Floats
    velocities: Floats
    masses: Floats

    def converted(self, old: Cgs, new: Cgs) -> "Particles":
        return self._replace(
            positions=self.positions * (old.length / new.length),
            velocities=self.velocities * (old.velocity / new.velocity),
            masses=self.masses * (old.mass / new.mass),
        )


@dataclass(frozen=True)
class Contents:
    """All but the particles, in the model's units.

    `remarks` say, for people, what the particles leave out. `origin` says how they were drawn, for programs.
    """

    blocks: list[Block]
    units: Units | None
    seed: int
    remarks: list[str]
    rigid: tuple[RigidSource, ...]
    origin: dict[str, object]

    @property
    def count(self) -> int:
        return sum(block.count for block in self.blocks)

    @property
    def units_text(self) -> str:
        return "G = 1" if self.units is None else f"{self.units.length}, {self.units.velocity}, {self.units.mass}"

    def counts_by_type(self) -> list[int]:
        return [sum(block.count for block in self.blocks if block.type == number) for number in range(TYPES)]

    def first_rows(self, group_of: Callable[[Block], object]) -> list[int]:
        """Where each block starts among the particles of its group, such as its type."""
        return [
            sum(earlier.count for earlier in self.blocks[:place] if group_of(earlier) == group_of(block))
            for place, block in enumerate(self.blocks)
        ]

    def first_ids(self) -> list[int]:
        """Identifiers run on from 1 through the blocks."""
        return np.cumsum([1, *(block.count for block in self.blocks)])[:-1].tolist()


Write = Callable[[Particles], None]
# A writer gives a function that takes the blocks' particles in order. The file takes its place when the block ends.
Writer = Callable[[Path, Contents], contextlib.AbstractContextManager[Write]]


class Format(NamedTuple):
    """`types` is None if any number will do. `keeps_remarks` is whether the file has room for them."""

    writer: Writer
    suffixes: tuple[str, ...]
    bytes_per_particle: int
    types: tuple[int, ...] | None = None
    keeps_remarks: bool = True
