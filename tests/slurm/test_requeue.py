"""What a fit's job asks of srun and scontrol, seen by stand-ins for them."""

import os
import signal
import subprocess
import sys

import pytest
from support.commands import ENVIRONMENT, ROOT, wait_for

# It ends as hpcfem does: at once with STATUS if that is set, and otherwise with 75 on USR1.
SRUN = """#!/bin/bash
trap 'exit 75' USR1
echo "$*" >srun.call
[[ -z $STATUS ]] || exit "$STATUS"
for _ in {1..200}; do sleep 0.05; done
"""
TASK = {"SLURM_ARRAY_JOB_ID": "41", "SLURM_ARRAY_TASK_ID": "8", "SLURM_ARRAY_TASK_COUNT": "8"}


@pytest.mark.parametrize(
    ("variables", "status", "requeued"),
    [
        ({}, 75, ["requeue 41"]),
        (TASK, 75, ["requeue 41_8"]),
        ({"SLURM_RESTART_COUNT": "20"}, 75, []),
        ({"STATUS": "0"}, 0, []),
        ({"STATUS": "2"}, 2, []),
    ],
)
def test_a_fit_requeues_only_itself_and_only_if_it_was_stopped(tmp_path, variables, status, requeued):
    for name, text in (("srun", SRUN), ("scontrol", '#!/bin/sh\necho "$*" >>scontrol.calls\n')):
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    (tmp_path / "scontrol.calls").touch()
    environment = ENVIRONMENT | {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "HPCFEM_SLURM": str(ROOT / "slurm"),
        "HPCFEM_PYTHON": sys.executable,
        "HPCFEM_MPI_PLUGIN": "pmi2",
        "SLURM_JOB_ID": "41",
    }
    command = ["bash", ROOT / "slurm/fit.sbatch", "fit.toml"]
    with subprocess.Popen(command, cwd=tmp_path, env=environment | variables) as job:
        if "STATUS" not in variables:
            wait_for(tmp_path, "srun.call")
            job.send_signal(signal.SIGUSR1)
    assert job.returncode == status
    assert (tmp_path / "scontrol.calls").read_text().splitlines() == requeued
    ending = "fit fit.toml --task 8/8\n" if variables == TASK else "fit fit.toml\n"
    assert (tmp_path / "srun.call").read_text().endswith(ending)
