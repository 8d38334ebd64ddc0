"""A sample on its way to a file: the checks before it, and the writing of its particles as they are drawn."""

import itertools
import math
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from hpcfem.assembly.job import Progress
from hpcfem.assembly.memory import size_text
from hpcfem.equilibrium.sample import Chunk, Population, Sample
from hpcfem.equilibrium.sources import RigidSource
from hpcfem.errors import InputError, no_effect
from hpcfem.parallel.world import World
from hpcfem.report.snapshots import remarks
from hpcfem.report.snapshots.codes import POINT_MASS, Code, particle_types
from hpcfem.report.snapshots.contents import Block, Contents, Particles

# A net offset or momentum below this fraction of the sum of the particles' own is rounding error.
_BALANCED = 1e-10


def check_room(path: Path, code: Code, sample: Sample) -> None:
    """An earlier file stays until the new one is whole, so its room does not count."""
    total = sum(sample.counts)
    needed = total * code.format.bytes_per_particle
    free = shutil.disk_usage(path.resolve().parent).free
    if needed > free:
        raise InputError(
            f"{total:,} particles would take {size_text(needed)}, and the disk of {path} has {size_text(free)} free. "
            "Ask for fewer, or write to another disk with -o."
        )


def _spacing(population: Population) -> float:
    """The mean distance between the particles inside the half-mass radius."""
    volume = 4 * math.pi / 3 * population.limits.half_mass_radius**3
    return (volume * population.particle_mass / (population.mass / 2)) ** (1 / 3)


class Snapshot:
    """`types` holds any that the user chose, by name. Without `with_point_mass`, that mass counts as rigid."""

    def __init__(self, sample: Sample, code: Code, types: Mapping[str, int], *, with_point_mass: bool = True) -> None:
        self.sample = sample
        self.code = code
        model = sample.model
        tracer_types, point_mass_type = particle_types(code, list(model.components), types)
        blocks = [
            Block(population.name, tracer_types[tracer], population.count, _spacing(population))
            for tracer, population in sample.populations.items()
        ]
        rigid = () if model.sources is None else model.sources.rigid
        self.point_mass = sample.point_mass if with_point_mass else 0.0
        if self.point_mass:
            blocks.append(Block(POINT_MASS, point_mass_type, 1, min(block.spacing for block in blocks)))
        elif sample.point_mass:
            rigid = (*rigid, RigidSource({"profile": POINT_MASS, "mass": sample.point_mass}))

        self.notes = remarks.notes(sample, point_mass_type if self.point_mass else None)
        self.cautions = remarks.cautions(sample, rigid)
        self.contents = Contents(blocks, model.units, sample.seed, [*self.notes, *self.cautions], rigid, self._origin())
        if rigid and not code.format.keeps_remarks:
            self.cautions.append("this format has no room to record the rigid potential. An .ecsv file has.")
        written = [block.name for block in blocks]
        self.cautions += [no_effect(f"--type {name}", "this snapshot") for name in types if name not in written]
        if not with_point_mass and not sample.point_mass:
            self.cautions.append(no_effect("--no-point-mass"))

    def _origin(self) -> dict[str, object]:
        """The lists have an entry for each tracer of the model, which is NaN if it has no particles."""
        sample = self.sample
        populations = [sample.populations.get(tracer) for tracer in range(len(sample.counts))]
        return {
            "spin": sample.spin,
            "tracers": list(sample.model.components),
            "inner_radius": sample.inner_radius,
            "outer_radii": [each.limits.outer if each else math.nan for each in populations],
            "masses_left_out": [each.mass_left_out if each else math.nan for each in populations],
            "input": sample.model.input,
        }

    def _particles(self, chunks: Iterator[Chunk]) -> Iterator[Particles]:
        populations = self.sample.populations
        places = {tracer: place for place, tracer in enumerate(populations)}
        for tracer, start, phase in chunks:
            masses = np.full(phase.shape[1], populations[tracer].particle_mass)
            yield Particles(places[tracer], start, phase[:3].T, phase[3:].T, masses)
        if self.point_mass:
            yield Particles(len(populations), 0, np.zeros((1, 3)), np.zeros((1, 3)), np.array([self.point_mass]))

    def _write(self, path: Path, chunks: Iterator[Chunk], progress: Progress) -> None:
        stage = f"sampling {sum(self.sample.counts):,} particles"
        progress(stage, 0.0)
        done = 0
        mass = 0.0
        net = np.zeros((2, 3))  # Σ m x and Σ m v.
        gross = np.zeros((2, 3))
        with self.code.format.writer(path, self.contents) as write:
            for particles in self._particles(chunks):
                write(particles)
                vectors = particles.positions, particles.velocities
                mass += particles.masses.sum()
                net += [particles.masses @ each for each in vectors]
                gross += [particles.masses @ np.abs(each) for each in vectors]
                done += len(particles.masses)
                progress(stage, done / self.contents.count)
        if self.sample.is_balanced and (np.abs(net) > _BALANCED * gross).any():
            offset, drift = np.linalg.norm(net, axis=1) / mass
            self.cautions.append(
                f"too few particles balance the farthest, so the centre of mass is {offset:.2g} from the cusp and "
                f"moves at {drift:.2g}. Ask for more, or for a smaller --outer-radius."
            )

    def write(self, path: Path, world: World, progress: Progress) -> None:
        """The ranks draw chunks in turn, and the solver rank writes each as it comes. Collective."""
        rounds = self.sample.rounds(world)
        with world.shared_failure():
            try:
                if world.is_solver:
                    self._write(path, itertools.chain.from_iterable(rounds), progress)
            finally:
                self.sample.cancelled = world.is_solver
                for _ in rounds:  # The other ranks do their drawing here, and after a failed write they learn to stop.
                    pass
