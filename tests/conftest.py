import os
import sys
import zlib
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings
from support.commands import mpi_is_installed

from hpcfem.cli.main import main

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("quick")

# Workers take whole files in this order, and the rest afterwards. With the long ones first, they end together.
LONGEST_FIRST = (
    "geometry/test_every_geometry.py",
    "model/test_staeckel.py",
    "slurm/test_jobs.py",
    "model/test_disc_galaxies.py",
    "model/test_bars.py",
    "model/test_integrated.py",
    "inference/",
    "parallel/",
    "assembly/",
    "studies/",
    "model/",
    "geometry/",
    "released/",
    "density/",
    "potential/",
    "report/",
)


class Finished(NamedTuple):
    returncode: int
    stdout: str
    stderr: str


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hpcfem", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Finished(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def _seeded_by_the_tests_name(request, monkeypatch):
    """In this process a generator with no seed is new each time, yet the same from run to run."""
    seeds = np.random.SeedSequence(zlib.crc32(request.node.nodeid.encode()))
    default_rng = np.random.default_rng

    def seeded(seed=None):
        return default_rng(seeds.spawn(1)[0] if seed is None else seed)

    monkeypatch.setattr(np.random, "default_rng", seeded)
    np.random.seed(seeds.entropy)  # noqa: NPY002  # galpy draws from the global generator.


def pytest_collection_modifyitems(items):
    def place(item):
        name = item.nodeid.removeprefix("tests/")
        return next((k for k, start in enumerate(LONGEST_FIRST) if name.startswith(start)), len(LONGEST_FIRST))

    items.sort(key=place)


def pytest_runtest_setup(item):
    if item.get_closest_marker("mpi") and not mpi_is_installed():
        (pytest.fail if os.environ.get("HPCFEM_REQUIRE_MPI") else pytest.skip)("MPI and PETSc are not installed")
    if item.get_closest_marker("slurm") and not os.environ.get("HPCFEM_TEST_SLURM"):
        pytest.skip("no test SLURM is running; as root, run: scripts/local_slurm.sh scripts/test.sh")
