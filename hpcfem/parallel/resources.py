"""The cores and memory that this job may use on a node."""

import contextlib
import os
import resource
import sys
from pathlib import Path

from hpcfem.parallel.world import World


def _cgroup_limits() -> list[int]:
    """The memory limits of this process's control group and of those above it."""
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                for file in (Path(folder, "memory.max"), Path("memory", folder, "memory.limit_in_bytes")):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return limits


def node_memory() -> int:
    """Bytes: the least of the free memory, the control group's limit and SLURM's allocation."""
    import psutil

    limits = [psutil.virtual_memory().available, *_cgroup_limits()]
    per_node, per_cpu, cpus = (
        int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return min(limits + [size << 20 for size in (per_node, per_cpu * cpus) if size])


def process_memory() -> float:
    """Bytes: the limit that ulimit -v puts on one process."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return float("inf") if limit == resource.RLIM_INFINITY else limit


def _own_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def thread_counts(world: World) -> tuple[int, int]:
    """This rank's threads while all ranks work, and while it works alone. Collective.

    A core that several ranks may run on is divided among them. The usual variables set upper limits.
    """
    mine, everyone = _own_cores(), world.collect(_own_cores())
    mates = [everyone[rank] for rank in world.node_mates()]
    share = sum(1 / sum(core in cores for cores in mates) for core in mine)
    limit = len(mine)
    for name, ranks in (("OMP_NUM_THREADS", 1), ("NUMBA_NUM_THREADS", 1), ("SLURM_CPUS_PER_TASK", len(mates))):
        if os.environ.get(name, "").isdigit() and int(os.environ[name]) > 0:
            share, limit = min(share, int(os.environ[name])), min(limit, int(os.environ[name]) * ranks)
    return max(1, int(share + 1e-9)), limit


def peak_memory(*, reset: bool = False) -> int:
    """Bytes: this process's largest resident size. Linux can reset it; elsewhere it counts from the start."""
    with contextlib.suppress(OSError, StopIteration):
        if reset:
            Path("/proc/self/clear_refs").write_text("5")
        lines = Path("/proc/self/status").read_text().splitlines()
        return 1024 * int(next(line for line in lines if line.startswith("VmHWM")).split()[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
