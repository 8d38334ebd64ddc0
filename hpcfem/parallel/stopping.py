"""Stopping every rank on USR1, TERM or a time budget, whichever rank hears of it."""

from __future__ import annotations

import contextlib
import signal
import sys
import time
from collections.abc import Iterator
from types import FrameType
from typing import TYPE_CHECKING

from hpcfem.errors import HpcfemError, StoppedError
from hpcfem.parallel.launcher import abort, launcher_rank

if TYPE_CHECKING:  # Signals are heard from the start, before NumPy is imported.
    from hpcfem.parallel.world import MpiObject, World

_REASONS = {signal.SIGUSR1: "USR1", signal.SIGTERM: "TERM", signal.SIGALRM: "the time limit"}
# Marks the messages that ask for a stop. Any number that no other message uses will do.
_TAG = 7575
# The other ranks wait this long before they end the job, so that rank 0 speaks for all if it heard the signal too.
_GRACE_SECONDS = 2
RUN_AGAIN = "Run the same command again to go on."


class StopRequest:
    """Inside `deferred`, a request is noted for the work to act on. Anywhere else it ends the job at once."""

    def __init__(self) -> None:
        self.agreed = ""
        self._reason = ""
        self._deferrals = 0
        self._sent: list[MpiObject] = []

    @contextlib.contextmanager
    def listening(self, seconds: float | None = None) -> Iterator[None]:
        """Hear signals, and stop after `seconds` by the clock of rank 0. Call from the main thread."""
        previous = {number: signal.signal(number, self._hear) for number in _REASONS}
        if seconds is not None and launcher_rank() == 0:
            signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _hear(self, number: int, _frame: FrameType | None) -> None:
        self._reason = _REASONS[signal.Signals(number)]
        if not self._deferrals:
            self._end_job()

    def _end_job(self) -> None:
        self._deferrals += 1  # A second signal must not end the job again.
        if launcher_rank() != 0:
            time.sleep(_GRACE_SECONDS)
        print(f"hpcfem: stopped by {self._reason}. {RUN_AGAIN}", file=sys.stderr)
        abort(StoppedError.exit_status)

    @contextlib.contextmanager
    def deferred(self, *, last: bool = False) -> Iterator[None]:
        """Put off a stop until the block ends. After the `last` work of a run, there is nothing left to stop."""
        self._deferrals += 1
        yield
        if not last:
            self._deferrals -= 1
        if self._reason and not self._deferrals:
            self._end_job()

    @contextlib.contextmanager
    def watched(self, world: World) -> Iterator[None]:
        """Around local work that asks `is_pending`. An expected error in it is a request to the other ranks.

        Collective at its end, where `agreed` is set to what asked any rank to stop.
        """
        try:
            yield
        except HpcfemError:
            self._reason = self._reason or "a failure"
            raise
        finally:
            # After an unexpected error the job is aborted, and must not wait for the other ranks.
            if isinstance(sys.exception(), HpcfemError | None):
                self.agreed = self._agree(world)

    def is_pending(self, world: World) -> bool:
        """Whether any rank has asked to stop. Passes this rank's request on. Not collective, and never waits."""
        if world.size == 1:
            return bool(self._reason)
        if self._reason and not self._sent:
            self._sent = [world.comm.isend(None, rank, _TAG) for rank in range(world.size) if rank != world.rank]
        return bool(self._reason) or world.comm.Iprobe(tag=_TAG)

    def _agree(self, world: World) -> str:
        """The first rank's reason to stop, or "" if none has one. Leaves no message in flight. Collective."""
        self.is_pending(world)
        heard = world.collect((self._reason, bool(self._sent)))
        for rank, (_, has_sent) in enumerate(heard):
            if has_sent and rank != world.rank:
                world.comm.recv(source=rank, tag=_TAG)
        for request in self._sent:
            request.wait()
        self._sent = []
        return next((reason for reason, _ in heard if reason), "")
