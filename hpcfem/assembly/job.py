"""One run's ranks, threads and clocks, and the way from a discretisation to a solver."""

import contextlib
import functools
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from hpcfem.assembly.assemble import computed_batches
from hpcfem.assembly.checkpoint import Checkpoint, Parts, Recorder
from hpcfem.assembly.discretisation import Discretisation
from hpcfem.assembly.export import export_bits, export_matrix
from hpcfem.assembly.journal import FILE_NAME, Journal, read_entries
from hpcfem.assembly.memory import Demand, choose_route
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.assembly.plan import Plan, make_plan
from hpcfem.assembly.signature import signature
from hpcfem.elements.block import Block, empty_block
from hpcfem.errors import StoppedError
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.threads import blas_threads
from hpcfem.parallel.matrices import check_index_range, distribute, gather, local_matrix, own_rows
from hpcfem.parallel.resources import ThreadCounts, thread_counts
from hpcfem.parallel.stopping import RUN_AGAIN, StopRequest
from hpcfem.parallel.world import World

T = TypeVar("T")
# Told the name of a stage, and the fraction of it that is done.
Progress = Callable[[str, float], None]
# A finished assembly is saved if it took this fraction of the time between checkpoints.
_WORTH_SAVING = 0.1


@dataclass(frozen=True)
class Assembled:
    """A moment matrix on the ranks that solve: the solver rank, or every rank if it is `distributed`."""

    job: "Job"
    matrix: MomentMatrix
    distributed: bool

    def run(self, work: Callable[[], T]) -> T:
        """Run `work` wherever the matrix is, and give every rank the result. Collective."""
        self.job.report("solve", 0.0)
        with self.job.timed("solve"), blas_threads(self.matrix.threads):
            return work() if self.distributed else self.job.world.on_solver(work)


@dataclass
class Job:
    """`say` is told any news other than progress.

    `distributed` chooses between the solver rank and a solve on all ranks; None leaves that to the memory.
    `export_bits` is the width of the integers in exported matrices; None leaves that to the PETSc in use.
    """

    world: World = field(default_factory=World)
    progress: Progress = lambda stage, fraction: None
    say: Callable[[str], None] = lambda news: None
    checkpoint: Checkpoint | None = None
    stop: StopRequest = field(default_factory=StopRequest)
    export: Path | None = None
    distributed: bool | None = None
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    assemblies: int = 0
    was_distributed: bool = False
    labels: list[str] = field(default_factory=list)
    export_bits: int | None = None
    _counts: Counter[tuple[str, ...]] = field(default_factory=Counter, init=False)

    @functools.cached_property
    def threads(self) -> ThreadCounts:
        """Collective on first use."""
        return thread_counts(self.world)

    @contextlib.contextmanager
    def within(self, label: str) -> Iterator[None]:
        """Name the tracer, rung or mesh that the block's progress belongs to."""
        self.labels.append(label)
        self.report("set-up", 0.0)
        try:
            yield
        finally:
            self.labels.pop()

    def within_next(self, noun: str) -> contextlib.AbstractContextManager[None]:
        """Within "mesh 1", then "mesh 2" and so on. Each tracer and each rung counts its own."""
        place = (*self.labels, noun)
        self._counts[place] += 1
        return self.within(f"{noun} {self._counts[place]}")

    def report(self, stage: str, fraction: float) -> None:
        """Tell how much of a stage is done: 0 at its start, and throughout if it cannot say. Not collective."""
        self.progress(", ".join([*self.labels, stage]), fraction)

    @contextlib.contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Add the block's time to a stage, less what inner blocks add to theirs."""
        start = time.perf_counter() - sum(self.seconds.values())
        try:
            yield
        finally:
            self.seconds[stage] += time.perf_counter() - sum(self.seconds.values()) - start

    def shared(self, function: Callable[[Floats], T], items: Floats) -> list[T]:
        """The function of each rank's run of the items, in order, on every rank. Collective."""
        self.report("validation", 0.0)
        with self.timed("check"):
            runs = np.array_split(items, min(self.world.size, len(items)))
            with self.world.shared_failure():
                own = [function(run) for run in runs[self.world.rank : self.world.rank + 1]]
            return [result for results in self.world.collect(own) for result in results]

    def assemble(self, discretisation: Discretisation, demand: Demand) -> Assembled:
        """Compute the moment matrix on every rank, and bring it to the ranks that solve. Collective."""
        world = self.world
        threads = self.threads
        self.assemblies += 1
        with self.timed("assembly"):
            plan = make_plan(discretisation, world.size)
            parts = self._saved_parts(discretisation, plan)
            if parts is not None and parts.done:
                plan = plan.dealt(world.size, parts.done)
            distributed = choose_route(plan, demand, world, self.distributed)
            owned = plan.shares[world.rank].owned
            if world.comm is not None:
                check_index_range(max(plan.entries(share.touched) for share in plan.shares))
            block = self._compute(discretisation, plan, parts)
            if world.comm is not None:
                petsc_matrix = distribute(world, block, owned, plan.shape, plan.dense)
        self.report("gather", 0.0)
        with self.timed("gather"):
            if distributed:
                block = empty_block(plan.bands, owned)
                block = own_rows(petsc_matrix, block)
            elif world.comm is not None:
                block = empty_block(plan.bands, range(plan.shape[0] if world.is_solver else 0))
                block = gather(world, petsc_matrix, block)
            if self.export is not None:
                self._export(self.export / f"matrix-{self.assemblies}.petsc", plan, block)
            values = local_matrix(block, plan.bands.columns, plan.dense)
        self.was_distributed |= distributed
        journal = None if parts is None else self._journal(parts)
        if distributed:
            matrix = MomentMatrix(values, slice(owned.start, owned.stop), world, threads.shared, journal)
        else:
            matrix = MomentMatrix(values, slice(None), World(), threads.alone, journal)
        return Assembled(self, matrix, distributed)

    def _export(self, path: Path, plan: Plan, block: Block) -> None:
        bits = export_bits(plan, self.world, self.export_bits)
        export_matrix(path, plan, block, self.world, bits)
        self.say(f"wrote {path}, for a PETSc with {bits}-bit indices")

    def _journal(self, parts: Parts) -> Journal:
        """Collective."""
        path = parts.folder / FILE_NAME
        earlier = self.world.on_solver(lambda: read_entries(path, self.say))
        return Journal(earlier, path if self.world.is_solver else None, parts.checkpoint.every, self.say)

    def _saved_parts(self, discretisation: Discretisation, plan: Plan) -> Parts | None:
        if self.checkpoint is None:
            return None
        parts = Parts(self.checkpoint, self.assemblies, signature((plan.bands, discretisation.ingredients)), self.say)
        parts.survey(self.world)
        return parts

    def _compute(self, discretisation: Discretisation, plan: Plan, parts: Parts | None) -> Block:
        """This rank's block. On a request to stop, every rank saves what it has and raises StoppedError."""
        world = self.world
        share = plan.shares[world.rank]
        start = time.monotonic()
        runs = parts.remaining(share.elements) if parts else [share.elements]
        recorder = Recorder(parts, plan, empty_block(plan.bands, share.touched))
        total_cost = plan.costs.sum()
        own_cost = plan.cost(runs) or 1
        loaded = plan.cost(parts.done if parts else []) / total_cost
        if loaded:
            self.say(f"resuming with {loaded:.0%} of matrix {self.assemblies} from the checkpoint")
        self.report("assembly", 0.0)

        def may_go_on() -> bool:
            return not self.stop.is_pending(world)

        done_cost = 0.0
        with self.stop.deferred():
            with world.shared_failure(), self.stop.watched(world):
                for elements, batch in computed_batches(discretisation, plan, runs, self.threads.shared, may_go_on):
                    had_saved = recorder.has_saved
                    recorder.add(elements, batch)
                    done_cost += plan.cost([elements])
                    self.report("assembly", loaded + (1 - loaded) * done_cost / own_cost)
                    if parts and recorder.has_saved and not had_saved:
                        self.say(f"saving to {parts.checkpoint.folder}. If this run is killed, run it again to resume.")
            if parts is not None:
                self._save_if_worthwhile(recorder, parts, time.monotonic() - start)
            if self.stop.agreed:
                saved = loaded + world.total(done_cost) / total_cost
                place = (
                    f", and {saved:.0%} of matrix {self.assemblies} is saved in {parts.checkpoint.folder}"
                    if parts
                    else ""
                )
                raise StoppedError(f"stopped by {self.stop.agreed}{place}. {RUN_AGAIN}")
        block = recorder.finished_block()
        with world.shared_failure():
            if parts is not None:
                parts.load(plan, share.owned, block)
        return block

    def _save_if_worthwhile(self, recorder: Recorder, parts: Parts, seconds: float) -> None:
        """Collective."""
        is_long = seconds > _WORTH_SAVING * parts.checkpoint.every
        is_wanted = bool(self.stop.agreed or parts.done or parts.checkpoint.keep or is_long)
        is_wanted_anywhere = any(self.world.collect(is_wanted))
        with self.world.shared_failure():
            if is_wanted_anywhere:
                recorder.save()
