"""One rank's loop over its visited pairs. Nothing here communicates."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from hpcfem.assembly.discretisation import Discretisation
from hpcfem.assembly.plan import Plan
from hpcfem.elements.block import Block, empty_block
from hpcfem.numerics.threads import ordered_map
from hpcfem.parallel.partition import split_by_cost

# Long enough to hide Python's overhead, and short enough for a chunk's orbits to stay in the cache.
_CHUNK_NANOSECONDS = 2e7
# A thread sums a batch of chunks into a block of its own. Between batches a rank may save its work, or stop.
_BATCH_NANOSECONDS = 2e8
# A short assembly is still cut into about this many batches, so that threads can share it.
_FEWEST_BATCHES = 16


def _pieces(plan: Plan, elements: range, nanoseconds: float) -> list[range]:
    """The elements, cut into runs that each take about this long."""
    costs = plan.costs[elements.start : elements.stop]
    count = math.ceil(costs.sum() / nanoseconds)
    return [piece for piece in split_by_cost(costs, count, elements.start) if piece]


def compute_elements(discretisation: Discretisation, plan: Plan, elements: range) -> tuple[range, Block]:
    """The elements, and the block of what they add to the matrix."""
    block = empty_block(plan.bands, plan.share(elements).touched)
    for chunk in _pieces(plan, elements, _CHUNK_NANOSECONDS):
        discretisation.add_elements(chunk, block)
    return elements, block


def computed_batches(
    discretisation: Discretisation,
    plan: Plan,
    runs: Sequence[range],
    threads: int = 1,
    going: Callable[[], bool] = lambda: True,
) -> Iterator[tuple[range, Block]]:
    """The sums over each batch of these runs of elements, in order, for as long as `going` says."""
    nanoseconds = min(_BATCH_NANOSECONDS, max(plan.cost(runs) / _FEWEST_BATCHES, _CHUNK_NANOSECONDS))
    batches = [batch for run in runs for batch in _pieces(plan, run, nanoseconds)]
    # The first batch is always computed, so that every run makes progress.
    wanted = itertools.chain(batches[:1], itertools.takewhile(lambda _: going(), batches[1:]))
    compute = functools.partial(compute_elements, discretisation, plan)
    return ordered_map(compute, wanted, min(threads, len(batches)) or 1)
