"""Runs that are stopped, killed or starved of disk, and then run again."""

import re
import resource
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import commands
from support.commands import ENVIRONMENT, EXAMPLES, assert_refused, wait_for
from support.models import example

import hpcfem
from hpcfem.equilibrium.result_file import read_result

RADIAL = EXAMPLES / "paper/radial.toml"
RUN = ["run", RADIAL, "-o", "m.h5"]
PARTS = "m.h5.checkpoint/*/*.h5"
# Each rank saves two small batches, and then waits for a request to stop. So a signal from outside finds it in
# mid-assembly, whatever the speed and the load of the machine.
PAUSING_PROGRAM = """
import itertools, time
from hpcfem.assembly import assemble
from hpcfem.cli.main import main
from hpcfem.parallel.stopping import StopRequest

assemble._CHUNK_NANOSECONDS = 1e5
batches = itertools.count(1)
is_pending = StopRequest.is_pending

def pause_for_a_request(stop, world):
    if next(batches) == 2:
        deadline = time.monotonic() + 200
        while not is_pending(stop, world) and time.monotonic() < deadline:
            time.sleep(0.02)
    return is_pending(stop, world)

StopRequest.is_pending = pause_for_a_request
main()
"""


def interrupt(folder, number, ranks=None):
    """Signals the last rank once it is in mid-assembly, and waits for the job to end."""
    words = commands.command("-c", PAUSING_PROGRAM, *RUN, "--checkpoint-every=0.000001", ranks=ranks)
    environment = ENVIRONMENT | {"OMP_NUM_THREADS": "1"}
    with subprocess.Popen(words, cwd=folder, env=environment, text=True, stdout=-1, stderr=-1) as job:
        wait_for(folder, PARTS, count=2 * (ranks or 1))
        family = [psutil.Process(job.pid), *psutil.Process(job.pid).children(recursive=True)]
        family[-1].send_signal(number)
        output, errors = job.communicate(timeout=60)
    assert not psutil.wait_procs(family, timeout=60)[1]
    return subprocess.CompletedProcess(words, job.returncode, output, errors)


def assert_stopped_midway(finished, reason):
    assert_refused(finished, 75, f"stopped by {reason}", "again")
    assert 0 < int(re.search(r"(\d+)% of matrix 1 is saved", finished.stderr)[1]) < 100


def assert_resumed(finished, folder):
    assert finished.returncode == 0, finished.stderr
    assert "resuming with" in finished.stderr
    resumed = read_result(folder / "m.h5")
    whole = example("paper/radial")._equilibrium
    # The same terms are summed in another order, so only rounding differs.
    ours, theirs = (model.components["tracer"].df.coefficients for model in (resumed, whole))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12 * theirs.max())
    assert resumed.summary["objective"] == pytest.approx(whole.summary["objective"], rel=1e-12)
    assert [path.name for path in folder.iterdir()] == ["m.h5"]
    return finished


@pytest.mark.mpi
def test_term_on_one_rank_stops_all_and_other_ranks_resume(tmp_path):
    assert_stopped_midway(interrupt(tmp_path, signal.SIGTERM, ranks=2), "TERM")
    assert_resumed(commands.hpcfem(*RUN, cwd=tmp_path, ranks=3), tmp_path)


@pytest.mark.mpi
def test_a_killed_rank_ends_the_job_and_loses_no_saved_part(cli, tmp_path):
    killed = interrupt(tmp_path, signal.SIGKILL, ranks=2)
    assert killed.returncode != 0
    assert "run it again to resume" in killed.stderr
    assert "damaged" not in assert_resumed(cli(*RUN), tmp_path).stderr


def test_a_truncated_part_is_computed_again(cli, tmp_path):
    assert_stopped_midway(interrupt(tmp_path, signal.SIGUSR1), "USR1")
    part = min(tmp_path.glob(PARTS))
    part.write_bytes(part.read_bytes()[:-5000])
    assert f"{part.name} is damaged" in assert_resumed(cli(*RUN), tmp_path).stderr


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.mpi)])
def test_a_failed_checkpoint_keeps_the_earlier_parts(cli, tmp_path, ranks):
    interrupt(tmp_path, signal.SIGTERM)
    parts = {path: path.read_bytes() for path in tmp_path.glob(PARTS)}
    program = (
        "import resource; from hpcfem.cli.main import main; from hpcfem.parallel import matrices, world; "
        "world.launched_world().comm and matrices.petsc(); "
        f"resource.setrlimit({resource.RLIMIT_FSIZE}, (9000, 9000)); main()"
    )
    failed = commands.python("-c", program, *RUN, "--checkpoint-every=0.1", cwd=tmp_path, ranks=ranks)
    assert_refused(failed, 1, "cannot write", "already saved are kept")
    assert parts == {path: path.read_bytes() for path in tmp_path.glob(PARTS)}
    assert_resumed(cli(*RUN), tmp_path)


def test_a_time_limit_stops_the_run_wherever_it_is(tmp_path):
    assert_refused(commands.hpcfem(*RUN, "--time-limit=0.01s", cwd=tmp_path), 75, "the time limit")
    # The limit's timer sends this signal. Sent by hand, it comes in mid-assembly on a machine of any speed.
    assert_stopped_midway(interrupt(tmp_path, signal.SIGALRM), "the time limit")


def test_kept_matrices_serve_another_objective_and_refuse_another_problem(cli):
    assert cli("run", RADIAL, "--keep-matrices").returncode == 0
    again = cli("run", RADIAL, "--set", "objective.quadratic=1")
    assert "resuming with 100%" in again.stderr
    expected = example("paper/radial", "objective.quadratic=1").summary["objective"]
    assert hpcfem.load("radial.h5").summary["objective"] == pytest.approx(expected, rel=1e-12)
    for change in ("tracer.mass=1.000001", "mesh.shells=71", "quadrature.radial_nodes=5", "tracer.beta=r/(9 + r)"):
        assert_refused(cli("run", RADIAL, "--set", change), 2, "another problem")


def test_a_checkpoint_of_format_1_still_resumes(cli):
    shutil.copytree(Path(__file__).parents[1] / "formats/checkpoint_1", "saved")
    small = ("mesh.shells=10", "mesh.actions=[9, 9]")
    finished = cli("run", RADIAL, *(f"--set={override}" for override in small), "--checkpoint=saved")
    assert "resuming with 100%" in finished.stderr
    # Another machine wrote the parts, and the solver's own tolerance lets its rounding show.
    expected = example("paper/radial", *small).summary["objective"]
    assert hpcfem.load("radial.h5").summary["objective"] == pytest.approx(expected, rel=1e-9)
