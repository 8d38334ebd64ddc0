"""Running the product as users do."""

import functools
import importlib.util
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"])))
# Open MPI would refuse more ranks than cores, and root.
ENVIRONMENT = os.environ | {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PYTHONPATH": os.pathsep.join((str(ROOT), str(ROOT / "tests"))),
}


@functools.cache
def mpi_is_installed():
    return bool(MPIEXEC) and all(importlib.util.find_spec(name) for name in ("mpi4py", "petsc4py"))


@functools.cache
def srun_plugin():
    version = subprocess.run([MPIEXEC, "--version"], capture_output=True, text=True, check=True).stdout
    return "pmi2" if "HYDRA" in version else "pmix"


def command(*arguments, ranks=None):
    return [*([MPIEXEC, "-n", str(ranks)] if ranks else []), sys.executable, *map(str, arguments)]


def python(*arguments, ranks=None, env=None, **options):
    words, environment = command(*arguments, ranks=ranks), ENVIRONMENT | (env or {})
    return subprocess.run(words, capture_output=True, text=True, timeout=240, env=environment, check=False, **options)


def hpcfem(*arguments, **options):
    return python("-m", "hpcfem", *arguments, **options)


def assert_refused(finished, status, *words):
    assert finished.returncode == status, finished.stderr
    assert finished.stderr.count("hpcfem: ") == 1, finished.stderr
    assert "Traceback" not in finished.stderr
    for word in words:
        assert word in finished.stderr


def wait_for(folder, pattern, count=1):
    deadline = time.monotonic() + 120
    while len(list(folder.glob(pattern))) < count:
        assert time.monotonic() < deadline, f"{pattern} never appeared"
        time.sleep(0.02)
