"""Particles, drawn in chunks whose random numbers depend on the seed and the chunk's number alone."""

import functools
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcfem.equilibrium.component import Component
from hpcfem.errors import InputError, suggest
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.numerics.arrays import Floats
from hpcfem.parallel.world import World

CHUNK = 1 << 16


@dataclass(frozen=True)
class Stars:
    """`tracers` holds each particle's place in the model's `names`."""

    positions: Floats
    velocities: Floats
    masses: Floats
    tracers: np.ndarray


class Chunk(NamedTuple):
    """Particles `start` onwards of one tracer. `phase` has the rows x, y, z, v_x, v_y and v_z."""

    tracer: int
    start: int
    phase: Floats


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value < least or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, {least} or more, but it is {value!r}.")
    return int(value)  # type: ignore[call-overload]


def _share_out(count: int, masses: Floats) -> list[int]:
    """One particle each, and the rest in proportion to mass."""
    bounds = np.round(np.cumsum(masses) / masses.sum() * (count - len(masses))).astype(np.int64)
    return (1 + np.diff(bounds, prepend=0)).tolist()


class Sample:
    """A set of particles, fixed by its counts, seed and spin, that is drawn only as it is read."""

    def __init__(self, components: dict[str, Component], count: Any, seed: Any, spin: Any) -> None:
        self.components = list(components.values())
        masses = np.array([component.summary.get("mass") or component.df.mass for component in self.components])
        if isinstance(count, Mapping):
            for name in set(count) - set(components):
                raise InputError(f"there is no tracer named '{name}'. {suggest(str(name), components)}")
            self.counts = [_whole(f"the count of '{name}'", count.get(name, 0), 0) for name in components]
            _whole("the number of particles", sum(self.counts), 1)
        else:
            self.counts = _share_out(_whole("the number of particles", count, len(masses)), masses)
        self.particle_masses = masses / np.maximum(self.counts, 1)
        self.seed = int(np.random.default_rng().integers(2**31)) if seed is None else _whole("the seed", seed, 0)
        if not (isinstance(spin, numbers.Real) and -1 <= float(spin) <= 1):
            raise InputError(f"spin must be between -1 and 1, but it is {spin!r}.")
        if spin and any(each.summary.get("symmetry") in ("prolate", "triaxial") for each in self.components):
            raise InputError(
                "L_z changes along this model's orbits, so spin would upset it. Build it with prograde instead."
            )
        self.spin, self.cancelled = float(spin), False

    @functools.cached_property
    def _draws(self) -> list[Draw]:
        return [component.df.sampler() for component in self.components]

    def _chunk(self, tracer: int, start: int) -> Chunk:
        generator = np.random.default_rng([tracer, start // CHUNK, self.seed])
        phase = self._draws[tracer](min(CHUNK, self.counts[tracer] - start), generator)
        if self.spin:
            # Reversing a velocity keeps the star on its orbit, so the density and the even moments do not change.
            against = self.spin * (phase[0] * phase[4] - phase[1] * phase[3]) < 0
            phase[3:, against & (generator.random(len(against)) < abs(self.spin))] *= -1
        return Chunk(tracer, start, phase)

    def rounds(self, world: World) -> Iterator[list[Chunk]]:
        """In each round every rank draws a chunk, and the solver rank gets them in order.

        Collective, so every rank must read to the end, which comes early once any rank sets `cancelled`.
        """
        for tracer, count in enumerate(self.counts):
            for first in range(0, count, CHUNK * world.size):
                if any(world.collect(self.cancelled)):
                    return
                start = first + CHUNK * world.rank
                yield list(filter(None, world.to_solver(self._chunk(tracer, start) if start < count else None)))

    def stars(self) -> Stars:
        total, offsets = sum(self.counts), np.cumsum([0, *self.counts])
        positions, velocities = np.empty((total, 3)), np.empty((total, 3))
        for ((tracer, start, phase),) in self.rounds(World()):
            rows = slice(offsets[tracer] + start, offsets[tracer] + start + phase.shape[1])
            positions[rows], velocities[rows] = phase[:3].T, phase[3:].T
        tracers = np.repeat(np.arange(len(self.counts), dtype=np.int16), self.counts)
        return Stars(positions, velocities, np.repeat(self.particle_masses, self.counts), tracers)
