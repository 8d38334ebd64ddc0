"""Timing and reporting for the benchmarks. A target is a ratio to a peer or a roof that is timed in the same run."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
_missed: list[str] = []


def best_time(work: Callable[[], Any], repeats: int = 5) -> float:
    """The least of several timings, after one run to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def report(name: str, value: float, unit: str = "", *, most: float | None = None, least: float | None = None) -> None:
    target = f"at most {most:g}" if most is not None else f"at least {least:g}" if least is not None else ""
    met = (most is None or value <= most) and (least is None or value >= least)
    if not met:
        _missed.append(name)
    print(f"{name:<62}{value:>10.3g} {unit:<7}{target}{'' if met else ': MISSED'}", flush=True)


def finish() -> NoReturn:
    sys.exit(f"missed: {'; '.join(_missed)}" if _missed else 0)
