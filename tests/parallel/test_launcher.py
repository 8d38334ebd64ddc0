"""Which processes are ranks. tests/slurm has the same under a real srun."""

import os

import pytest

from hpcfem.parallel.launcher import is_launched, launcher_rank, launcher_size

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
SHELL = STEP | {"SLURM_PTY_PORT": "40000"}
ALONE = (False, 0, None)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "4"}, ALONE),
        (STEP | {"SLURM_PROCID": "3"}, (True, 3, 4)),
        (SHELL, ALONE),
        (SHELL | {"PMI_RANK": "0", "PMI_SIZE": "4"}, ALONE),
        (SHELL | {"PMIX_RANK": "0"}, ALONE),
        (SHELL | {"SLURM_TASK_PID": "this process"}, (True, 0, 4)),
        (SHELL | {"PMI_RANK": "1", "PMI_SIZE": "2", "MPI_LOCALNRANKS": "2"}, (True, 1, 2)),
        (SHELL | {"PMI_RANK": "0", "OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "2"}, (True, 1, 2)),
    ],
)
def test_only_what_a_launcher_started_is_a_rank(variables, expected, monkeypatch):
    own = {name: value.replace("this process", str(os.getpid())) for name, value in variables.items()}
    monkeypatch.setattr(os, "environ", own)
    assert (is_launched(), launcher_rank(), launcher_size()) == expected
