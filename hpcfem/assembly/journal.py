"""The checkpoint of a solve: how far each of its runs of Newton's method has got."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from hpcfem.errors import InputError, WriteError
from hpcfem.files.tree import DamagedFileError, read_tree, write_tree
from hpcfem.numerics.arrays import Floats

KIND = "solve checkpoint"
FORMAT_VERSION = 1
FILE_NAME = "solve.h5"
# The file is small, so it is written this often at least. A stop then need not wait for anything to be saved.
_LONGEST_GAP_SECONDS = 5.0


class Entry(NamedTuple):
    """The multipliers after so many steps. The rows' softness and the dual's value there identify the problem."""

    multipliers: Floats
    steps: int
    softness: Floats
    value: float


def read_entries(path: Path, say: Callable[[str], None]) -> list[Entry]:
    """What an earlier run saved, if anything. Not collective."""
    if not path.is_file():
        return []
    try:
        stages = read_tree(path, KIND, FORMAT_VERSION)["stages"]
        return [Entry(**stages[str(number)]) for number in range(len(stages))]
    except (DamagedFileError, KeyError, TypeError):
        say(f"warning: {path} is damaged, so the solve starts afresh")
        return []


class Journal:
    """One entry for each stage of a solve. A rerun goes through the same stages, and starts each from its entry.

    Every rank that solves keeps one, and only that of the solver rank has a `path` to write to. Not collective.
    """

    def __init__(self, earlier: list[Entry], path: Path | None, every: float, say: Callable[[str], None]) -> None:
        self._entries = dict(enumerate(earlier))
        self._path = path
        self._gap = min(every, _LONGEST_GAP_SECONDS)
        self._say = say
        self._stage = -1
        self._last_save = time.monotonic()
        # A short solve is saved without a word.
        self._time_to_tell = self._last_save + every
        self._has_resumed = False

    def next_stage(self) -> Entry | None:
        """Begin a stage, and give its entry from an earlier run, which may have had another problem."""
        self._stage += 1
        return self._entries.get(self._stage)

    def note_resumed(self) -> None:
        if not self._has_resumed:
            self._say("resuming the solve from the checkpoint")
        self._has_resumed = True

    def record(self, entry: Entry) -> None:
        """Replace the entry of this stage, and save if that is due."""
        self._entries[self._stage] = entry
        if self._path is not None and time.monotonic() > self._last_save + self._gap:
            self._save(self._path)

    def _save(self, path: Path) -> None:
        stages = {str(number): entry._asdict() for number, entry in self._entries.items()}
        try:
            write_tree(path, KIND, FORMAT_VERSION, {"stages": stages})
        except (InputError, WriteError) as error:
            # Other ranks may be in mid-solve, and would wait for ever for one that raised.
            self._say(f"warning: {error} The solve goes on unsaved.")
            self._path = None
            return
        self._last_save = time.monotonic()
        if self._last_save > self._time_to_tell:
            self._say(f"saving the solve to {path}. If this run is stopped, run it again to resume.")
            self._time_to_tell = math.inf
