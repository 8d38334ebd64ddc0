"""Particles, drawn in chunks whose random numbers depend on the seed and the chunk's number alone."""

import functools
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.errors import InputError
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
    tracers: NDArray[np.int16]


class Chunk(NamedTuple):
    """Particles `start` onwards of one tracer. `phase` has the rows x, y, z, v_x, v_y and v_z."""

    tracer: int
    start: int
    phase: Floats


def _whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value < least or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, {least} or more, but it is {value!r}.")
    return int(value)  # type: ignore[call-overload]  # Every real number has __int__.


def _counts(model: Equilibrium, count: object, masses: Floats) -> list[int]:
    """A total gives each tracer one particle, and shares out the rest by mass."""
    if isinstance(count, Mapping):
        model.only(*count)
        counts = [_whole(f"the count of '{name}'", count.get(name, 0), 0) for name in model.components]
        _whole("the number of particles", sum(counts), 1)
        return counts
    spare = _whole("the number of particles", count, len(masses)) - len(masses)
    bounds = np.round(np.cumsum(masses) / masses.sum() * spare).astype(np.int64)
    return (1 + np.diff(bounds, prepend=0)).tolist()


class Sample:
    """A set of particles, fixed by its counts, seed and spin, that is drawn only as it is read."""

    def __init__(self, model: Equilibrium, count: object, seed: object, spin: object) -> None:
        self.dfs = model.dfs
        masses = np.array([component.mass for component in model.components.values()])
        self.counts = _counts(model, count, masses)
        self.particle_masses = masses / np.maximum(self.counts, 1)
        self.seed = int(np.random.default_rng().integers(2**31)) if seed is None else _whole("the seed", seed, 0)
        if not (isinstance(spin, numbers.Real) and -1 <= float(spin) <= 1):
            raise InputError(f"spin must be between -1 and 1, but it is {spin!r}.")
        if spin and not all(df.symmetry.about_z for df in self.dfs):
            raise InputError(
                "L_z changes along this model's orbits, so spin would upset it. Build it with prograde instead."
            )
        self.spin = float(spin)
        self.cancelled = False

    @functools.cached_property
    def _draws(self) -> list[Draw]:
        return [df.sampler() for df in self.dfs]

    def _chunk(self, tracer: int, start: int) -> Chunk:
        generator = np.random.default_rng([tracer, start // CHUNK, self.seed])
        phase = self._draws[tracer](min(CHUNK, self.counts[tracer] - start), generator)
        if self.spin:
            # Reversing a velocity keeps the star on its orbit, so the density and the even moments do not change.
            x, y, _, v_x, v_y, _ = phase
            is_against = self.spin * (x * v_y - y * v_x) < 0
            phase[3:, is_against & (generator.random(len(x)) < abs(self.spin))] *= -1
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
                own = self._chunk(tracer, start) if start < count else None
                yield [chunk for chunk in world.to_solver(own) if chunk is not None]

    def stars(self) -> Stars:
        offsets = np.cumsum([0, *self.counts])
        positions = np.empty((offsets[-1], 3))
        velocities = np.empty((offsets[-1], 3))
        for (chunk,) in self.rounds(World()):
            first = offsets[chunk.tracer] + chunk.start
            rows = slice(first, first + chunk.phase.shape[1])
            positions[rows] = chunk.phase[:3].T
            velocities[rows] = chunk.phase[3:].T
        tracers = np.repeat(np.arange(len(self.counts), dtype=np.int16), self.counts)
        return Stars(positions, velocities, np.repeat(self.particle_masses, self.counts), tracers)
