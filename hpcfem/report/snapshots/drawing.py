"""A sample as a part of a snapshot, and the writing of its particles as they are drawn."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpcfem.assembly.job import Progress
from hpcfem.equilibrium.placement import HOME
from hpcfem.equilibrium.sample import Chunk, Population, Sample
from hpcfem.equilibrium.sources import RigidSource
from hpcfem.parallel.world import World
from hpcfem.report.snapshots import remarks
from hpcfem.report.snapshots.contents import Particles, units_text
from hpcfem.report.snapshots.parts import POINT_MASS, Part, Run
from hpcfem.report.snapshots.snapshot import Snapshot

# A net offset or momentum below this fraction of the sum of the particles' own is rounding error.
_BALANCED = 1e-10


def _run(population: Population) -> Run:
    """Its spacing is the mean distance between particles of the mean mass, inside the half-mass radius."""
    volume = 4 * math.pi / 3 * population.limits.half_mass_radius**3
    spacing = (volume * population.particle_mass / (population.mass / 2)) ** (1 / 3)
    return Run(population.name, population.count, population.particle_mass, spacing)


def _origin(sample: Sample) -> dict[str, object]:
    """The lists have an entry for each tracer of the model. Limits are NaN if it has no particles."""
    populations = [sample.populations.get(tracer) for tracer in range(len(sample.counts))]
    turning = {"pattern_speed": sample.model.pattern_speed} if sample.model.pattern_speed else {}
    return {
        **turning,
        "spin": sample.spin,
        "pairs": int(sample.is_paired),
        "mass_ranges": sample.mass_ranges,
        "inner_radius": sample.inner_radius,
        "outer_radii": [each.limits.outer if each else math.nan for each in populations],
        "masses_left_out": [each.mass_left_out if each else math.nan for each in populations],
        "input": sample.model.input,
    }


def part_of(sample: Sample, *, with_point_mass: bool = True) -> Part:
    """Without `with_point_mass`, that mass counts as rigid."""
    model = sample.model
    rigid = () if model.sources is None else model.sources.rigid
    if sample.point_mass and not with_point_mass:
        rigid = (*rigid, RigidSource({"profile": POINT_MASS, "mass": sample.point_mass}))
    return Part(
        names=tuple(model.components),
        runs=tuple(map(_run, sample.populations.values())),
        point_mass=sample.point_mass if with_point_mass else 0.0,
        placement=HOME,
        types={},
        seed=sample.seed,
        notes=tuple(remarks.notes(sample)),
        cautions=tuple(remarks.cautions(sample)),
        model_units=units_text(model.units),
        rigid=rigid,
        origin=_origin(sample),
    )


def _particles(snapshot: Snapshot, sample: Sample, chunks: Iterator[Chunk]) -> Iterator[Particles]:
    """Once all are drawn, the snapshot has a caution if they could not be balanced."""
    (part,) = snapshot.contents.parts
    blocks = {tracer: block for block, tracer in enumerate(sample.populations)}
    mass = part.point_mass
    net = np.zeros(6)  # Σ m x and Σ m v.
    gross = np.zeros(6)
    for tracer, start, phase, masses in chunks:
        mass += masses.sum()
        net += phase @ masses
        gross += np.abs(phase) @ masses
        vectors = phase[:3].T, phase[3:].T
        positions, velocities = vectors if part.placement.is_home else part.placement.applied(*vectors)
        yield Particles(blocks[tracer], start, positions, velocities, masses)
    if sample.is_balanced and (np.abs(net) > _BALANCED * gross).any():
        offset, drift = np.linalg.norm(net.reshape(2, 3), axis=1) / mass
        snapshot.cautions.append(
            f"too few particles balance the farthest, so the centre of mass is {offset:.2g} from the cusp and "
            f"moves at {drift:.2g}. Ask for more, or for a smaller --outer-radius."
        )


def write_as_drawn(snapshot: Snapshot, sample: Sample, path: Path, world: World, progress: Progress) -> None:
    """The ranks draw chunks in turn, and the solver rank writes each as it comes. Collective."""
    rounds = sample.rounds(world)
    with world.shared_failure():
        try:
            if world.is_solver:
                particles = _particles(snapshot, sample, itertools.chain.from_iterable(rounds))
                snapshot.write(path, particles, progress, f"sampling {sum(sample.counts):,} particles")
        finally:
            sample.cancelled = world.is_solver
            for _ in rounds:  # The other ranks do their drawing here, and after a failed write they learn to stop.
                pass
