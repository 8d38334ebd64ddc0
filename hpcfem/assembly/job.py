"""One run's ranks, threads and clocks, and the way from a discretisation to a solver."""

import contextlib
import functools
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from hpcfem.assembly.assemble import assemble
from hpcfem.assembly.memory import Demand, memory_shortage, peak_bytes
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.assembly.plan import make_plan
from hpcfem.geometry.base import Discretisation
from hpcfem.parallel.resources import thread_counts
from hpcfem.parallel.world import World

T = TypeVar("T")


@dataclass
class Job:
    """`progress` is told the name of a stage and the fraction of it that is done."""

    world: World = field(default_factory=World)
    progress: Callable[[str, float], None] = lambda stage, fraction: None
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    @functools.cached_property
    def threads(self) -> tuple[int, int]:
        """While all ranks work, and while the solver rank works alone. Collective on first use."""
        return thread_counts(self.world)

    @contextlib.contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Add the block's time to a stage, less what inner blocks add to theirs."""
        start = time.perf_counter() - sum(self.seconds.values())
        try:
            yield
        finally:
            self.seconds[stage] += time.perf_counter() - sum(self.seconds.values()) - start

    def solve(self, discretisation: Discretisation, demand: Demand, work: Callable[[MomentMatrix], T]) -> T:
        """Assemble the moment matrix, hand it to `work` on the solver rank, and give every rank the result."""
        with self.timed("assembly"):
            plan = make_plan(discretisation, self.world.size)
            peaks = peak_bytes(plan, demand, petsc=self.world.comm is not None, distributed=False)
            if shortage := memory_shortage(peaks, self.world):
                raise shortage
            matrix = assemble(discretisation, plan, self.world)
        with self.timed("solve"):
            return self.world.on_solver(lambda: work(MomentMatrix(matrix, slice(None), World())))
