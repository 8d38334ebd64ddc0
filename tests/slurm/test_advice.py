"""The dry run's sbatch line, on clusters that a stand-in for sinfo describes."""

import json
import shlex

import pytest
from support.commands import EXAMPLES

from hpcfem.parallel import nodes

SINFO = "debug 4 8000 2\nmain* 48 190000 100\nmain* 96 2000000 1\nlean 64 4000 500\ntiny 8 100 9\n"


@pytest.fixture
def advice(cli, monkeypatch):
    def ask(ranks, sinfo, partition=""):
        monkeypatch.setattr(nodes, "_sinfo", lambda: sinfo)
        monkeypatch.setenv("SBATCH_PARTITION", partition)
        report = json.loads(cli("run", EXAMPLES / "paper/radial.toml", "--dry-run", "--json", "--ranks", ranks).stdout)
        options = [word.split("=") for word in shlex.split(report["sbatch"]) if word.startswith("--") and "=" in word]
        return report, {name: int(value.rstrip("M")) for name, value in options}

    return ask


@pytest.mark.parametrize(
    ("sinfo", "partition", "cpus", "mebibytes"),
    [("", "", 32, 204800), (SINFO, "", 48, 190000), (SINFO, "lean", 64, 4000)],
)
def test_many_ranks_are_spread_over_nodes_that_hold_them(advice, sinfo, partition, cpus, mebibytes):
    report, options = advice(512, sinfo, partition)
    per_node = options["--ntasks-per-node"]
    assert per_node <= cpus
    assert (options["--nodes"] - 1) * per_node < options["--ntasks"] == 512 <= options["--nodes"] * per_node
    first_node = sum(report["tracers"]["tracer"]["peak_bytes"][:per_node])
    assert first_node / 2**20 < options["--mem"] <= mebibytes
    assert report["cautions"] == []


def test_a_few_ranks_share_a_node(advice):
    assert advice(48, SINFO)[1]["--nodes"] == 1


@pytest.mark.parametrize(("partition", "words"), [("debug", "this partition has 2"), ("tiny", "large nodes")])
def test_a_job_that_the_partition_cannot_hold_is_named(advice, partition, words):
    (caution,) = advice(9, SINFO, partition)[0]["cautions"]
    assert words in caution
