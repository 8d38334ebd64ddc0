"""Every command, option and exit status."""

import importlib.metadata
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcfem
from released import closed_forms
from released.commands import FILES, INPUTS, WRITTEN, command, command_in_new_process, write_model

SPHERE, NODAL, STUDY, FIT = (INPUTS / f"{name}.toml" for name in ("sphere", "nodal", "study", "fit"))
TWO_TRACERS = FILES / "two_tracers.h5"


def test_the_program_and_its_help():
    assert importlib.metadata.entry_points(group="console_scripts", name="hpcfem")
    assert hpcfem.__version__ in command_in_new_process("--version").stdout
    for words in ((), ("-h",), ("--help",)):
        assert "converge" in command(*words).stdout
    for name in ("run", "show", "plot", "sample", "converge", "fit", "doctor"):
        assert command(name, "--help").stdout == command(name, "-h").stdout != ""


def test_doctor():
    assert hpcfem.__version__ in command("doctor").stdout


def test_run_and_show():
    printed = command_in_new_process("run", SPHERE, "--json").json
    assert (printed["tolerance_met"], printed["output"], printed["ranks"]) == (True, "sphere.h5", 1)
    assert hpcfem.load("sphere.h5").sigma_r(1.0) == pytest.approx(closed_forms.tangential_hernquist_sigma(1.0), 1e-4)
    assert command("show", "sphere.h5").stdout.strip()
    assert command("show", "sphere.h5", "--json").json["objective"] == printed["objective"]
    assert command("show", "sphere.h5", "--input").stdout.strip() == SPHERE.read_text().strip()


def test_run_with_overrides():
    overrides = ("tracer.halo.mass=200", "tracer.1.beta=-1 / (1 + r)", "potential.2.mass=2", "solver.tolerance=5e-3")
    words = [word for override in overrides for word in ("--set", override)]
    assert command("run", INPUTS / "two_tracers.toml", "--output", "other.h5", *words).stdout.strip()
    model = hpcfem.load("other.h5")
    assert model.potential(1.0) == pytest.approx(-closed_forms.GRAVITY * (200 / 3 + 50 / 2**0.5 + 2), rel=1e-4)
    assert model["stars"].beta(1.0) == pytest.approx(-0.5, abs=5e-3)


def test_a_dry_run(tmp_path):
    assert "sbatch" in command("run", NODAL, "--dry-run").stdout
    report = command("run", NODAL, "--dry-run", "--ranks", 3, "--json", "--set", "solver.distributed=true").json
    assert report["ranks"] == len(report["tracers"]["tracer"]["peak_bytes"]) == 3
    assert not list(tmp_path.iterdir())


def test_kept_and_exported_matrices():
    options = ("--checkpoint", "kept", "--checkpoint-every", "5m", "--time-limit", "2h", "--keep-matrices")
    unknowns = command("run", NODAL, *options, "--export-matrices", "out", "--json", status=WRITTEN).json["unknowns"]
    assert list(Path("kept").glob("matrix-1/elements-*.h5"))
    assert np.fromfile("out/matrix-1.petsc", ">i4", 2).tolist() == [1211216, unknowns]
    command("run", NODAL, "--checkpoint", "kept", "--set", "objective.quadratic=1", status=WRITTEN)
    command("run", NODAL, "--checkpoint", "kept", "--set", "mesh.shells=11", status=2)


def test_status_1_when_a_file_cannot_be_written():
    # A file stands where the checkpoint needs a folder.
    Path("kept").mkdir()
    Path("kept/matrix-1").touch()
    assert command("run", NODAL, "--checkpoint", "kept", "--keep-matrices", "--json", status=1).json["exit_status"] == 1


@pytest.mark.parametrize(
    "words",
    [
        ("run", "absent.toml"),
        ("run", SPHERE, "--set", "tracer.colour=1"),
        ("run", SPHERE, "--no-such-option"),
        ("show", SPHERE),
        ("plot", "absent.h5"),
        ("sample", TWO_TRACERS, "-n", "many", "-o", "stars.txt"),
        ("converge", STUDY, "--rung", 9),
        ("fit", SPHERE),
    ],
)
def test_status_2_for_bad_input(words):
    assert command(*words, status=2).stderr.strip()


def test_status_3_when_no_df_exists_and_4_for_the_nearest():
    # A core cannot be radially biased.
    path = write_model(tracer={"profile": "plummer", "beta": 0.5})
    assert command_in_new_process("run", path, "--json", status=3).json["exit_status"] == 3
    assert not Path("model.h5").exists()
    command("run", path, "--set", "solver.nearest=true", "--set", "mesh.shells=12", status=4)
    assert hpcfem.load("model.h5").summary["tolerance_met"] is False


@pytest.mark.parametrize("words", [("run", SPHERE), ("converge", STUDY), ("fit", FIT)])
def test_status_75_at_the_time_limit(words):
    command_in_new_process(*words, "--time-limit", "0.001s", status=75)


@pytest.mark.parametrize(
    ("options", "path", "start"),
    [((), "model.png", b"\x89PNG"), (("--output", "figure.pdf"), "figure.pdf", b"%PDF")],
)
def test_plot(options, path, start):
    command("plot", shutil.copy(FILES / "fit.h5", "model.h5"), *options)
    assert Path(path).read_bytes().startswith(start)


@pytest.mark.parametrize(("options", "path"), [((), "model.hdf5"), (("-o", "stars.h5"), "stars.h5")])
def test_a_gadget_snapshot(options, path):
    command("sample", shutil.copy(TWO_TRACERS, "model.h5"), "-n", "stars=1e2", "-n", "halo=50", *options)
    with h5py.File(path) as file:
        assert file["Header"].attrs["NumPart_Total"].tolist() == [0, 100, 50, 0, 0, 0]
        assert file["Header"].attrs["BoxSize"] > 0
        for group in ("Header", "Units"):
            assert file[group].attrs["UnitLength_in_cm"] == pytest.approx(3.085678e18)
        for group, count, mass in ((file["PartType1"], 100, 100), (file["PartType2"], 50, 300)):
            assert group["Coordinates"].shape == group["Velocities"].shape == (count, 3)
            assert group["ParticleIDs"].shape == (count,)
            assert group["Masses"][...].sum() == pytest.approx(mass, rel=0.02)


@pytest.mark.parametrize("path", ["stars.txt", "stars.dat", "stars.csv"])
def test_a_text_snapshot(path):
    command("sample", TWO_TRACERS, "--count", "4e2", "--seed", 5, "--spin", 1, "--output", path)
    rows = np.loadtxt(path, delimiter=",", skiprows=1) if path.endswith("csv") else np.loadtxt(path)
    stars = hpcfem.load(TWO_TRACERS).sample(400, seed=5, spin=1)
    np.testing.assert_allclose(rows, np.c_[stars.positions, stars.velocities, stars.masses, stars.tracers + 1])
    assert (np.cross(rows[:, :3], rows[:, 3:6])[:, 2] >= 0).all()


def test_converge():
    assert command("converge", STUDY, "--checkpoint-every", "5m", "--time-limit", "1h").stdout.strip()
    for name in ("convergence.json", "convergence.png", "nodal-1-16.h5", "nodal-1-24.h5"):
        assert Path("study-study", name).exists()
    command("converge", STUDY, "--set", "tracer.mass=2", status=2)


def test_converge_as_a_job_array():
    assert command("converge", STUDY, "--list").stdout.split() == ["1", "nodal-1-16", "2", "nodal-1-24"]
    command("converge", STUDY, "--output", "rungs", "--rung", 2)
    assert command("converge", STUDY, "-o", "rungs", "--merge", "--json", status=75).json["missing"] == ["nodal-1-16"]
    command("converge", STUDY, "-o", "rungs", "--rung", 1)
    assert command("converge", STUDY, "-o", "rungs", "--merge", "--json").json["missing"] == []


def test_fit_as_a_job_array():
    options = ("--output", "best.h5", "--set", "scan.grid=4", "--time-limit", "1h")
    command("fit", FIT, *options, "--task", "2/2")
    assert len(list(Path("best.h5.scan").glob("model-*.json"))) == 2
    assert not Path("best.h5").exists()
    assert command("fit", FIT, *options, status=WRITTEN).stdout.strip()
    assert hpcfem.load("best.h5").summary["parameters"]["tracer.mass"]["best"] == pytest.approx(1, rel=0.25)
