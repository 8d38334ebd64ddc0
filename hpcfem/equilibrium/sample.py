"""Particles, drawn in chunks whose random numbers depend on the seed and the chunk's number alone."""

import dataclasses
import functools
import itertools
import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.assembly.memory import size_text
from hpcfem.equilibrium.balance import balance
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.grading import MOST_MASS_RANGE, TRIAL_STARS, Grading, grading_of
from hpcfem.equilibrium.limits import Limits, find_limits, is_within, radii_of
from hpcfem.equilibrium.pairs import paired
from hpcfem.errors import InputError, located
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.numerics.arrays import Floats
from hpcfem.parallel.resources import node_memory, process_memory
from hpcfem.parallel.world import World
from hpcfem.units import Units, is_quantity, plain

CHUNK = 1 << 16
# Far beyond any disk, so that a mistyped count is refused with its size, and small enough to print.
_MOST_PARTICLES = 10**30
# Seven doubles and the tracer's number.
_BYTES_PER_STAR = 58
# Enough spare stars are drawn to cover this many standard deviations of the number that fall beyond the limits.
_SPARE_SIGMAS = 5


@dataclass(frozen=True)
class Stars:
    """`tracers` holds each particle's place in the model's `names`.

    `point_mass` lies at rest at the origin, and is not among the stars. `outer_radii` and `masses_left_out` give each
    sampled tracer's outer limit, and the mass beyond its limits, by its name.
    """

    positions: Floats
    velocities: Floats
    masses: Floats
    tracers: NDArray[np.int16]
    point_mass: float = 0.0
    outer_radii: dict[str, float] = field(default_factory=dict)
    masses_left_out: dict[str, float] = field(default_factory=dict)


class Chunk(NamedTuple):
    """Particles `start` onwards of one tracer. `phase` has the rows x, y, z, v_x, v_y and v_z."""

    tracer: int
    start: int
    phase: Floats
    masses: Floats


@dataclass(frozen=True)
class Population:
    """One tracer in a sample. `mass` is that of the whole tracer. With a `grading`, `draw` favours light stars."""

    name: str
    count: int
    mass: float
    limits: Limits
    draw: Draw
    grading: Grading | None = None

    @property
    def particle_mass(self) -> float:
        """The mean. Limits leave it as it would be, so the density within them is the model's."""
        return self.mass * self.limits.share / self.count

    @property
    def mass_left_out(self) -> float:
        return self.mass * (1 - self.limits.share)

    def drawn(self, count: int, generator: np.random.Generator) -> Floats:
        """So many stars within the limits, from few calls of the DF's sampler, since each can be costly."""
        inner, outer, share, _ = self.limits
        parts = []
        missing = count
        while missing > 0:
            spare = _SPARE_SIGMAS * math.sqrt(missing * (1 - share))
            phase = self.draw(min(math.ceil((missing + spare) / share), 2 * CHUNK), generator)
            kept = np.flatnonzero(is_within(radii_of(phase), inner, outer))[:missing]
            parts.append(phase.take(kept, axis=1))
            missing -= len(kept)
        return parts[0] if len(parts) == 1 else np.hstack(parts)


def _whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value < least or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, {least} or more, but it is {value!r}.")
    return int(value)  # type: ignore[call-overload]  # Every real number has __int__.


def _counts(model: Equilibrium, count: object, *, is_paired: bool) -> list[int]:
    """A total gives each tracer one particle, and shares out the rest by mass. Pairs are not split."""
    if isinstance(count, Mapping):
        model.only(*count)
        counts = [_whole(f"the count of '{name}'", count.get(name, 0), 0) for name in model.components]
        _whole("the number of particles", sum(counts), 1)
    else:
        masses = np.array([component.mass for component in model.components.values()])
        lot = 2 if is_paired else 1
        lots, odd = divmod(_whole("the number of particles", count, lot * len(masses)), lot)
        enclosed = np.cumsum(masses)
        bounds = [round(Fraction(share) * (lots - len(masses))) for share in (0, *(enclosed / enclosed[-1]))]
        counts = [lot * (1 + upper - lower) for lower, upper in itertools.pairwise(bounds)]
        counts[masses.argmax()] += odd
    if sum(counts) > _MOST_PARTICLES:
        raise InputError(f"over {_MOST_PARTICLES:.0e} particles would fit on no disk. Ask for fewer.")
    return counts


def _mass_range(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value < 1 or not value <= MOST_MASS_RANGE:
        raise InputError(
            f"the mass range is the heaviest particle over the lightest, from 1 to {MOST_MASS_RANGE}, "
            f"but it is {value!r}."
        )
    return float(value)


def _mass_ranges(model: Equilibrium, mass_range: object) -> list[float]:
    """One for each tracer, from one for all or from those of chosen names."""
    ranges = mass_range if isinstance(mass_range, Mapping) else dict.fromkeys(model.components, mass_range)
    with located("the mass range"):
        model.only(*ranges)
    return [_mass_range(ranges.get(name, 1)) for name in model.components]


def _radius(name: str, value: object, units: Units | None) -> float:
    with located(name):
        number = plain(value, "length", units)[()] if is_quantity(value) else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not float(number) >= 0:
        raise InputError(f"{name} must be a length, 0 or more, but it is {value!r}.")
    return float(number)


class Sample:
    """A set of particles, fixed by these arguments, that is drawn only as it is read."""

    def __init__(
        self,
        model: Equilibrium,
        count: object,
        seed: object,
        spin: object,
        *,
        inner_radius: object = 0.0,
        outer_radius: object = None,
        is_balanced: bool = True,
        mass_range: object = 1.0,
        is_paired: bool = False,
    ) -> None:
        self.model = model
        self.counts = _counts(model, count, is_paired=is_paired)
        self.mass_ranges = _mass_ranges(model, mass_range)
        self.seed = int(np.random.default_rng().integers(2**31)) if seed is None else _whole("the seed", seed, 0)
        if not (isinstance(spin, numbers.Real) and -1 <= float(spin) <= 1):
            raise InputError(f"spin must be between -1 and 1, but it is {spin!r}.")
        if spin and model.pattern_speed:
            raise InputError("in a figure that turns, a star that is reversed leaves its orbit. Remove spin.")
        if spin and not all(df.symmetry.about_z for df in model.dfs):
            raise InputError(
                "L_z changes along this model's orbits, so spin would upset it. Build it with prograde instead."
            )
        self.spin = float(spin)
        self.inner_radius = _radius("the inner radius", inner_radius, model.units)
        self.outer_radius = None if outer_radius is None else _radius("the outer radius", outer_radius, model.units)
        if self.outer_radius is not None and self.outer_radius <= self.inner_radius:
            raise InputError(
                f"the outer radius is {self.outer_radius:g}. It must exceed the inner radius, {self.inner_radius:g}."
            )
        self.is_paired = bool(is_paired)
        self.is_balanced = is_balanced and not is_paired  # Pairs balance each other.
        self.cancelled = False

    @property
    def point_mass(self) -> float:
        return 0.0 if self.model.sources is None else self.model.sources.point_mass

    @functools.cached_property
    def populations(self) -> dict[int, Population]:
        """The tracers that have particles, by their places in the model."""
        populations = {}
        for tracer, (name, component) in enumerate(self.model.components.items()):
            if count := self.counts[tracer]:
                draw = component.df.sampler()
                with located("tracer" if len(self.counts) == 1 else f"tracer '{name}'"):
                    limits = find_limits(component, draw, count, self.inner_radius, self.outer_radius)
                    population = Population(name, count, component.mass, limits, draw)
                    populations[tracer] = self._graded(population, component.df, self.mass_ranges[tracer])
        return populations

    def _graded(self, population: Population, df: DistributionFunction, mass_range: float) -> Population:
        if mass_range == 1:
            return population
        trials = population.drawn(TRIAL_STARS, np.random.default_rng(0))  # The same grading, whatever the seed.
        grading = grading_of(df.symmetry, self.model.potential, trials, mass_range)
        return dataclasses.replace(population, draw=df.favouring(grading.chances), grading=grading)

    def _chunk(self, tracer: int, number: int, chunks: int) -> Chunk:
        """A tracer's chunks are of one size, since a short last one could not be balanced. None splits a pair."""
        population = self.populations[tracer]
        lot = 2 if self.is_paired else 1
        lots = -(-population.count // lot)
        first, last = (lots * each // chunks for each in (number, number + 1))
        count = min(lot * last, population.count) - lot * first
        generator = np.random.default_rng([tracer, number, self.seed])
        phase = population.drawn(last - first, generator)
        if self.spin:
            # Reversing a velocity keeps the star on its orbit, so the density and the even moments do not change.
            x, y, _, v_x, v_y, _ = phase
            is_against = self.spin * (x * v_y - y * v_x) < 0
            phase[3:, is_against & (generator.random(len(x)) < abs(self.spin))] *= -1
        if self.is_paired:
            phase = paired(phase, count)
        weights = None if population.grading is None else population.grading.weights(phase)
        # Each chunk holds exactly its share of the mass.
        masses = population.particle_mass * (1.0 if weights is None else weights / weights.mean())
        if self.is_balanced:
            balance(phase, weights)
        return Chunk(tracer, lot * first, phase, np.broadcast_to(masses, count))

    def rounds(self, world: World) -> Iterator[list[Chunk]]:
        """In each round every rank draws a chunk, and the solver rank gets them in order.

        Collective, so every rank must read to the end, which comes early once any rank sets `cancelled`.
        """
        for tracer, population in self.populations.items():
            chunks = math.ceil(population.count / CHUNK)
            for first in range(0, chunks, world.size):
                if any(world.collect(self.cancelled)):
                    return
                number = first + world.rank
                own = self._chunk(tracer, number, chunks) if number < chunks else None
                yield [chunk for chunk in world.to_solver(own) if chunk is not None]

    def _check_memory(self) -> None:
        total = sum(self.counts)
        needed = total * _BYTES_PER_STAR
        free = min(node_memory(), process_memory())
        if needed > free:
            raise InputError(
                f"{total:,} particles would take {size_text(needed)} of memory, and {size_text(free)} is free. "
                "Ask for fewer, or save the model and use hpcfem sample, which writes them as they are drawn."
            )

    def stars(self) -> Stars:
        self._check_memory()
        offsets = np.cumsum([0, *self.counts])
        positions = np.empty((offsets[-1], 3))
        velocities = np.empty((offsets[-1], 3))
        masses = np.empty(offsets[-1])
        for (chunk,) in self.rounds(World()):
            first = offsets[chunk.tracer] + chunk.start
            rows = slice(first, first + chunk.phase.shape[1])
            positions[rows] = chunk.phase[:3].T
            velocities[rows] = chunk.phase[3:].T
            masses[rows] = chunk.masses
        return Stars(
            positions,
            velocities,
            masses,
            tracers=np.repeat(np.arange(len(self.counts), dtype=np.int16), self.counts),
            point_mass=self.point_mass,
            outer_radii={each.name: each.limits.outer for each in self.populations.values()},
            masses_left_out={each.name: each.mass_left_out for each in self.populations.values()},
        )
