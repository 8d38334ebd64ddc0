"""Progress on standard error: one line that is redrawn on a terminal, and a line now and then in a log."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hpcfem.parallel.launcher import launcher_rank

if TYPE_CHECKING:
    from rich.live import Live

# Work that ends within a second shows nothing on a terminal, and never imports rich.
_QUIET_SECONDS = 1.0
_TICK_SECONDS = 0.25
# A log's lines are at least this far apart. Within a stage the gaps grow with its age, so a day fills a few screens.
_SHORTEST_GAP_SECONDS = 10.0
_LONGEST_GAP_SECONDS = 600.0
_GAP_OVER_AGE = 0.25
_BAR_WIDTH = 20
_MINUTE = 60
_HOUR = 3600


def duration_text(seconds: float) -> str:
    """In the unit that a person would choose: 45 s, 12 min or 3.5 h."""
    if seconds < 1.5 * _MINUTE:
        return f"{math.ceil(seconds)} s"
    if seconds < 1.5 * _HOUR:
        return f"{seconds / _MINUTE:.0f} min"
    return f"{seconds / _HOUR:.1f} h"


def _clock_text(seconds: float) -> str:
    hours, rest = divmod(int(seconds), _HOUR)
    return f"{hours}:{rest // _MINUTE:02}:{rest % _MINUTE:02}"


@dataclass(frozen=True)
class Mark:
    """The fraction of a stage that was done at one time."""

    time: float
    fraction: float


@dataclass(frozen=True)
class Stage:
    """`name` is like "stars, mesh 2, assembly". A stage that cannot tell how far it has got stays at a fraction of 0.

    Its pace is taken from `first`, its first mark above 0, as what came before may have been spent on compiling or been
    read from a checkpoint.
    """

    name: str
    started: float
    first: Mark
    latest: Mark

    def seconds_left(self, now: float) -> float | None:
        """None until the pace is known, and once the stage is overdue."""
        advance = self.latest.fraction - self.first.fraction
        if advance <= 0:
            return None
        seconds_for_all = (self.latest.time - self.first.time) / advance
        end = self.latest.time + (1 - self.latest.fraction) * seconds_for_all
        return end - now if end > now else None

    def status(self, now: float) -> str:
        left = self.seconds_left(now)
        timing = f"{duration_text(now - self.started)} so far" if left is None else f"about {duration_text(left)} left"
        return f"{self.latest.fraction:.0%}, {timing}" if self.latest.fraction else timing


class Tracker:
    """Follows reports, and holds the stage that is under way."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self.stage: Stage | None = None

    def report(self, name: str, fraction: float) -> None:
        mark = Mark(self.clock(), fraction)
        stage = self.stage
        if stage is None or name != stage.name or fraction < stage.latest.fraction:
            self.stage = Stage(name, mark.time, mark, mark)
        else:
            self.stage = Stage(name, stage.started, stage.first if stage.first.fraction else mark, mark)


class Log:
    """Plain lines, each with the time since the start."""

    def __init__(self, start: float) -> None:
        self._start = start
        self._last_line = start

    def show(self, stage: Stage, now: float) -> None:
        # A stage that began after the last line has a negative age there, and so gets the shortest gap.
        age_at_last_line = self._last_line - stage.started
        gap = min(max(_GAP_OVER_AGE * age_at_last_line, _SHORTEST_GAP_SECONDS), _LONGEST_GAP_SECONDS)
        if now - self._last_line >= gap:
            self._last_line = now
            # One write, so that the main thread's news cannot come between the text and the end of its line.
            sys.stderr.write(f"[{_clock_text(now - self._start)}] {stage.name}: {stage.status(now)}\n")
            sys.stderr.flush()

    def close(self) -> None:
        """A log has nothing to clear away."""


class Terminal:
    """One line with a bar, which goes when the work ends. Other news is printed above it."""

    def __init__(self, start: float) -> None:
        self._start = start
        self._live: Live | None = None

    def show(self, stage: Stage, now: float) -> None:
        if now - self._start < _QUIET_SECONDS:
            return
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if self._live is None:
            # News is printed through this console, and a name in it such as [bold] or :star: is only a name.
            console = Console(stderr=True, markup=False, emoji=False, highlight=False)
            self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
            self._live.start()
        name = Text(f"{stage.name}:")
        status = Text(stage.status(now))
        line = Table.grid(padding=(0, 1))
        if stage.latest.fraction:
            line.add_row(name, ProgressBar(total=1, completed=stage.latest.fraction, width=_BAR_WIDTH), status)
        else:
            line.add_row(name, status)
        self._live.update(line, refresh=True)

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()


@contextlib.contextmanager
def progress_reporter() -> Iterator[Callable[[str, float], None]]:
    """A function to tell the name of a stage and the fraction that is done. Only rank 0 shows anything.

    A thread does the showing, so that a long solve, which reports nothing, is still seen to be alive.
    """
    tracker = Tracker()
    if launcher_rank() != 0:
        yield tracker.report
        return
    display = Terminal(tracker.clock()) if sys.stderr.isatty() else Log(tracker.clock())
    has_ended = threading.Event()

    def keep_showing() -> None:
        while not has_ended.wait(_TICK_SECONDS):
            if tracker.stage is not None:
                display.show(tracker.stage, tracker.clock())

    thread = threading.Thread(target=keep_showing, daemon=True)
    thread.start()
    try:
        yield tracker.report
    finally:
        has_ended.set()
        thread.join()
        display.close()
