"""Stopping every rank on USR1, TERM or a time budget, whichever rank hears of it."""

from __future__ import annotations

import contextlib
import signal
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from hpcfem.errors import HpcfemError, StoppedError
from hpcfem.parallel.launcher import abort, launcher_rank

if TYPE_CHECKING:  # Signals are heard from the start, before NumPy is imported.
    from hpcfem.parallel.world import World

_REASONS = {signal.SIGUSR1: "USR1", signal.SIGTERM: "TERM", signal.SIGALRM: "the time limit"}
_TAG = 7575
RUN_AGAIN = "Run the same command again to go on."


class StopRequest:
    """Inside `deferred`, a request is noted for the work to act on. Anywhere else it ends the job at once."""

    def __init__(self) -> None:
        self._reason, self._depth, self.agreed = "", 0, ""
        self._sent: list[Any] = []

    @contextlib.contextmanager
    def listening(self, seconds: float | None = None) -> Iterator[None]:
        """Only one rank's clock counts. Call from the main thread."""
        previous = {number: signal.signal(number, self._hear) for number in _REASONS}
        if seconds is not None and launcher_rank() == 0:
            signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _hear(self, number: int, _: Any) -> None:
        self._reason = _REASONS[signal.Signals(number)]
        if not self._depth:
            self._end_job()

    def _end_job(self) -> None:
        self._depth += 1
        if launcher_rank() != 0:
            time.sleep(2)  # If rank 0 heard it too, it speaks for all.
        print(f"hpcfem: stopped by {self._reason}, with no assembly under way. {RUN_AGAIN}", file=sys.stderr)
        abort(StoppedError.exit_status)

    @contextlib.contextmanager
    def deferred(self, *, last: bool = False) -> Iterator[None]:
        """After the `last` work of a run, there is nothing left to stop."""
        self._depth += 1
        yield
        self._depth -= not last
        if self._reason and not self._depth:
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
            if isinstance(sys.exception(), HpcfemError | None):
                self.agreed = self._agree(world)

    def is_pending(self, world: World) -> bool:
        """Not collective, and never waits. Passes this rank's request on to the others."""
        if world.size > 1 and self._reason and not self._sent:
            self._sent = [world.comm.isend(None, rank, _TAG) for rank in range(world.size) if rank != world.rank]
        return bool(self._reason) or (world.size > 1 and world.comm.Iprobe(tag=_TAG))

    def _agree(self, world: World) -> str:
        self.is_pending(world)
        heard = world.collect((self._reason, bool(self._sent)))
        for rank in (rank for rank, (_, sent) in enumerate(heard) if sent and rank != world.rank):
            world.comm.recv(source=rank, tag=_TAG)
        for request in self._sent:
            request.wait()
        self._sent = []
        return next((reason for reason, _ in heard if reason), "")
