"""One or more samples on their way to a file: their types, what is said of them, and the writing."""

import itertools
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from hpcfem.assembly.job import Progress
from hpcfem.assembly.memory import size_text
from hpcfem.errors import InputError, no_effect
from hpcfem.report.snapshots import remarks
from hpcfem.report.snapshots.codes import Code, particle_types
from hpcfem.report.snapshots.contents import Block, Contents, Particles, one_line
from hpcfem.report.snapshots.parts import POINT_MASS, Part, names_of
from hpcfem.units import Units


def check_room(path: Path, code: Code, count: int) -> None:
    """An earlier file stays until the new one is whole, so its room does not count."""
    needed = count * code.format.bytes_per_particle
    free = shutil.disk_usage(path.resolve().parent).free
    if needed > free:
        raise InputError(
            f"{count:,} particles would take {size_text(needed)}, and the disk of {path} has {size_text(free)} free. "
            "Ask for fewer, or write to another disk."
        )


def _blocks(parts: Sequence[Part], code: Code) -> list[Block]:
    """The tracers of each part in turn, and then the point masses.

    Tracers of one name share a type, unless their parts have chosen different ones.
    """
    names = names_of(parts)
    chosen_by_any = {name: number for part in reversed(parts) for name, number in part.types.items()}
    tracers, point_masses = [], []
    for place, part in enumerate(parts):
        tracer_types, point_mass_type = particle_types(code, names, chosen_by_any | part.types)
        tracers += [Block(*run, tracer_types[names.index(run.name)], place) for run in part.runs]
        if part.point_mass:
            spacing = min(run.spacing for run in part.runs)
            point_masses.append(Block(POINT_MASS, 1, part.point_mass, spacing, point_mass_type, place))
    return tracers + point_masses


class Snapshot:
    """The parts are all in `units`. `types` holds any that the user now chooses, by name."""

    def __init__(self, parts: Sequence[Part], units: Units | None, code: Code, types: Mapping[str, int]) -> None:
        self.code = code
        parts = [part._replace(types={**part.types, **types}) for part in parts]
        blocks = _blocks(parts, code)
        self.notes = remarks.snapshot_notes(parts, blocks, units)
        self.cautions = remarks.snapshot_cautions(parts, blocks, units)
        self.contents = Contents(blocks, units, parts, [one_line(each) for each in (*self.notes, *self.cautions)])
        if any(part.rigid for part in parts) and not code.format.keeps_remarks:
            self.cautions.append("this format has no room to record the rigid potential. An .ecsv file has.")
        self.cautions += remarks.rounding_cautions(parts, code.format.precision, units)
        written = [block.name for block in blocks]
        self.cautions += [no_effect(f"the type of '{name}'", "this snapshot") for name in types if name not in written]

    def _point_masses(self) -> Iterator[Particles]:
        parts = self.contents.parts
        tracer_blocks = sum(len(part.runs) for part in parts)
        for block, part in enumerate((part for part in parts if part.point_mass), tracer_blocks):
            _, position, velocity = part.placement
            yield Particles(block, 0, position[None], velocity[None], np.array([part.point_mass]))

    def write(self, path: Path, tracers: Iterable[Particles], progress: Progress, stage: str) -> None:
        """`tracers` gives the particles of the parts' runs, in order. The point masses are added."""
        progress(stage, 0.0)
        done = 0
        with self.code.format.writer(path, self.contents) as write:
            for particles in itertools.chain(tracers, self._point_masses()):
                write(particles)
                done += len(particles.masses)
                progress(stage, done / self.contents.count)
