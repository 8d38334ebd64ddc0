"""The job scripts under a real sbatch. scripts/local_slurm.sh provides one."""

import json
import math
import os
import shlex
import shutil
import subprocess
import sys
import time

import pytest
from support.commands import ENVIRONMENT, EXAMPLES, ROOT, srun_plugin, wait_for
from support.models import SLOW, example

import hpcfem

pytestmark = [pytest.mark.mpi, pytest.mark.slurm]


@pytest.fixture
def slurm(tmp_path):
    def run(*words, **variables):
        environment = ENVIRONMENT | {"HPCFEM_PYTHON": sys.executable} | variables
        words = list(map(str, words))
        return subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True).stdout

    return run


def submit(slurm, *arguments, **variables):
    return slurm(ROOT / "slurm/submit.sh", *arguments, **variables).strip()


def outcome(slurm, job):
    """Waits for a job to end, and gives its fields."""
    for _ in range(400):
        fields = dict(word.partition("=")[::2] for word in slurm("scontrol", "show", "job", job).split())
        if fields["JobState"] in ("COMPLETED", "FAILED"):
            return fields
        time.sleep(0.3)
    raise AssertionError(f"job {job} did not end: {fields}")


def test_the_dry_runs_sbatch_line_builds_the_model(slurm, cli, tmp_path):
    (tmp_path / "slurm").symlink_to(ROOT / "slurm")
    line = json.loads(
        cli("run", EXAMPLES / "hernquist.toml", "-o", "a b.h5", "--dry-run", "--ranks=2", "--json").stdout
    )
    job = slurm("bash", "-c", line["sbatch"]).split()[-1]
    assert outcome(slurm, job)["ExitCode"] == "0:0"
    model = hpcfem.load(tmp_path / "a b.h5")
    assert (model.summary["ranks"], model.summary["threads"]) == (2, 1)
    assert model.beta(1.0) == pytest.approx(-0.5, abs=1e-4)


def test_a_study_runs_as_an_array_and_is_merged(slurm, tmp_path):
    job = submit(slurm, "study", "--ntasks=1", EXAMPLES / "hernquist.toml", "--set", "converge.shells=[16, 24, 32]")
    assert outcome(slurm, job)["ExitCode"] == "0:0"
    report = json.loads((tmp_path / "hernquist-study/convergence.json").read_text())
    assert [rung["shells"] for rung in report["rungs"]] == [16, 24, 32]
    assert len(list(tmp_path.glob("hpcfem-*-*.log"))) == 3


@pytest.mark.parametrize(("requeues", "status"), [("1", "0:0"), ("0", "75:0")])
def test_a_warned_job_requeues_itself_up_to_a_cap(slurm, tmp_path, requeues, status):
    options = [*(f"--set={override}" for override in SLOW), "--checkpoint-every=0.1", "-o", "m.h5"]
    job = submit(
        slurm, "requeue", "--ntasks=2", EXAMPLES / "paper/radial.toml", *options, HPCFEM_MOST_REQUEUES=requeues
    )
    wait_for(tmp_path, "m.h5.checkpoint/*/*.h5")
    slurm("scancel", "--batch", "--signal=USR1", job)  # As SLURM does before the time limit.
    fields, log = outcome(slurm, job), (tmp_path / f"hpcfem-{job}.log").read_text()
    assert (fields["ExitCode"], fields["Restarts"]) == (status, requeues), log
    assert "stopped by USR1" in log
    if status == "0:0":
        assert "resuming with" in log
        expected = example("paper/radial", *SLOW).summary["objective"]
        assert hpcfem.load(tmp_path / "m.h5").summary["objective"] == pytest.approx(expected, rel=1e-12)


def test_srun_without_a_plugin_is_refused(slurm):
    with pytest.raises(subprocess.CalledProcessError) as failure:
        slurm("srun", "--mpi=none", "--ntasks=2", sys.executable, "-m", "hpcfem", "run", EXAMPLES / "hernquist.toml")
    assert failure.value.stderr.count(f"--mpi={srun_plugin()}") == 1


def test_a_fit_runs_as_an_array_and_is_finished(slurm, tmp_path):
    # The isotropic Plummer sphere of unit mass has σ_los² = 3π / 64√(1 + R²).
    (tmp_path / "sigma.txt").write_text(
        "".join(f"{r} {(3 * math.pi / 64 / math.hypot(1, r)) ** 0.5}\n" for r in (0.3, 1, 3))
    )
    (tmp_path / "fit.toml").write_text(
        'tracer = { profile = "plummer", mass = { min = 0.5, max = 3 } }\n'
        'data = { kind = "dispersion", file = "sigma.txt", columns = { R = 1, sigma = 2 }, error = 0.005 }\n'
    )
    assert outcome(slurm, submit(slurm, "fit", "--ntasks=1", "fit.toml", HPCFEM_FIT_TASKS="2"))["ExitCode"] == "0:0"
    mass = hpcfem.load(tmp_path / "fit.h5").summary["parameters"]["tracer.mass"]
    assert mass["low"] < 1 < mass["high"]


def test_a_job_needs_none_of_the_environment(slurm, tmp_path):
    job = submit(slurm, "--ntasks", "2", "model", EXAMPLES / "hernquist.toml", SBATCH_EXPORT="NONE")
    assert outcome(slurm, job)["ExitCode"] == "0:0", (tmp_path / f"hpcfem-{job}.log").read_text()
    assert hpcfem.load(tmp_path / "hernquist.h5").summary["ranks"] == 2


def test_plain_sbatch_finds_the_site_and_hands_its_settings_to_the_ranks(slurm, tmp_path):
    folder = shutil.copytree(ROOT / "slurm", tmp_path / "else where")
    interpreter = tmp_path / "python"
    interpreter.write_text('#!/bin/sh\necho "ranks see $FROM_A_MODULE"\n')
    interpreter.chmod(0o755)
    site = folder / "site.sh"
    site.write_text(f"export FROM_A_MODULE=it HPCFEM_PYTHON={shlex.quote(str(interpreter))}\n{site.read_text()}")
    job = slurm("sbatch", "--parsable", "--export=NONE", folder / "model.sbatch", "m.toml").strip()
    outcome(slurm, job)
    assert (tmp_path / f"hpcfem-{job}.log").read_text() == "ranks see it\n"


def test_an_option_after_the_scripts_name_is_refused(slurm, tmp_path):
    words = ["sbatch", "--parsable", ROOT / "slurm/model.sbatch", "--ntasks=2", EXAMPLES / "hernquist.toml"]
    job = slurm(*words).strip()
    assert outcome(slurm, job)["ExitCode"] == "2:0"
    assert "--ntasks=2 is an option of sbatch" in (tmp_path / f"hpcfem-{job}.log").read_text()


def test_commands_in_an_interactive_shell_run_alone_unless_launched(slurm, tmp_path):
    run = shlex.join([sys.executable, "-m", "hpcfem", "run", str(EXAMPLES / "hernquist.toml"), "-o"])
    (tmp_path / "wrapper.sh").write_text(f"{run} $1.h5; true\n")
    (tmp_path / "batch.sh").write_text(f"#!/bin/sh\n{run} batch.h5; true\n")
    # As in a shell that is typed at, only the task that has the terminal does anything.
    (tmp_path / "typed.sh").write_text(
        "[ -t 0 ] || exit 0\n"
        "exec >typed.log 2>&1\n"
        f"{run} typed.h5\n"
        f"srun --overlap --mpi={srun_plugin()} --ntasks=2 sh wrapper.sh step </dev/null\n"
        "sbatch --parsable --ntasks=1 batch.sh >job\n"
    )
    shell = ["srun", f"--mpi={srun_plugin()}", "--ntasks=2", "--wait=0", "--pty", "sh", "typed.sh"]
    keyboard, terminal = os.openpty()
    with open(keyboard), open(terminal) as stream:
        subprocess.run(shell, cwd=tmp_path, env=ENVIRONMENT, stdin=stream, stdout=stream, timeout=200, check=True)
    outcome(slurm, (tmp_path / "job").read_text().strip())
    ranks = {name: hpcfem.load(tmp_path / f"{name}.h5").summary["ranks"] for name in ("typed", "step", "batch")}
    assert ranks == {"typed": 1, "step": 2, "batch": 1}
