"""What the launcher says about this process, known without starting MPI."""

import array
import contextlib
import fcntl
import os
import stat
import sys
import termios
import time
from pathlib import Path
from typing import NoReturn

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# Set by the mpiexec of Open MPI, and by that of MPICH and its kin, but never by srun.
_MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
# Before it aborts the job, a rank gives the launcher this long to read its standard output and standard error.
_READING_SECONDS = 2.0
_PAUSE_SECONDS = 0.01
_OUTPUT_DESCRIPTORS = (1, 2)


def _is_in_slurm_shell() -> bool:
    """Whether this command was typed in the shell of `srun --pty bash`, or is in a batch script.

    The first has the variables of a step, and so has a script that was submitted from it. Neither is a rank.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    is_in_terminal = "SLURM_PTY_PORT" in os.environ and task != str(os.getpid())
    if task.isdigit():
        with contextlib.suppress(OSError):
            if b"/slurm_script\0" in Path("/proc", task, "cmdline").read_bytes():
                return True
            # A step that is started from the shell inherits SLURM_PTY_PORT, but its tasks have no terminal.
            return is_in_terminal and os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
    return is_in_terminal


def _first_set(names: tuple[str, ...]) -> int | None:
    """The value of the first of these environment variables that a launcher set for this process."""
    is_from_mpiexec = any(name in os.environ for name in _MPIEXEC_VARIABLES)
    if not is_from_mpiexec and _is_in_slurm_shell():
        return None
    return next((int(os.environ[name]) for name in names if name in os.environ), None)


def launcher_rank() -> int:
    """This process's rank, or 0 if it is alone."""
    # SLURM_PROCID is also set in a batch script, where it is no rank.
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        return _first_set((*_RANK_VARIABLES, "SLURM_PROCID")) or 0
    return _first_set(_RANK_VARIABLES) or 0


def launcher_size() -> int | None:
    """The number of processes that were started, or None if no launcher says."""
    return _first_set(_SIZE_VARIABLES)


def is_launched() -> bool:
    """Whether mpiexec, or srun with an MPI plugin or several tasks, started this process."""
    return _first_set(_RANK_VARIABLES) is not None or launcher_size() not in (None, 1)


def warn_of_no_plugin() -> None:
    """Call before MPI starts. Without a plugin Open MPI may die there, and advises rebuilding itself.

    This is no refusal, because an MPI that is linked to SLURM's own PMI library needs no plugin.
    """
    if _first_set(_RANK_VARIABLES) is None and launcher_rank() == 0 and "mpi4py.MPI" not in sys.modules:
        print("warning: srun was given no MPI plugin. Open MPI usually needs --mpi=pmix.", file=sys.stderr, flush=True)


def _wait_until_read(descriptor: int) -> None:
    """A launcher drops whatever is still in a rank's pipe when the job aborts: the message that says why."""
    deadline = time.monotonic() + _READING_SECONDS
    unread_bytes = array.array("i", [0])
    with contextlib.suppress(OSError):
        while stat.S_ISFIFO(os.fstat(descriptor).st_mode) and time.monotonic() < deadline:
            fcntl.ioctl(descriptor, termios.FIONREAD, unread_bytes)
            if not unread_bytes[0]:
                return
            time.sleep(_PAUSE_SECONDS)


def abort(status: int) -> NoReturn:
    """End the whole job from one rank, so that the others do not wait for it."""
    sys.stdout.flush()
    sys.stderr.flush()
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.Get_size() > 1:
        for descriptor in _OUTPUT_DESCRIPTORS:
            _wait_until_read(descriptor)
        mpi.COMM_WORLD.Abort(status)
    sys.exit(status)
