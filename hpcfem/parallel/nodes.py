"""The size of a cluster's nodes, and how a job's ranks can be spread over them."""

import math
import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_MIB = 2**20
# Where SLURM's commands look for their settings. With none, sinfo would search the network for a controller.
_SLURM_FILES = ("/etc/slurm/slurm.conf", "/etc/slurm-llnl/slurm.conf", "/run/slurm/conf/slurm.conf")
_SLURM_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER")
_SINFO_SECONDS = 5
# A line of sinfo: the partition, with a star if it is the default; CPUs and MiB a node; and the number of such nodes.
_SINFO_FORMAT = "%P %c %m %D"
_SINFO_LINE = re.compile(r"^(?P<name>\S+?)(?P<star>\*?) (?P<cpus>\d+) (?P<mebibytes>\d+) (?P<count>\d+)$", re.MULTILINE)


@dataclass(frozen=True)
class Nodes:
    """`memory` is in bytes. `count` is None if SLURM was not there to ask."""

    cpus: int
    memory: float
    count: int | None = None


# Small enough for the nodes of most clusters.
ASSUMED_NODES = Nodes(cpus=32, memory=200 * 2**30)


class Placement(NamedTuple):
    """`memory` is the bytes that the fullest node needs."""

    nodes: int
    ranks_per_node: int
    memory: float


def _sinfo() -> str:
    if not any(map(os.environ.get, _SLURM_VARIABLES)) and not any(Path(file).exists() for file in _SLURM_FILES):
        return ""
    words = ["sinfo", "--noheader", "--exact", f"--format={_SINFO_FORMAT}"]
    try:
        return subprocess.run(words, capture_output=True, text=True, timeout=_SINFO_SECONDS, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return ""


def cluster_nodes() -> Nodes:
    """The commonest kind of node in the partition that sbatch would use."""
    partition = os.environ.get("SBATCH_PARTITION")
    kinds = []
    for line in _SINFO_LINE.finditer(_sinfo()):
        is_used = line["name"] in partition.split(",") if partition else bool(line["star"])
        if is_used:
            # A cluster that does not share out memory says that a node has 1 MiB.
            memory = int(line["mebibytes"]) * _MIB if int(line["mebibytes"]) > 1 else ASSUMED_NODES.memory
            kinds.append(Nodes(int(line["cpus"]), memory, int(line["count"])))
    return max(kinds, key=lambda kind: kind.count or 0, default=ASSUMED_NODES)


def place(bytes_by_rank: Sequence[float], nodes: Nodes) -> Placement:
    """On as few nodes as hold the ranks, even if the largest of them come together; at worst one rank a node."""
    ranks = len(bytes_by_rank)
    largest_first = sorted(bytes_by_rank, reverse=True)
    most = min(ranks, nodes.cpus)
    while most > 1 and sum(largest_first[:most]) > nodes.memory:
        most -= 1
    count = math.ceil(ranks / most)
    ranks_per_node = math.ceil(ranks / count)
    return Placement(count, ranks_per_node, sum(largest_first[:ranks_per_node]))
