"""Writing particles as they are drawn, as plain text or for an N-body code."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

from hpcfem.assembly.job import Progress
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.sample import Chunk, Sample
from hpcfem.errors import InputError
from hpcfem.files.atomic import replacing
from hpcfem.parallel.world import World
from hpcfem.report.gadget import FIRST_TYPE, MOST_TRACERS, gadget_writer

_GADGET_SUFFIXES = (".hdf5", ".h5")
_TEXT_SEPARATORS = {".txt": " ", ".dat": " ", ".csv": ","}
_PHASE_NAMES = ("x", "y", "z", "vx", "vy", "vz")
# Seventeen figures give every double back exactly.
_EXACT = "%.17g"

Write = Callable[[Chunk], None]


def _text_header(separator: str, model: Equilibrium, sample: Sample) -> str:
    names = separator.join((*_PHASE_NAMES, "mass", "type"))
    if separator == ",":  # CSV has no comments.
        return f"{names}\n"
    units = "G = 1" if model.units is None else f"{model.units.length}, {model.units.velocity}, {model.units.mass}"
    return f"# units: {units}; seed: {sample.seed}\n# {names}\n"


@contextlib.contextmanager
def _text_writer(path: Path, model: Equilibrium, sample: Sample) -> Iterator[Write]:
    separator = _TEXT_SEPARATORS[path.suffix.lower()]
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as stream:
        stream.write(_text_header(separator, model, sample))

        def write(chunk: Chunk) -> None:
            particles = chunk.phase.T  # (particle, coordinate)
            mass = float(sample.particle_masses[chunk.tracer])
            cells = [*(_EXACT for _ in _PHASE_NAMES), repr(mass), str(FIRST_TYPE + chunk.tracer)]
            # One format for the whole chunk is much quicker than one for each row.
            template = (separator.join(cells) + "\n") * len(particles)
            stream.write(template % tuple(particles.ravel().tolist()))

        yield write


def _writer(path: Path, model: Equilibrium, sample: Sample) -> contextlib.AbstractContextManager[Write]:
    """The one that the path's suffix asks for. It opens nothing until it is entered."""
    suffix = path.suffix.lower()
    if suffix in _TEXT_SEPARATORS:
        return _text_writer(path, model, sample)
    if suffix not in _GADGET_SUFFIXES:
        raise InputError(f"cannot tell a snapshot's format from the name {path}. End it in .hdf5, .txt or .csv.")
    if len(sample.counts) > MOST_TRACERS:
        raise InputError(
            f"a Gadget file has {MOST_TRACERS} collisionless types, too few for these tracers. Write .txt."
        )
    return gadget_writer(path, model, sample)


def write_snapshot(path: Path, model: Equilibrium, sample: Sample, world: World, progress: Progress) -> None:
    """The ranks draw chunks in turn, and the solver rank writes each as it comes. Collective."""
    writer = _writer(path, model, sample)
    rounds = sample.rounds(world)
    total = sum(sample.counts)
    stage = f"sampling {total:,} particles"
    progress(stage, 0.0)
    with world.shared_failure():
        try:
            if world.is_solver:
                with writer as write:
                    done = 0
                    for chunk in itertools.chain.from_iterable(rounds):
                        write(chunk)
                        _, count = chunk.phase.shape
                        done += count
                        progress(stage, done / total)
        finally:
            sample.cancelled = world.is_solver
            for _ in rounds:  # The other ranks do their drawing here, and after a failed write they learn to stop.
                pass
