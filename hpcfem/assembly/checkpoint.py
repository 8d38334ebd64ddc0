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
from hpcfem.assembly.signature import is_same
from hpcfem.elements.block import Block, empty_block
from hpcfem.errors import InputError, WriteError
from hpcfem.files.tree import opened_hdf5, write_tree
from hpcfem.numerics.arrays import Floats
from hpcfem.parallel.world import World, message_slices

KIND, FORMAT_VERSION = "checkpoint", 1
_KEEP = "keep"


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

    def path(self, elements: range) -> Path:
        return self.checkpoint.folder / f"matrix-{self.number}" / f"elements-{elements.start}-{elements.stop}.h5"

    def _verified(self, path: Path) -> range | Path:
        """A sound part's elements, or the path of a damaged one."""
        try:
            with opened_hdf5(path, KIND, FORMAT_VERSION) as file:
                matches, elements = is_same(file["signature"][...], self.signature), range(*file["elements"][...])
                for piece in message_slices(len(file["values"]) * matches, 8):
                    file["values"][piece]  # Reading checks the checksums.
        except InputError as error:
            if "Upgrade" in str(error) or "permission" in str(error):
                raise
            return path
        if not matches:
            raise InputError(
                f"{self.checkpoint.folder} is a checkpoint of another problem: its potential, mesh or quadrature "
                "differs. Remove that folder, or choose another with --checkpoint."
            )
        return elements if path == self.path(elements) else path

    def survey(self, world: World) -> None:
        """Find the sound parts, and drop the others. Collective."""
        paths = world.on_solver(lambda: sorted(self.path(range(0)).parent.glob("elements-*.h5")))
        with world.shared_failure():
            verdicts = [self._verified(path) for path in paths[world.rank :: world.size]]
        verdicts = list(itertools.chain(*world.collect(verdicts)))
        dropped = [verdict for verdict in verdicts if isinstance(verdict, Path)]
        for elements in sorted((each for each in verdicts if isinstance(each, range)), key=lambda run: run.start):
            if self.done and elements.start < self.done[-1].stop:
                dropped.append(self.path(elements))
            else:
                self.done.append(elements)
        for path in dropped if world.is_solver else ():
            self.say(f"warning: {path} is damaged or repeats another part, so it is set aside and computed again")
            with contextlib.suppress(OSError):
                path.unlink()
        world.wait()

    def remaining(self, elements: range) -> list[range]:
        bounds = [elements.start, *(end for run in self.done for end in (run.start, run.stop)), elements.stop]
        gaps = (range(max(a, elements.start), min(b, elements.stop)) for a, b in zip(*[iter(bounds)] * 2, strict=True))
        return list(filter(None, gaps))

    def load(self, plan: Plan, owned: range, block: Block) -> None:
        """Add what the saved parts hold for the rows that this rank owns."""
        for elements in self.done:
            saved = plan.share(elements).touched
            if rows := range(max(saved.start, owned.start), min(saved.stop, owned.stop)):
                skipped, target = plan.entries(range(saved.start, rows.start)), block.span(rows)
                with opened_hdf5(self.path(elements), KIND, FORMAT_VERSION) as file:
                    for piece in message_slices(len(target), 8):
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
        self._parts, self._plan, self._block = parts, plan, block
        self._unsaved, self._last_save = range(0), time.monotonic()
        self._set_aside: list[Block] = []
        self.has_saved = False

    def add(self, elements: range, batch: Block) -> None:
        if elements.start != self._unsaved.stop:
            self.save()
        self._block.add(batch)
        self._unsaved = range(self._unsaved.start if self._unsaved else elements.start, elements.stop)
        if self._parts and time.monotonic() > self._last_save + self._parts.checkpoint.every:
            self.save()

    def save(self) -> None:
        if self._parts is None or not self._unsaved:
            return
        share = self._plan.share(self._unsaved)
        self._parts.save(self._unsaved, self._block.span(share.touched))
        # The next part shares some rows with this one, and must hold only what its own elements add to them.
        shared = empty_block(self._plan.bands, range(share.owned.stop, share.touched.stop))
        shared.values[:] = self._block.span(shared.rows)
        self._block.span(shared.rows)[:] = 0
        self._set_aside.append(shared)
        self._unsaved, self._last_save, self.has_saved = range(0), time.monotonic(), True

    def finished_block(self) -> Block:
        while self._set_aside:
            self._block.add(self._set_aside.pop())
        return self._block
