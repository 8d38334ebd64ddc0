"""A long call into a library, made in a child process so that this one still hears signals.

Python handles no signal while HiGHS or PIQP runs. A thread would not help, since they may hold the interpreter's lock,
and a fork is not safe under every MPI.
"""

import contextlib
import ctypes
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

from hpcfem.errors import HpcfemError
from hpcfem.parallel.resources import count_child_memory, peak_memory

T = TypeVar("T")
# SLURM and terminals send these to every process. The parent alone acts on them.
_PARENTS_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1}
# The option of Linux's prctl that names a signal to be sent when the parent dies.
_SET_PARENT_DEATH_SIGNAL = 1


def _start_worker() -> subprocess.Popen[bytes]:
    variables = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    # -P keeps the user's folder off the path, and the child inherits the blocked signals.
    words = [sys.executable, "-P", "-m", __name__]
    blocked_before = signal.pthread_sigmask(signal.SIG_BLOCK, _PARENTS_SIGNALS)
    try:
        return subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | variables)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked_before)


def in_worker(call: Callable[[], T]) -> T:
    """The result or the error of a call that can be pickled. Not collective."""
    worker = _start_worker()
    assert worker.stdin is not None and worker.stdout is not None
    try:
        pickle.dump(call, worker.stdin, protocol=pickle.HIGHEST_PROTOCOL)
        worker.stdin.flush()
        result, error, peak_bytes = pickle.load(worker.stdout)
    except (BrokenPipeError, EOFError, pickle.UnpicklingError):
        raise HpcfemError(
            "the solver's process died, most likely for want of memory. Use a coarser mesh, or ask for more memory."
        ) from None
    finally:
        worker.kill()
        worker.wait()
        worker.stdout.close()
        with contextlib.suppress(BrokenPipeError):
            worker.stdin.close()
    count_child_memory(peak_bytes)
    if error is not None:
        raise error
    return result


def _serve() -> None:
    if sys.platform == "linux":  # A parent that is killed, or that aborts its MPI job, cannot end this process itself.
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    # Whatever a library prints must not get into the answer.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    result = None
    failure = None
    try:
        result = pickle.load(sys.stdin.buffer)()
    except Exception as error:
        failure = error
    with contextlib.suppress(BrokenPipeError), answers:
        pickle.dump((result, failure, peak_memory()), answers, protocol=pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    _serve()
