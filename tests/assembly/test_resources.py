import itertools
import json
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import commands
from support.commands import EXAMPLES, assert_refused
from support.meshes import dense_matrix, hernquist_mesh
from support.models import example

import hpcfem
from hpcfem.assembly import memory
from hpcfem.assembly.assemble import computed_batches
from hpcfem.assembly.plan import make_plan
from hpcfem.parallel import resources
from hpcfem.parallel.partition import balance
from hpcfem.parallel.world import World

RADIAL = EXAMPLES / "paper/radial.toml"
ALLOWANCES = ("_SURELY_FREE", "_INTERPRETER_BYTES", "_PETSC_BYTES")


@given(st.lists(st.integers(1, 50), min_size=1, max_size=8), st.integers(1, 4))
def test_the_partition_is_the_best_one(costs, ranks):
    cuts = itertools.combinations_with_replacement(range(len(costs) + 1), ranks - 1)
    best = min(max(sum(part) for part in np.split(costs, cut)) for cut in cuts)
    shares = balance(np.array(costs, float), ranks)
    assert [item for share in shares for item in share] == list(range(len(costs)))
    assert max(sum(costs[k] for k in share) for share in shares) == best


def test_threads_do_not_change_a_bit():
    mesh = hernquist_mesh(shells=150, actions=[100, 100])
    plan = make_plan(mesh, 1)
    runs = [plan.shares[0].elements]
    alone = list(computed_batches(mesh, plan, runs, threads=1))
    shared = list(computed_batches(mesh, plan, runs, threads=3))
    assert [elements for elements, _ in alone] == [elements for elements, _ in shared]
    for (_, expected), (_, batch) in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(batch.values, expected.values)


@pytest.mark.parametrize(
    ("others", "variables", "expected"),
    [
        ([], {}, (8, 8)),
        ([range(8)] * 2, {}, (2, 8)),
        ([range(8, 16)], {}, (8, 8)),
        ([range(8)] * 20, {}, (1, 8)),
        ([range(8)], {"SLURM_CPUS_PER_TASK": "2"}, (2, 4)),
        ([], {"OMP_NUM_THREADS": "3"}, (3, 3)),
    ],
)
def test_ranks_share_out_the_cores(others, variables, expected, monkeypatch):
    world = World()
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(resources, "_own_cores", lambda: set(range(8)))
    monkeypatch.setattr(world, "collect", lambda mine: [mine, *map(set, others)])
    monkeypatch.setattr(world, "node_mates", lambda: range(1 + len(others)))
    assert resources.thread_counts(world) == expected


def test_a_dry_run_counts_what_a_run_stores(cli, tmp_path):
    (plan,) = json.loads(cli("run", RADIAL, "--dry-run", "--json", "--ranks=4").stdout)["tracers"].values()
    assert not list(tmp_path.iterdir())
    assert (plan["pairs"] + plan["skipped_pairs"], len(plan["peak_bytes"])) == (70**3, 4)
    cli("run", RADIAL, "--export-matrices=out")
    assert np.fromfile("out/matrix-1.petsc", ">i4", 4).tolist() == [1211216, 71**2, 3 * 71, plan["nonzeros"]]


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [None, 3])
def test_petsc_reads_the_exported_matrix(ranks, tmp_path):
    options = [
        "mesh.shells=20",
        "mesh.radii=[0.05, 20]",
        "mesh.actions=[20, 20]",
        "quadrature={}",
        "solver.distributed=true",
    ]
    commands.hpcfem("run", RADIAL, *(f"--set={o}" for o in options), "--export-matrices=.", ranks=ranks, cwd=tmp_path)
    program = (
        "import numpy; from petsc4py import PETSc; "
        "matrix = PETSc.Mat().load(PETSc.Viewer().createBinary('matrix-1.petsc')).convert('dense'); "
        "numpy.save('read.npy', matrix.getDenseArray())"
    )
    commands.python("-c", program, cwd=tmp_path)
    expected = dense_matrix(hernquist_mesh(shells=20, actions=[20, 20])).reshape(441, -1)
    np.testing.assert_allclose(np.load(tmp_path / "read.npy"), expected, rtol=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["hernquist", "paper/radial"])
def test_the_distributed_solver_gathers_nothing(name, tmp_path):
    program = "from hpcfem.assembly import job; del job.gather; from hpcfem.cli.main import main; main()"
    arguments = ["run", EXAMPLES / f"{name}.toml", "-o", "m.h5", "--set=solver.distributed=true"]
    assert commands.python("-c", program, *arguments, ranks=3, cwd=tmp_path).returncode == 0
    model = hpcfem.load(tmp_path / "m.h5")
    assert model.summary["distributed"]
    np.testing.assert_allclose(model.nodes.sigma_r, example(name).nodes.sigma_r, rtol=1e-8)


@pytest.mark.mpi
def test_a_matrix_too_large_for_one_rank_is_solved_where_it_lies(cli, monkeypatch, tmp_path):
    # With nothing set aside for the libraries, even a small matrix decides what fits.
    for name in ALLOWANCES:
        monkeypatch.setattr(memory, name, 0)
    options = ["run", RADIAL, "--json"]
    (plan,) = json.loads(cli(*options, "--dry-run", "--ranks=3").stdout)["tracers"].values()
    program = (
        "from hpcfem.assembly import memory; from hpcfem.cli.main import main; "
        f"vars(memory).update(dict.fromkeys({ALLOWANCES}, 0)); "
        f"memory.process_memory = lambda: {0.95 * plan['peak_bytes'][0]}; main()"
    )
    assert json.loads(commands.python("-c", program, *options, ranks=3, cwd=tmp_path).stdout)["distributed"]
    assert_refused(commands.python("-c", program, *options, "--set=solver.distributed=false", ranks=3), 2, "memory")


def test_a_damaged_or_unwritable_kernel_cache_is_survived(tmp_path):
    program = tmp_path / "halve.py"
    program.write_text("from hpcfem.numerics.jit import kernel\n@kernel\ndef half(x): return x / 2\nprint(half(3.0))")
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    commands.python(program, env=cache)
    entries = [path for path in tmp_path.rglob("*.nb[ic]") if path.write_bytes(b"damage")]
    assert entries
    for variables in (cache, {"NUMBA_CACHE_DIR": str(entries[0]), "XDG_CACHE_HOME": str(entries[0])}):
        assert commands.python(program, env=variables).stdout == "1.5\n"


def test_unlike_cpus_have_a_kernel_cache_each(tmp_path):
    program = "from hpcfem.numerics.jit import cache_folder; print(cache_folder())"
    cpus = [{}, {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_CPU_FEATURES": ""}, {}]
    folders = [commands.python("-c", program, env={"NUMBA_CACHE_DIR": str(tmp_path)} | cpu).stdout for cpu in cpus]
    assert len(set(folders)) == 3
    assert folders[0] == folders[-1]


def test_a_matrix_is_exported_for_either_width_of_index(cli):
    narrow = cli("run", RADIAL, "--export-matrices=32")
    wide = cli("run", RADIAL, "--export-matrices=64", "--export-indices=64")
    assert "with 32-bit indices" in narrow.stderr
    assert "with 64-bit indices" in wide.stderr
    _, rows, _, entries = np.fromfile("32/matrix-1.petsc", ">i4", 4)
    integers = 4 + rows + entries
    layouts = {
        bits: np.dtype([("integers", f">i{bits // 8}", integers), ("values", ">f8", entries)]) for bits in (32, 64)
    }
    files = {bits: np.fromfile(f"{bits}/matrix-1.petsc", layout) for bits, layout in layouts.items()}
    for part in ("integers", "values"):
        np.testing.assert_array_equal(files[64][part], files[32][part])
    assert_refused(cli("run", RADIAL, "--export-matrices=16", "--export-indices=16"), 2, "32 or 64")
