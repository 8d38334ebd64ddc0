"""Timing and reporting for the benchmarks. A target is a ratio to a peer or a roof that is timed in the same run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from scipy.stats import binom

from hpcfem.assembly.assemble import computed_batches
from hpcfem.assembly.discretisation import Discretisation
from hpcfem.assembly.job import Job
from hpcfem.assembly.plan import Plan
from hpcfem.config.model_file import read_problem
from hpcfem.elements.block import empty_block
from hpcfem.equilibrium.search import first_mesh
from hpcfem.errors import TOLERANCE_MISSED
from hpcfem.files.records import Record
from hpcfem.geometry.base import Mesh

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
# The counts may lie within the central 95% of their binomial distributions.
BINOMIAL_LEVEL = 0.95
_missed: list[str] = []


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of several timings, after one run to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def example_mesh(name: str, *overrides: str) -> Mesh:
    """The first mesh of an example's one tracer."""
    problem = read_problem(EXAMPLES / name, overrides)
    mesh = first_mesh(problem, problem.tracers[0], Job())
    assert mesh is not None
    return mesh


def compute_block(discretisation: Discretisation, plan: Plan, rank: int) -> None:
    """Do one rank's share of an assembly, on one thread."""
    share = plan.shares[rank]
    block = empty_block(plan.bands, share.touched)
    for _, batch in computed_batches(discretisation, plan, [share.elements]):
        block.add(batch)


def run_command(*arguments: Path | str, ranks: int = 0, threads: int = 0) -> bytes:
    """What a command prints, in a scratch folder."""
    path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
    environment = os.environ | {"PATH": path} | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    words = [*(["mpiexec", "-n", str(ranks)] if ranks else []), sys.executable, "-m", "hpcfem"]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run([*words, *arguments], cwd=folder, env=environment, capture_output=True, check=False)
    if done.returncode not in (0, TOLERANCE_MISSED):
        sys.exit(done.stderr.decode())
    return done.stdout


def run_json(*arguments: Path | str, ranks: int = 0, threads: int = 0, command: str = "run") -> Record:
    """What a command prints with --json."""
    return json.loads(run_command(command, "--json", *arguments, ranks=ranks, threads=threads))


def report(name: str, value: float, unit: str = "", *, most: float | None = None, least: float | None = None) -> None:
    target = ", ".join(
        f"at {word} {limit:g}" for word, limit in (("least", least), ("most", most)) if limit is not None
    )
    met = (most is None or value <= most) and (least is None or value >= least)
    if not met:
        _missed.append(name)
    print(f"{name:<62}{value:>10.3g} {unit:<7}{target}{'' if met else ': MISSED'}", flush=True)


def report_coverage(name: str, level: float, inside: list[bool]) -> None:
    least, most = binom.interval(BINOMIAL_LEVEL, len(inside), level)
    report(f"mocks of {len(inside)} whose {level:.0%} interval holds {name}", sum(inside), least=least, most=most)


def finish() -> NoReturn:
    sys.exit(f"missed: {'; '.join(_missed)}" if _missed else 0)
