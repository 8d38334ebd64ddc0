import json
import runpy
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import commands
from support.commands import EXAMPLES, assert_refused
from support.meshes import dense_matrix, hernquist_mesh
from support.models import example

import hpcfem

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_petsc_matrices_equal_those_of_one_process(ranks, tmp_path):
    script = Path(__file__).with_name("assemble_on_ranks.py")
    # Run by mpi4py, a rank that fails ends the job, and does not leave the others waiting.
    finished = commands.python("-m", "mpi4py", script, tmp_path / "matrices.npz", ranks=ranks)
    assert finished.returncode == 0, finished.stderr
    saved, prefix = np.load(tmp_path / "matrices.npz"), "seq" if ranks == 1 else "mpi"
    assert set(saved["types"]) == {f"{prefix}aij", f"{prefix}dense"}
    for name, options in runpy.run_path(str(script))["MESHES"].items():
        np.testing.assert_allclose(saved[name], dense_matrix(hernquist_mesh(**options)), rtol=1e-12, atol=0)


@pytest.mark.parametrize("name", ["hernquist", "paper/radial", "paper/schwarzschild"])
def test_three_ranks_build_the_same_model(name, tmp_path):
    finished = commands.hpcfem("run", EXAMPLES / f"{name}.toml", "-o", tmp_path / "m.h5", "--json", ranks=3)
    summary = json.loads(finished.stdout)
    assert (finished.returncode, summary["ranks"]) == (0, 3)
    # The matrices differ only by rounding, but each solver may stop anywhere within 1e-8 of its constraints.
    assert summary["objective"] == pytest.approx(example(name).summary["objective"], rel=1e-8)
    np.testing.assert_allclose(hpcfem.load(tmp_path / "m.h5").nodes.sigma_r, example(name).nodes.sigma_r, rtol=1e-7)


def test_solve_gives_every_rank_the_model():
    program = (
        "import hpcfem; from mpi4py import MPI; "
        "model = hpcfem.solve(hpcfem.Hernquist(), beta=lambda r: -1 / (1 + r), comm=MPI.COMM_WORLD); "
        "values = MPI.COMM_WORLD.gather(float(model.beta(1.0))); values and print(*values)"
    )
    values = commands.python("-c", program, ranks=2).stdout.split()
    assert [float(value) for value in values] == pytest.approx([-0.5, -0.5], abs=1e-4)  # The default tolerance.


@pytest.mark.parametrize(
    ("override", "status", "word"),
    [
        ("tracer.mass=-1", 2, "mass"),
        ("tracer.beta=0.7", 3, "γ ≥ 2β"),
        ("mesh.shells=9000000", 2, "memory"),
    ],
)
def test_a_refusal_is_said_once_and_ends_every_rank(override, status, word, tmp_path):
    finished = commands.hpcfem("run", EXAMPLES / "hernquist.toml", "--set", override, ranks=3, cwd=tmp_path)
    assert_refused(finished, status, word)


def test_a_failure_on_the_solver_rank_ends_every_rank(tmp_path):
    model = EXAMPLES / "paper/schwarzschild_jeans.toml"
    finished = commands.hpcfem("run", model, "--set", "jeans.tolerance=1e-5", ranks=2, cwd=tmp_path)
    assert_refused(finished, 3, "no non-negative DF")


def test_a_seed_gives_the_same_sample_on_any_number_of_ranks(tmp_path):
    example("hernquist").save(tmp_path / "m.h5")
    finished = commands.hpcfem("sample", "m.h5", "-n", "250000", "--seed", "3", ranks=3, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    with h5py.File(tmp_path / "m.hdf5") as file:
        np.testing.assert_array_equal(file["PartType1/Velocities"], example("hernquist").sample(250_000, 3).velocities)


def test_graded_pairs_are_the_same_on_any_number_of_ranks(tmp_path):
    example("hernquist").save(tmp_path / "m.h5")
    options = ("-n", "140001", "--seed", "3", "--mass-range", "30", "--pairs")
    finished = commands.hpcfem("sample", "m.h5", *options, ranks=2, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    stars = example("hernquist").sample(140_001, 3, mass_range=30, pairs=True)
    with h5py.File(tmp_path / "m.hdf5") as file:
        np.testing.assert_array_equal(file["PartType1/Velocities"], stars.velocities)
        np.testing.assert_array_equal(file["PartType1/Masses"], stars.masses)


def test_doctor_goes_through_petsc():
    finished = commands.hpcfem("doctor", ranks=2)
    assert (finished.returncode, finished.stdout.count("ok through PETSc")) == (0, 1)
