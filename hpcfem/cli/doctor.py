import importlib.metadata
import platform
import shutil

from hpcfem._version import VERSION
from hpcfem.errors import InputError

_LIBRARIES = ("numpy", "scipy", "numba", "h5py", "piqp", "mpi4py", "petsc4py")


def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def doctor() -> int:
    """Check the installation. Under mpiexec or srun, check MPI and PETSc too."""
    from hpcfem.assembly.job import Job
    from hpcfem.assembly.memory import size_text
    from hpcfem.density.analytic import Hernquist
    from hpcfem.equilibrium.build import build_model
    from hpcfem.numerics.jit import cache_folder
    from hpcfem.parallel.resources import node_memory
    from hpcfem.parallel.world import launched_world
    from hpcfem.request.problem import Problem
    from hpcfem.request.tracer import Tracer

    job = Job(launched_world())
    rows = {"hpcfem": VERSION, "python": platform.python_version(), **{name: _version(name) for name in _LIBRARIES}}
    rows["mpiexec"] = shutil.which("mpiexec") or "not on PATH"
    rows["kernel cache"] = str(cache_folder() or "none is writable, so every run compiles. Set NUMBA_CACHE_DIR.")
    rows["ranks"] = f"{job.world.size}, with {job.threads.shared} threads each"
    rows["memory"] = size_text(node_memory())
    try:
        summary = build_model(Problem((Tracer(Hernquist(), "-1/(1 + r)"),)), job).summary
        route = "in one process" if job.world.comm is None else "through PETSc"
        healthy = summary["tolerance_met"]
        rows["test model"] = f"{'ok' if healthy else 'FAILED'} {route}, error {max(summary['errors'].values()):.1e}"
    except InputError as error:
        healthy, rows["test model"] = False, f"FAILED: {error}"
    if job.world.comm is None:
        rows["MPI"] = "not tested. To test it, run: mpiexec -n 2 hpcfem doctor"
    if job.world.is_solver:
        print("\n".join(f"{name:<14}{value}" for name, value in rows.items()))
    return 0 if healthy else 1
