"""Solves that are stopped, and those that go on from where they were."""

import subprocess
import time

import numpy as np
import psutil
import pytest
from support import commands
from support.commands import ENVIRONMENT, EXAMPLES, assert_refused
from support.models import example

import hpcfem
from hpcfem.solvers import dual

SOLVE = "m.h5.checkpoint/matrix-1/solve.h5"
# The entropy solver, in its stages, and the same Newton method on a QP.
MODELS = ["hernquist", "paper/radial"]
# HiGHS needs far longer than the test waits for this.
LONG_LP = [EXAMPLES / "paper/isotropic_jeans.toml", "--set=mesh.shells=100", "--set=mesh.actions=[100, 100]"]
# TERM comes once the start and two Newton steps have been saved.
STOPPING_PROGRAM = """
import itertools, signal
from hpcfem.assembly.journal import Journal
from hpcfem.cli.main import main

saves = itertools.count(1)
save = Journal._save

def save_and_stop(*arguments):
    save(*arguments)
    if next(saves) == 3:
        signal.raise_signal(signal.SIGTERM)

Journal._save = save_and_stop
main()
"""


def run_words(name):
    return ["run", EXAMPLES / f"{name}.toml", "-o", "m.h5", "--checkpoint-every=0.000001"]


def stop_in_mid_solve(folder, *words, ranks=None):
    stopped = commands.python("-c", STOPPING_PROGRAM, *words, cwd=folder, ranks=ranks)
    assert_refused(stopped, 75, "stopped by TERM", "saving the solve")


@pytest.fixture
def newton_steps(monkeypatch):
    """Gains an item for each step that this process takes."""
    steps = []
    newton_step = dual._newton_step
    monkeypatch.setattr(dual, "_newton_step", lambda *arguments: steps.append(1) or newton_step(*arguments))
    return steps


def assert_is_the_model(name, *overrides):
    ours = hpcfem.load("m.h5")
    whole = example(name, *overrides)
    assert ours.summary["tracers"]["tracer"]["steps"] == whole.summary["tracers"]["tracer"]["steps"]
    np.testing.assert_allclose(ours.nodes.sigma_r, whole.nodes.sigma_r, rtol=1e-8)


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.mpi)])
@pytest.mark.parametrize("name", MODELS)
def test_a_rerun_takes_only_the_steps_that_remain(name, ranks, cli, tmp_path, newton_steps):
    cli("run", EXAMPLES / f"{name}.toml", "-o", "m.h5")
    all_steps = len(newton_steps)
    distribution = ["--set=solver.distributed=true"] if ranks else []
    stop_in_mid_solve(tmp_path, *run_words(name), *distribution, ranks=ranks)

    newton_steps.clear()
    assert "resuming the solve" in cli(*run_words(name)).stderr
    assert len(newton_steps) == all_steps - 2
    assert_is_the_model(name)
    assert [path.name for path in tmp_path.iterdir()] == ["m.h5"]


@pytest.mark.mpi
def test_ranks_resume_the_solve_of_one_process(cli, tmp_path):
    stop_in_mid_solve(tmp_path, *run_words("hernquist"))
    finished = commands.hpcfem(*run_words("hernquist"), "--set=solver.distributed=true", ranks=3, cwd=tmp_path)
    assert finished.stderr.count("resuming the solve") == 1
    assert_is_the_model("hernquist")


def test_the_solve_of_another_objective_is_not_resumed(cli):
    cli(*run_words("paper/radial"), "--keep-matrices")
    again = cli(*run_words("paper/radial"), "--set=objective.quadratic=1")
    assert "resuming the solve" not in again.stderr
    assert_is_the_model("paper/radial", "objective.quadratic=1")


def test_a_damaged_solve_starts_afresh(cli, tmp_path):
    cli(*run_words("hernquist"), "--keep-matrices")
    (tmp_path / SOLVE).write_bytes((tmp_path / SOLVE).read_bytes()[:-300])
    assert "solve.h5 is damaged" in cli(*run_words("hernquist")).stderr
    assert_is_the_model("hernquist")


def test_a_solve_that_cannot_be_saved_goes_on(cli, tmp_path):
    (tmp_path / SOLVE).mkdir(parents=True)
    assert cli(*run_words("hernquist")).stderr.count("goes on unsaved") == 1
    assert_is_the_model("hernquist")


def busy_worker(job):
    """The process that runs HiGHS, once it has worked for longer than its imports take."""
    while True:
        assert job.poll() is None, job.stderr.read()
        for child in psutil.Process(job.pid).children(recursive=True):
            if "hpcfem.parallel.worker" in child.cmdline() and child.cpu_times().user > 1.5:
                return child
        time.sleep(0.1)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.mpi)])
def test_term_stops_highs_and_leaves_no_process(ranks, tmp_path):
    words = commands.command("-m", "hpcfem", "run", *LONG_LP, ranks=ranks)
    with subprocess.Popen(words, cwd=tmp_path, env=ENVIRONMENT, text=True, stderr=subprocess.PIPE) as job:
        try:
            worker = busy_worker(job)
            for process in (worker, worker.parent()):  # SLURM signals every process of a step.
                process.terminate()
            _, errors = job.communicate(timeout=10)
        finally:
            job.kill()
    assert_refused(subprocess.CompletedProcess(words, job.returncode, "", errors), 75, "stopped by TERM")
    psutil.wait_procs([worker], timeout=30)
    assert has_ended(worker)
