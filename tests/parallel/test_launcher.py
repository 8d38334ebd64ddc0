"""Which processes are ranks. tests/slurm has the same under a real srun."""

import os
import sys
import threading
from unittest import mock

import pytest

from hpcfem.parallel import launcher
from hpcfem.parallel.launcher import abort, is_launched, launcher_rank, launcher_size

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


def test_a_job_aborts_only_once_a_slow_launcher_has_read_the_last_message(monkeypatch):
    events = []
    reading_end, writing_end = os.pipe()

    def read():
        events.append("read")
        os.read(reading_end, 100)

    world = mock.Mock(Get_size=lambda: 2, Abort=events.append)
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", mock.Mock(COMM_WORLD=world))
    monkeypatch.setattr(launcher, "_OUTPUT_DESCRIPTORS", (writing_end,))
    monkeypatch.setattr(launcher, "_READING_SECONDS", 100)
    with open(reading_end), open(writing_end):
        os.write(writing_end, b"stopped")
        threading.Timer(0.05, read).start()
        with pytest.raises(SystemExit):
            abort(75)
    assert events == ["read", 75]
