"""Dealing work to ranks. Every rank computes the same answer, with no communication."""

import itertools

import numpy as np

from hpcfem.numerics.arrays import Floats


def split_by_cost(costs: Floats, parts: int, start: int = 0) -> list[range]:
    """Consecutive runs of nearly equal total cost, counted from `start`. Some are empty if items are few."""
    middles = np.cumsum(costs) - costs / 2
    cuts = np.searchsorted(middles, costs.sum() * np.arange(1, parts) / parts)
    bounds = [start, *(start + cuts).tolist(), start + len(costs)]
    return [range(low, high) for low, high in itertools.pairwise(bounds)]


def balance(costs: Floats, ranks: int) -> list[range]:
    """Consecutive runs whose largest total cost is as small as it can be, found by bisection on that total."""
    totals = np.append(0, np.cumsum(costs))

    def filled_to(cap: float) -> list[int]:
        bounds = [0]
        for _ in range(ranks):
            bounds.append(int(totals.searchsorted(totals[bounds[-1]] + cap, side="right")) - 1)
        return bounds

    low, high = totals[-1] / ranks, 1.001 * (totals[-1] / ranks + costs.max(initial=0))
    while ranks > 1 and high > 1.0001 * low:
        cap = (low + high) / 2
        low, high = (low, cap) if filled_to(cap)[-1] == len(costs) else (cap, high)
    return [range(start, stop) for start, stop in itertools.pairwise(filled_to(high))]
