"""Dealing work to ranks. Every rank computes the same answer, with no communication."""

import itertools

import numpy as np

from hpcfem.numerics.arrays import Floats

# The bisection starts this factor above a total that is surely enough, so that rounding cannot make it too little.
_MARGIN = 1.001
# The bisection ends when its two bounds are within this factor.
_CLOSE_ENOUGH = 1.0001


def split_by_cost(costs: Floats, parts: int, start: int = 0) -> list[range]:
    """Consecutive runs of nearly equal total cost, counted from `start`. Some are empty if items are few."""
    middles = np.cumsum(costs) - costs / 2
    cuts = np.searchsorted(middles, costs.sum() * np.arange(1, parts) / parts)
    bounds = [start, *(start + cuts).tolist(), start + len(costs)]
    return [range(low, high) for low, high in itertools.pairwise(bounds)]


def balance(costs: Floats, ranks: int) -> list[range]:
    """Consecutive runs whose largest total cost is as small as it can be, found by bisection on that total."""
    cumulative = np.append(0, np.cumsum(costs))

    def filled_to(cap: float) -> list[int]:
        """The bounds of the runs, when each rank in turn takes as many items as `cap` allows."""
        bounds = [0]
        for _ in range(ranks):
            reach = cumulative[bounds[-1]] + cap
            bounds.append(int(cumulative.searchsorted(reach, side="right")) - 1)
        return bounds

    mean = cumulative[-1] / ranks
    low = mean
    high = _MARGIN * (mean + costs.max(initial=0))
    while ranks > 1 and high > _CLOSE_ENOUGH * low:
        cap = (low + high) / 2
        if filled_to(cap)[-1] == len(costs):
            high = cap
        else:
            low = cap
    return [range(start, stop) for start, stop in itertools.pairwise(filled_to(high))]
