"""What slurm/submit.sh asks of sbatch, seen by a stand-in for it."""

import os
import subprocess
import sys

import pytest
from support.commands import ENVIRONMENT, EXAMPLES, ROOT, assert_refused

MODEL = str(EXAMPLES / "hernquist.toml")


@pytest.fixture
def submit(tmp_path):
    log = tmp_path / "calls"
    (tmp_path / "sbatch").write_text('#!/bin/sh\nprintf "%s\\t" "$@" >>calls\necho >>calls\necho "7;cluster"\n')
    (tmp_path / "sbatch").chmod(0o755)
    environment = ENVIRONMENT | {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "HPCFEM_PYTHON": sys.executable,
        "HPCFEM_MPI_PLUGIN": "pmi2",
    }

    def run(*words):
        log.write_text("")
        command = [ROOT / "slurm/submit.sh", *words]
        finished = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        return finished, [line.split("\t")[:-1] for line in log.read_text().splitlines()]

    return run


@pytest.mark.parametrize(
    "words",
    [
        ["--ntasks=4", "--job-name=a b", "--exclusive", "model"],
        ["model", "--ntasks=4", "--job-name=a b", "--exclusive"],
        ["-n", "4", "--job-name", "a b", "model", "--exclusive"],
        ["model", "-n4", "-J", "a b", "--exclusive"],
    ],
)
def test_sbatch_gets_its_options_before_the_script(submit, words):
    own = [MODEL, "-o", "m.h5", "--time-limit=1h", "--export-matrices", "out"]
    finished, (call,) = submit(*words, *own)
    assert finished.stdout == "7\n"
    script = str(ROOT / "slurm/model.sbatch")
    assert call == ["--parsable", "--ntasks=4", "--job-name=a b", "--exclusive", "--export=ALL", script, *own]


def test_a_merge_shares_the_queue_of_its_study_but_not_the_size(submit):
    _, (array, merge) = submit("-p", "short", "-n", "4", "study", MODEL)
    assert {"--partition=short", "--ntasks=4"} <= set(array)
    assert {"--partition=short", "--dependency=afterany:7"} <= set(merge)
    assert "--ntasks=4" not in merge


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["model", MODEL, "--ntasks=4"], "comes too late"),
        (["model", MODEL, "-p", "short"], "comes too late"),
        (["--comment", "hello", "model", MODEL], "--option=hello"),
        (["model", "absent.toml"], "no file absent.toml"),
        (["model", "-n"], "needs a value"),
        (["model"], "usage"),
        ([], "usage"),
    ],
)
def test_a_slip_is_refused_before_anything_is_queued(submit, words, cause):
    finished, calls = submit(*words)
    assert_refused(finished, 2, cause)
    assert calls == []
