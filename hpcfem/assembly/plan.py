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
# Reading an element from a checkpoint, beside computing it.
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
        return int((self.bands.stop[rows.start : rows.stop] - self.bands.first[rows.start : rows.stop]).sum())

    def cost(self, runs: Sequence[range]) -> float:
        return float(sum(self.costs[run.start : run.stop].sum() for run in runs))

    def share(self, elements: range) -> Share:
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
    actions, tests, mask = discretisation.actions, discretisation.tests, discretisation.mask
    visiting = np.flatnonzero(mask.stop > mask.first)
    first_test = tests.first_function(mask.first[visiting].astype(np.int64))
    stop_test = tests.first_function(mask.stop[visiting].astype(np.int64) - 1) + tests.local_functions[-1] + 1
    first_rows = actions.first_function(visiting)
    first, stop = np.full(actions.size, tests.size), np.zeros(actions.size, np.int64)
    for rows in (first_rows + local for local in actions.local_functions):
        first[rows], stop[rows] = np.minimum(first[rows], first_test), np.maximum(stop[rows], stop_test)
    moments = len(discretisation.moments)
    return Bands(np.minimum(first, stop) * moments, stop * moments, tests.size * moments)


def make_plan(discretisation: Discretisation, ranks: int) -> Plan:
    actions, bands = discretisation.actions, _bands(discretisation)
    dense = bands.entries > _DENSE_FILL * actions.size * bands.columns
    if dense:
        bands = Bands(np.zeros_like(bands.first), np.full_like(bands.stop, bands.columns), bands.columns)
    costs = discretisation.costs()
    first_rows = np.append(actions.first_function(np.arange(len(costs))), actions.size)
    return Plan(bands, dense, costs, first_rows, int(actions.local_functions[-1])).dealt(ranks)
