import os
import sys
from typing import NamedTuple

import pytest
from hypothesis import settings
from support.commands import mpi_is_installed

from hpcfem.cli.main import main

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("quick")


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


def pytest_runtest_setup(item):
    if item.get_closest_marker("mpi") and not mpi_is_installed():
        (pytest.fail if os.environ.get("HPCFEM_REQUIRE_MPI") else pytest.skip)("MPI and PETSc are not installed")
    if item.get_closest_marker("slurm") and not os.environ.get("HPCFEM_TEST_SLURM"):
        pytest.skip("no test SLURM is running; as root, run: scripts/local_slurm.sh scripts/test.sh")
