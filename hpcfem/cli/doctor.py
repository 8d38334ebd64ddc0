"""hpcfem doctor."""

import importlib.metadata
import platform
import shutil
from typing import TYPE_CHECKING

from hpcfem._version import VERSION
from hpcfem.cli.common import answer
from hpcfem.errors import HpcfemError, InputError

if TYPE_CHECKING:
    from hpcfem.assembly.job import Job

_LIBRARIES = ("numpy", "scipy", "numba", "h5py", "piqp", "mpi4py", "petsc4py")
# No Abel inversion gives this β, so the test model goes through assembly and the solver.
_TEST_BETA = "-1/(1 + r)"


def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _installation(job: "Job") -> dict[str, str]:
    """Collective."""
    from hpcfem.assembly.memory import size_text
    from hpcfem.numerics.jit import cache_folder
    from hpcfem.parallel.resources import node_memory

    return {
        "hpcfem": VERSION,
        "python": platform.python_version(),
        **{name: _version(name) for name in _LIBRARIES},
        "mpiexec": shutil.which("mpiexec") or "not on PATH",
        "kernel cache": str(cache_folder() or "none is writable, so every run compiles. Set NUMBA_CACHE_DIR."),
        "ranks": f"{job.world.size}, with {job.threads.shared} threads each",
        "memory": size_text(node_memory()),
    }


def _test_model(job: "Job") -> tuple[bool, str]:
    """Whether a Hernquist sphere meets its tolerance, and words for that. Collective."""
    from hpcfem.density.analytic import Hernquist
    from hpcfem.equilibrium.build import build_model
    from hpcfem.request.problem import Problem
    from hpcfem.request.tracer import Tracer

    try:
        model = build_model(Problem((Tracer(Hernquist(), _TEST_BETA),)), job)
    except InputError as error:
        return False, f"FAILED: {error}"
    verdict = "ok" if model.tolerance_met else "FAILED"
    route = "in one process" if job.world.comm is None else "through PETSc"
    return model.tolerance_met, f"{verdict} {route}, error {max(model.errors.values()):.1e}"


def _parallel_libraries(job: "Job") -> dict[str, str]:
    """The MPI and the PETSc that were loaded, which on a cluster may not be the ones that were meant. Collective."""
    from hpcfem.parallel.matrices import describe_petsc
    from hpcfem.parallel.world import describe_mpi

    if job.world.comm is None:
        return {"MPI": "not tested. To test it, run: mpiexec -n 2 hpcfem doctor"}
    try:
        return {"MPI": describe_mpi(), "PETSc": describe_petsc()}
    except InputError:  # The test model has said why.
        return {"MPI": describe_mpi(), "PETSc": "does not load"}


def doctor() -> int:
    """Check the installation. Under mpiexec or srun, check MPI and PETSc too."""
    from hpcfem.assembly.job import Job
    from hpcfem.parallel.world import launched_world

    job = Job(launched_world())
    rows = _installation(job)
    is_healthy, rows["test model"] = _test_model(job)
    rows |= _parallel_libraries(job)
    answer("\n".join(f"{name:<14}{value}" for name, value in rows.items()))
    return 0 if is_healthy else HpcfemError.exit_status
