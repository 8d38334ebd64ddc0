"""What the launcher says about this process, known without starting MPI."""

import os
import sys
from typing import NoReturn

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def _first_set(names: tuple[str, ...]) -> int | None:
    """The value of the first of these environment variables that is set."""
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
    return any(name in os.environ for name in _RANK_VARIABLES) or launcher_size() not in (None, 1)


def abort(status: int) -> NoReturn:
    """End the whole job from one rank, so that the others do not wait for it."""
    sys.stdout.flush()
    sys.stderr.flush()
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.Get_size() > 1:
        mpi.COMM_WORLD.Abort(status)
    sys.exit(status)
