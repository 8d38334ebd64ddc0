"""The cells of a scan, what was found in each, and the intervals that follow."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.equilibrium.summary import Interval
from hpcfem.inference.fit import Shares
from hpcfem.numerics.arrays import Floats

# A cell is cut into this many along each axis. It is odd, so that the middle one keeps its parent's result.
CUTS = 3
# A model whose ln evidence is this far below the best has no weight, even if that figure is rough.
NEGLIGIBLE_DROP = 30


class Cell(NamedTuple):
    """Along each axis, cell number `places` of the first grid's count × 3^level."""

    level: int
    places: tuple[int, ...]

    def children(self) -> list["Cell"]:
        ranges = [range(CUTS * place, CUTS * (place + 1)) for place in self.places]
        return [Cell(self.level + 1, places) for places in itertools.product(*ranges)]

    @property
    def origin(self) -> "Cell":
        """The coarsest cell with the same centre, whose result this one shares."""
        if self.level == 0 or any(place % CUTS != CUTS // 2 for place in self.places):
            return self
        return Cell(self.level - 1, tuple(place // CUTS for place in self.places)).origin

    def width(self, grid: int) -> float:
        return 1 / (grid * CUTS**self.level)

    def centre(self, grid: int) -> Shares:
        return tuple((place + 0.5) / (grid * CUTS**self.level) for place in self.places)


class Outcome(NamedTuple):
    """What was found for one potential, or in `failure` why nothing was."""

    log_evidence: float = -math.inf
    enclosed_mass: Sequence[float] = ()
    converged: bool = True
    failure: str = ""


@dataclass(frozen=True)
class Posterior:
    """One row for each cell whose model did not fail. `shares` holds the centres, and `weights` sums to 1.

    `is_resolved` says whether the scan cut every cell that it wanted to.
    """

    cells: list[Cell]
    outcomes: list[Outcome]
    shares: Floats
    widths: Floats
    weights: Floats
    failures: list[str]
    is_resolved: bool = True

    @property
    def best(self) -> int:
        """The row of the greatest evidence."""
        return int(np.argmax([outcome.log_evidence for outcome in self.outcomes]))

    def centre(self, row: int) -> Shares:
        return tuple(self.shares[row].tolist())

    def interval(self, values: Sequence[float]) -> Interval:
        """Of a quantity with these values in the cells. Each value's weight is spread halfway to its neighbours."""
        levels, level_of_cell = np.unique(values, return_inverse=True)
        cumulative = np.append(0, np.cumsum(np.bincount(level_of_cell, self.weights)))
        edges = np.concatenate((levels[:1], (levels[1:] + levels[:-1]) / 2, levels[-1:]))

        def quantile(share: float) -> float:
            return float(np.interp(share, cumulative, edges))

        return Interval(
            best=float(values[self.best]),
            low=quantile(0.025),
            high=quantile(0.975),
            low_68=quantile(0.16),
            high_68=quantile(0.84),
        )
