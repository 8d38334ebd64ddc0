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
