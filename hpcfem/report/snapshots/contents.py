"""What a writer is told of a snapshot, and what it promises. No writer knows of models."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats
from hpcfem.report.snapshots.parts import Part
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


def units_text(units: Units | None) -> str:
    return "G = 1" if units is None else f"{units.length}, {units.velocity}, {units.mass}"


def one_line(text: str) -> str:
    """With line breaks and other unprintable characters as escapes, so that no name can end a comment."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


@dataclass(frozen=True)
class Block:
    """A run of particles of one type: a tracer or the point mass of the snapshot's part at the place `part`.

    `spacing` is a typical distance between particles of the mean mass, `particle_mass`.
    """

    name: str
    count: int
    particle_mass: float
    spacing: float
    type: int
    part: int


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
    """All but the particles, in the first model's units. `remarks` say, for people, what the particles leave out."""

    blocks: list[Block]
    units: Units | None
    parts: Sequence[Part]
    remarks: list[str]

    @property
    def seed(self) -> str:
        return ", ".join(str(part.seed) for part in self.parts)

    @property
    def count(self) -> int:
        return sum(block.count for block in self.blocks)

    @property
    def units_text(self) -> str:
        return units_text(self.units)

    def counts_by_type(self) -> list[int]:
        return [sum(block.count for block in self.blocks if block.type == number) for number in range(TYPES)]

    def first_rows(self, group_of: Callable[[Block], object]) -> list[int]:
        """Where each block starts among the particles of its group, such as its type."""
        return [
            sum(earlier.count for earlier in self.blocks[:place] if group_of(earlier) == group_of(block))
            for place, block in enumerate(self.blocks)
        ]


def first_ids(blocks: Sequence[Block]) -> list[int]:
    """Identifiers run on from 1 through the blocks."""
    return np.cumsum([1, *(block.count for block in blocks)])[:-1].tolist()


Write = Callable[[Particles], None]
# A writer gives a function that takes the blocks' particles in order. The file takes its place when the block ends.
Writer = Callable[[Path, Contents], contextlib.AbstractContextManager[Write]]


class Format(NamedTuple):
    """`types` is None if any number will do. `keeps_remarks` is whether the file has room for them.

    `precision` is the relative step between the numbers that it can hold.
    """

    writer: Writer
    suffixes: tuple[str, ...]
    bytes_per_particle: int
    types: tuple[int, ...] | None = None
    keeps_remarks: bool = True
    precision: float = float(np.finfo(np.float64).eps)
