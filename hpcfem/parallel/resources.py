"""The cores and memory that this job may use on a node."""

import contextlib
import os
import resource
import sys
from pathlib import Path
from typing import NamedTuple

from hpcfem.parallel.world import World

_KIB = 2**10
_MIB = 2**20
# Fractions of cores that add up to a whole one must not be rounded down.
_ROUNDING = 1e-9
# Written to /proc/self/clear_refs, this resets the peak resident size.
_RESET_PEAK = "5"
# Bytes that this process and a child of it held together, since the last reset.
_peaks_with_children: list[int] = []


class ThreadCounts(NamedTuple):
    """A rank's threads while all ranks work, and while it works alone."""

    shared: int
    alone: int


def _count_in(variable: str) -> int:
    """The whole number in an environment variable, or 0 if there is none."""
    value = os.environ.get(variable, "")
    return int(value) if value.isdigit() else 0


def _cgroup_limits() -> list[int]:
    """The memory limits of this process's control group and of those above it."""
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, _, group_name = line.split(":", 2)
            group = Path(group_name.lstrip("/"))
            for folder in (group, *group.parents):
                # Versions 2 and 1 of control groups.
                for file in (Path(folder, "memory.max"), Path("memory", folder, "memory.limit_in_bytes")):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return limits


def node_memory() -> int:
    """Bytes: the least of the free memory, the control group's limit and SLURM's allocation."""
    import psutil

    limits = [psutil.virtual_memory().available, *_cgroup_limits()]
    per_node = _count_in("SLURM_MEM_PER_NODE")
    per_all_cpus = _count_in("SLURM_MEM_PER_CPU") * _count_in("SLURM_CPUS_ON_NODE")
    limits += [mebibytes * _MIB for mebibytes in (per_node, per_all_cpus) if mebibytes]
    return min(limits)


def process_memory() -> float:
    """Bytes: the limit that ulimit -v puts on one process."""
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return float("inf") if limit == resource.RLIM_INFINITY else limit


def _own_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def thread_counts(world: World) -> ThreadCounts:
    """How many threads this rank may use. Collective.

    A core that several ranks may run on is divided among them. The usual variables set upper limits.
    """
    own_cores = _own_cores()
    cores_by_rank = world.collect(own_cores)
    cores_on_node = [cores_by_rank[rank] for rank in world.node_mates()]
    shared = 0.0
    for core in own_cores:
        users = sum(core in cores for cores in cores_on_node)
        shared += 1 / users
    alone = len(own_cores)
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        limit = _count_in(variable)
        if limit:
            shared = min(shared, limit)
            alone = min(alone, limit)
    per_task = _count_in("SLURM_CPUS_PER_TASK")
    if per_task:
        shared = min(shared, per_task)
        # A rank that works alone may borrow the CPUs of the idle tasks on its node.
        alone = min(alone, per_task * len(cores_on_node))
    return ThreadCounts(max(1, int(shared + _ROUNDING)), alone)


def count_child_memory(peak_bytes: int) -> None:
    """Have `peak_memory` count a child that worked while this process waited."""
    import psutil

    _peaks_with_children.append(psutil.Process().memory_info().rss + peak_bytes)


def peak_memory(*, reset: bool = False) -> int:
    """Bytes: this process's largest resident size. Linux can reset it; elsewhere it counts from the start."""
    if reset:
        _peaks_with_children.clear()
    return max([_own_peak(reset), *_peaks_with_children])


def _own_peak(reset: bool) -> int:
    with contextlib.suppress(OSError, StopIteration):
        if reset:
            Path("/proc/self/clear_refs").write_text(_RESET_PEAK)
        lines = Path("/proc/self/status").read_text().splitlines()
        peak_line = next(line for line in lines if line.startswith("VmHWM"))
        _, kibibytes, _ = peak_line.split()
        return int(kibibytes) * _KIB
    unit = 1 if sys.platform == "darwin" else _KIB
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
