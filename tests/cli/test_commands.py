import json
import resource
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import commands
from support.commands import EXAMPLES, assert_refused

import hpcfem

MODEL, NODAL = EXAMPLES / "hernquist.toml", EXAMPLES / "paper/isotropic.toml"


def test_run_prints_one_json_object(cli):
    finished = cli("run", MODEL, "-o", "new/folder/m.h5", "--json", "--set", "tracer.mass=4")
    summary = json.loads(finished.stdout)
    assert finished.returncode == 0
    assert {"objective", "unknowns", "ranks"} < set(summary)
    assert {"assembly", "solve"} < set(summary["seconds"])
    assert hpcfem.load("new/folder/m.h5").potential(1.0) == pytest.approx(-2)


@pytest.mark.parametrize("model", [MODEL, NODAL, EXAMPLES / "paper/schwarzschild.toml"], ids=lambda path: path.stem)
def test_show_and_plot(cli, model):
    from matplotlib.image import imread

    cli("run", model, "-o", "m.h5")
    shown = cli("show", "m.h5").stdout
    assert "σ_r" in shown
    assert len(shown.splitlines()) < 24
    assert cli("show", "m.h5", "--input").stdout.strip() == model.read_text().strip()
    assert cli("plot", "m.h5", "-o", "m.png").returncode == 0
    assert len(np.unique(imread("m.png")[..., 0])) > 50


def test_a_missed_tolerance_is_written_and_marked(cli):
    finished = cli("run", MODEL, "-o", "m.h5", "--set", "mesh.shells=16")
    assert finished.returncode == 4
    assert "NOT MET" in finished.stdout
    with h5py.File("m.h5") as file:
        assert not file.attrs["tolerance_met"]


@pytest.mark.parametrize(
    ("model", "override", "words"),
    [
        (MODEL, "tracer.scale_radus=2", ["scale_radus", "'scale_radius'"]),
        (MODEL, "solver.tolerence=1e-3", ["solver.tolerence", "'tolerance'"]),
        (MODEL, "tracer.profile=hernqist", ["'hernquist'"]),
        (MODEL, "tracer.mass=-1", ["mass", "above 0"]),
        (MODEL, "tracer.mass=heavy", ["mass", "'heavy'"]),
        (MODEL, "tracer.beta=1.2", ["beta", "above 1"]),
        (MODEL, "tracer.beta=__import__('os').getcwd()", ["formula"]),
        (MODEL, "tracer.profile=table", ["'file'"]),
        (MODEL, "units.length=Msun", ["units.length"]),
        (MODEL, "objective.linear=1", ["nodal"]),
        (MODEL, "nonsense", ["KEY=VALUE"]),
        (NODAL, "mesh.semi_major_axes=[0.01, 1]", ["no orbit visits", "semi_major_axes"]),
        (NODAL, "mesh.actions=[900000, 900000]", ["TiB of memory"]),
        (NODAL, "mesh.actions=40", ["mesh.actions", "two numbers"]),
        (NODAL, "objective.quadratic=e - 1", ["objective.quadratic", "not negative"]),
    ],
)
def test_bad_input_gets_one_message_and_keeps_the_earlier_result(cli, model, override, words):
    Path("m.h5").write_text("earlier")
    assert_refused(cli("run", model, "-o", "m.h5", "--set", override), 2, *words)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("m.h5", "earlier")]


def test_bad_files_and_usage(cli):
    Path("m.toml").write_text('[tracer]\nprofile = "plummer"\nmass = 1,5\n')
    assert_refused(cli("run", "m.toml"), 2, "m.toml, line 3")
    assert_refused(cli("run", "absent.toml"), 2, "no file absent.toml")
    assert_refused(cli("show", "m.toml"), 2, "not a whole hpcfem model")
    assert_refused(cli("run"), 2, "--help")
    assert_refused(cli("run", MODEL, "-o", "."), 2, "folder")


def test_an_impossible_model_has_status_3(cli):
    finished = cli("run", MODEL, "--set", "tracer.beta=0.7", "--json")
    assert_refused(finished, 3, "γ ≥ 2β")
    assert json.loads(finished.stdout)["exit_status"] == 3


def test_paths_are_relative_to_the_model_file(cli):
    Path("a folder").mkdir()
    Path("a folder/beta.txt").write_text("r beta\n0.01 -0.25\n1 -0.25\n100 -0.25\n")
    Path("a folder/m.toml").write_text('[tracer]\nprofile = "plummer"\nbeta = { file = "beta.txt" }\n', "utf-16")
    assert cli("run", "a folder/m.toml").returncode == 0
    shutil.rmtree("a folder")
    assert hpcfem.load("m.h5").beta(2.0) == pytest.approx(-0.25, abs=1e-4)


def test_a_failed_write_keeps_the_earlier_result(tmp_path):
    (tmp_path / "m.h5").write_text("earlier")
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))  # noqa: E731
    assert_refused(commands.hpcfem("run", MODEL, "-o", "m.h5", cwd=tmp_path, preexec_fn=limit), 1, "cannot write m.h5")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("m.h5", "earlier")]


def test_one_process_never_imports_mpi():
    program = "import sys, hpcfem; hpcfem.solve(hpcfem.Plummer(), beta='-r/(1 + r)'); print(*sys.modules)"
    modules = commands.python("-c", program).stdout.split()
    assert "numba" in modules
    assert not {"mpi4py", "petsc4py"} & set(modules)


def test_doctor(cli):
    finished = cli("doctor")
    assert (finished.returncode, "ok in one process" in finished.stdout) == (0, True)
