"""Saved parts of an assembly. A part holds what a run of elements adds to the matrix, so any ranks can share them."""

import contextlib
import itertools
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcfem.assembly.plan import Plan
from hpcfem.assembly.signature import ROUNDING, is_same
from hpcfem.elements.block import Block, empty_block
from hpcfem.errors import InputError, WriteError
from hpcfem.files.tree import DamagedFileError, opened_hdf5, write_tree
from hpcfem.numerics.arrays import FLOAT_BYTES, Floats
from hpcfem.parallel.world import World, message_slices

KIND = "checkpoint"
FORMAT_VERSION = 1
# An empty file of this name marks a folder that is to be kept.
_KEEP = "keep"
# A later mesh follows from the errors of an earlier solution, which magnify the rounding of a resumed run. A part is
# used if its mesh has moved by less than the first of these, and is another problem's only beyond the second.
_HARMLESS_DRIFT = 1e-8
_MOST_DRIFT = 1e-3


def _overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


@dataclass(frozen=True)
class Checkpoint:
    """A folder with the parts of each of a run's assemblies. `every` is in seconds."""

    folder: Path
    every: float = 600.0
    keep: bool = False

    def finish(self) -> None:
        """Remove what hpcfem put in the folder, unless this run or an earlier one asked to keep it."""
        if self.keep or (self.folder / _KEEP).exists():
            return
        for assembly in self.folder.glob("matrix-[0-9]*"):
            shutil.rmtree(assembly, ignore_errors=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()


@dataclass
class Parts:
    """The parts of assembly `number`. `done` lists the runs of elements that earlier runs saved."""

    checkpoint: Checkpoint
    number: int
    signature: Floats
    say: Callable[[str], None]
    done: list[range] = field(default_factory=list)

    @property
    def folder(self) -> Path:
        return self.checkpoint.folder / f"matrix-{self.number}"

    def path(self, elements: range) -> Path:
        return self.folder / f"elements-{elements.start}-{elements.stop}.h5"

    def _sound_elements(self, path: Path) -> range | None:
        """The elements of a sound part, or None if it is damaged, misnamed or outdated. Refuses another problem's.

        The values are read here and again in `load`. Damage must be known before the elements are dealt to ranks, and
        until they are dealt no rank knows which rows to keep.
        """
        if not path.is_file():
            return None
        try:
            with opened_hdf5(path, KIND, FORMAT_VERSION) as file:
                elements = range(*file["elements"][...])
                values = file["values"]
                saved = file["signature"][...]
                if not is_same(saved, self.signature, ROUNDING if self.number == 1 else _MOST_DRIFT):
                    raise InputError(
                        f"{self.checkpoint.folder} is a checkpoint of another problem: its potential, mesh or "
                        "quadrature differs. Remove that folder, or choose another with --checkpoint."
                    )
                if not is_same(saved, self.signature, _HARMLESS_DRIFT):
                    return None
                for piece in message_slices(len(values), FLOAT_BYTES):
                    values[piece]  # Reading checks the checksums.
        except DamagedFileError:
            return None
        return elements if path == self.path(elements) else None

    def survey(self, world: World) -> None:
        """Fill `done` with the sound parts, and remove the others. Collective."""
        paths = world.on_solver(lambda: sorted(self.folder.glob("elements-*.h5")))
        with world.shared_failure():
            own_verdicts = [(path, self._sound_elements(path)) for path in paths[world.rank :: world.size]]
        verdicts = list(itertools.chain(*world.collect(own_verdicts)))
        dropped = [path for path, elements in verdicts if elements is None]
        sound = [elements for _, elements in verdicts if elements is not None]
        for elements in sorted(sound, key=lambda run: run.start):
            if self.done and elements.start < self.done[-1].stop:
                dropped.append(self.path(elements))
            else:
                self.done.append(elements)
        if world.is_solver:
            for path in dropped:
                self.say(f"warning: {path} is damaged, repeated or of a slightly moved mesh, so it is computed again")
                with contextlib.suppress(OSError):
                    path.unlink()
        world.wait()

    def remaining(self, elements: range) -> list[range]:
        """The runs of these elements that no saved part holds."""
        starts = [elements.start, *(run.stop for run in self.done)]
        stops = [*(run.start for run in self.done), elements.stop]
        gaps = [_overlap(range(start, stop), elements) for start, stop in zip(starts, stops, strict=True)]
        return [gap for gap in gaps if gap]

    def load(self, plan: Plan, owned: range, block: Block) -> None:
        """Add what the saved parts hold for the rows that this rank owns."""
        for elements in self.done:
            saved = plan.share(elements).touched
            rows = _overlap(saved, owned)
            if not rows:
                continue
            skipped = plan.entries(range(saved.start, rows.start))
            target = block.span(rows)
            with opened_hdf5(self.path(elements), KIND, FORMAT_VERSION) as file:
                for piece in message_slices(len(target), FLOAT_BYTES):
                    target[piece] += file["values"][skipped + piece.start : skipped + piece.stop]

    def save(self, elements: range, values: Floats) -> None:
        tree = {"signature": self.signature, "elements": np.array([elements.start, elements.stop]), "values": values}
        try:
            write_tree(self.path(elements), KIND, FORMAT_VERSION, tree)
            if self.checkpoint.keep:
                (self.checkpoint.folder / _KEEP).touch()
        except (InputError, WriteError, OSError) as error:
            raise WriteError(f"{error} The parts already saved are kept, and a rerun goes on from them.") from None


class Recorder:
    """Sums one rank's batches into its block, and saves them from time to time."""

    def __init__(self, parts: Parts | None, plan: Plan, block: Block) -> None:
        self._parts = parts
        self._plan = plan
        self._block = block
        self._unsaved = range(0)
        self._last_save = time.monotonic()
        self._set_aside: list[Block] = []
        self.has_saved = False

    def add(self, elements: range, batch: Block) -> None:
        # A part holds one unbroken run of elements.
        if elements.start != self._unsaved.stop:
            self.save()
        self._block.add(batch)
        start = self._unsaved.start if self._unsaved else elements.start
        self._unsaved = range(start, elements.stop)
        if self._parts and time.monotonic() > self._last_save + self._parts.checkpoint.every:
            self.save()

    def save(self) -> None:
        """Write the elements that were added since the last save as one part."""
        if self._parts is None or not self._unsaved:
            return
        share = self._plan.share(self._unsaved)
        self._parts.save(self._unsaved, self._block.span(share.touched))
        # The next part shares some rows with this one, and must hold only what its own elements add to them.
        shared = empty_block(self._plan.bands, range(share.owned.stop, share.touched.stop))
        shared.values[:] = self._block.span(shared.rows)
        self._block.span(shared.rows)[:] = 0
        if self._set_aside and self._set_aside[-1].rows == shared.rows:  # They may be the whole matrix.
            shared.add(self._set_aside.pop())
        self._set_aside.append(shared)
        self._unsaved = range(0)
        self._last_save = time.monotonic()
        self.has_saved = True

    def finished_block(self) -> Block:
        """The sum of every batch, with the rows that `save` set aside put back."""
        while self._set_aside:
            self._block.add(self._set_aside.pop())
        return self._block
