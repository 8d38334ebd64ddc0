"""One run's ranks, threads and clocks, and the way from a discretisation to a solver."""

import contextlib
import functools
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from hpcfem.assembly.assemble import computed_batches
from hpcfem.assembly.checkpoint import Checkpoint, Parts, Recorder
from hpcfem.assembly.discretisation import Discretisation
from hpcfem.assembly.export import export_matrix
from hpcfem.assembly.memory import Demand, choose_route
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.assembly.plan import Plan, make_plan
from hpcfem.assembly.signature import signature
from hpcfem.elements.block import Block, empty_block
from hpcfem.errors import StoppedError
from hpcfem.numerics.threads import blas_threads
from hpcfem.parallel.matrices import check_index_range, distribute, gather, local_matrix, own_rows
from hpcfem.parallel.resources import thread_counts
from hpcfem.parallel.stopping import RUN_AGAIN, StopRequest
from hpcfem.parallel.world import World

T = TypeVar("T")
# A finished assembly is saved if it took this fraction of the time between checkpoints.
_WORTH_SAVING = 0.1


@dataclass
class Job:
    """`progress` is told the name of a stage and the fraction of it that is done, and `say` any other news.

    `distributed` chooses between the solver rank and a solve on all ranks; None leaves that to the memory.
    """

    world: World = field(default_factory=World)
    progress: Callable[[str, float], None] = lambda stage, fraction: None
    say: Callable[[str], None] = lambda news: None
    checkpoint: Checkpoint | None = None
    stop: StopRequest = field(default_factory=StopRequest)
    export: Path | None = None
    distributed: bool | None = None
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    assemblies: int = 0
    was_distributed: bool = False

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
        """Assemble the moment matrix, hand it to `work`, and give every rank the result. Collective."""
        world, (shared_threads, lone_threads) = self.world, self.threads
        self.assemblies += 1
        with self.timed("assembly"):
            plan, parts = make_plan(discretisation, world.size), None
            if self.checkpoint is not None:
                marks = signature((plan.bands, discretisation.ingredients))
                parts = Parts(self.checkpoint, self.assemblies, marks, self.say)
                parts.survey(world)
                if parts.done:
                    plan = plan.dealt(world.size, parts.done)
            distributed = choose_route(plan, demand, world, self.distributed)
            if world.comm is not None:
                check_index_range(max(plan.entries(share.touched) for share in plan.shares))
            block = self._compute(discretisation, plan, parts)
            if world.comm is not None:
                matrix = distribute(world, block, plan.shares[world.rank].owned, plan.shape, plan.dense)
        with self.timed("gather"):
            if world.comm is not None:
                rows = plan.shares[world.rank].owned if distributed else range(plan.shape[0] * world.is_solver)
                block = empty_block(plan.bands, rows)
                block = own_rows(matrix, block) if distributed else gather(world, matrix, block)
            if self.export is not None:
                export_matrix(self.export / f"matrix-{self.assemblies}.petsc", plan, block, world)
            values = local_matrix(block, plan.bands.columns, plan.dense)
        self.was_distributed |= distributed
        with self.timed("solve"), blas_threads(shared_threads if distributed else lone_threads):
            if distributed:
                return work(MomentMatrix(values, slice(block.rows.start, block.rows.stop), world, shared_threads))
            return world.on_solver(lambda: work(MomentMatrix(values, slice(None), World(), lone_threads)))

    def _compute(self, discretisation: Discretisation, plan: Plan, parts: Parts | None) -> Block:
        """This rank's block. On a request to stop, every rank saves what it has and raises StoppedError."""
        world, share, start = self.world, plan.shares[self.world.rank], time.monotonic()
        runs = parts.remaining(share.elements) if parts else [share.elements]
        recorder, total = Recorder(parts, plan, empty_block(plan.bands, share.touched)), plan.costs.sum()
        loaded = plan.cost(parts.done if parts else [])
        if loaded:
            self.say(f"resuming with {loaded / total:.0%} of matrix {self.assemblies} from the checkpoint")
        done, to_do, has_told = 0.0, plan.cost(runs) or 1, False
        with self.stop.deferred():
            with world.shared_failure(), self.stop.watched(world):
                for elements, batch in computed_batches(
                    discretisation, plan, runs, self.threads[0], lambda: not self.stop.is_pending(world)
                ):
                    recorder.add(elements, batch)
                    done += plan.cost([elements])
                    self.progress("assembly", (loaded + (total - loaded) * done / to_do) / total)
                    if parts and recorder.has_saved and not has_told:
                        self.say(f"saving to {parts.checkpoint.folder}. If this run is killed, run it again to resume.")
                        has_told = True
            reason = self.stop.agreed
            if parts is not None:
                is_long = time.monotonic() - start > _WORTH_SAVING * parts.checkpoint.every
                wanted = any(world.collect(bool(reason or parts.done or parts.checkpoint.keep or is_long)))
                with world.shared_failure():
                    if wanted:
                        recorder.save()
            if reason:
                saved = f"{(loaded + world.total(done)) / total:.0%} of matrix {self.assemblies} is saved"
                place = f", and {saved} in {parts.checkpoint.folder}" if parts else ""
                raise StoppedError(f"stopped by {reason}{place}. {RUN_AGAIN}")
        block = recorder.finished_block()
        with world.shared_failure():
            if parts is not None:
                parts.load(plan, share.owned, block)
        return block
