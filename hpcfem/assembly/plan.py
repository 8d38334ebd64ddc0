"""The shape of the moment matrix and each rank's share of it, worked out from the mask before any allocation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcfem.assembly.discretisation import Discretisation
from hpcfem.elements.block import Bands
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.parallel.partition import balance

# A sparse entry takes 12 bytes and a dense one 8.
_DENSE_FILL = 2 / 3
# The time to read an element from a checkpoint, as a fraction of the time to compute it.
_LOADING_COST = 0.05


@dataclass(frozen=True)
class Share:
    """One rank's action elements, the rows that it owns, and the rows that its elements add to."""

    elements: range
    owned: range
    touched: range


@dataclass(frozen=True)
class Plan:
    """Element m adds to rows from first_rows[m], up to `overhang` rows past that one."""

    bands: Bands
    dense: bool
    costs: Floats
    first_rows: Integers
    overhang: int
    shares: tuple[Share, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.bands.first), self.bands.columns

    def entries(self, rows: range) -> int:
        """The number of entries that these rows store."""
        widths = self.bands.stop[rows.start : rows.stop] - self.bands.first[rows.start : rows.stop]
        return int(widths.sum())

    def cost(self, runs: Sequence[range]) -> float:
        """The predicted time of these runs of elements, in nanoseconds."""
        return float(sum(self.costs[run.start : run.stop].sum() for run in runs))

    def share(self, elements: range) -> Share:
        """The rows that a run of elements owns, and those that it adds to."""
        owned = range(self.first_rows[elements.start], self.first_rows[elements.stop])
        reached = self.first_rows[elements.stop - 1] + self.overhang + 1 if elements else 0
        return Share(elements, owned, range(owned.start, max(owned.stop, reached)))

    def dealt(self, ranks: int, done: Sequence[range] = ()) -> "Plan":
        """With the elements dealt by their cost. The pairs of one element stay together, as they share its orbits."""
        costs = self.costs.copy()
        for elements in done:
            costs[elements.start : elements.stop] *= _LOADING_COST
        return replace(self, shares=tuple(map(self.share, balance(costs, ranks))))


def _bands(discretisation: Discretisation) -> Bands:
    """Each coefficient's band: the hull of the test functions that its action elements reach."""
    actions = discretisation.actions
    tests = discretisation.tests
    mask = discretisation.mask
    # For each action element that visits any spatial element: its first coefficient, and its range of test functions.
    visiting = np.flatnonzero(mask.stop > mask.first)
    first_rows = actions.first_function(visiting)
    first_visited = mask.first[visiting].astype(np.int64)
    last_visited = mask.stop[visiting].astype(np.int64) - 1
    first_test = tests.first_function(first_visited)
    stop_test = tests.first_function(last_visited) + tests.local_functions[-1] + 1
    first = np.full(actions.size, tests.size)
    stop = np.zeros(actions.size, np.int64)
    for local in actions.local_functions:
        rows = first_rows + local
        first[rows] = np.minimum(first[rows], first_test)
        stop[rows] = np.maximum(stop[rows], stop_test)
    first = np.minimum(first, stop)  # A coefficient that reaches nothing has the empty band from 0 to 0.
    moments = len(discretisation.moments)
    return Bands(first * moments, stop * moments, tests.size * moments)


def make_plan(discretisation: Discretisation, ranks: int) -> Plan:
    """The matrix's layout, dense if that takes less memory, with its elements dealt to the ranks."""
    actions = discretisation.actions
    bands = _bands(discretisation)
    dense = bands.entries > _DENSE_FILL * actions.size * bands.columns
    if dense:
        bands = Bands(np.zeros_like(bands.first), np.full_like(bands.stop, bands.columns), bands.columns)
    costs = discretisation.costs()
    first_rows = np.append(actions.first_function(np.arange(len(costs))), actions.size)
    overhang = int(actions.local_functions[-1])
    return Plan(bands, dense, costs, first_rows, overhang).dealt(ranks)
