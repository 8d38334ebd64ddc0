"""What the launcher says about this process, known without starting MPI."""

import os
import sys
from typing import NoReturn

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def launcher_rank() -> int:
    names = (*_RANK_VARIABLES, *(("SLURM_PROCID",) if "SLURM_STEP_NUM_TASKS" in os.environ else ()))
    return next((int(os.environ[name]) for name in names if name in os.environ), 0)


def launcher_size() -> int | None:
    return next((int(os.environ[name]) for name in _SIZE_VARIABLES if name in os.environ), None)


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
