"""Points that fill a unit cube evenly, in the order of their first coordinate, and maps that crowd them."""

from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats, Integers

# The coordinates of the cube.
DIMENSIONS = 5
ENERGY, CIRCULARITY, INCLINATION, PHASE, TURN = range(DIMENSIONS)
# From one point to the next, the others move on by these steps. Each set is the best of some 50,000 random ones: for
# runs of 250 to 8,000 points, and for runs of up to 20,000. The first has a resonance that keeps its error from falling
# on longer runs, and the second is noisier on short ones.
_SHORT_RUN_STEPS = np.array([0.7351236470304001, 0.8781817351319731, 0.8842516861727507, 0.3113461963398999])
_LONG_RUN_STEPS = np.array([0.5668742612783346, 0.659079303210768, 0.9149515554601046, 0.1919188131035856])
# A lattice of this many points has long runs in each element of energy.
_LARGE = 50_000
# These are not periodic, and are made so by folding: 0 → 1 → 0.
_FOLDED = [CIRCULARITY, INCLINATION]
# Keeps the points off the faces, where a start would be degenerate.
_INSET = 1e-6


class Lattice(NamedTuple):
    """`size` points, moved by a `shift` from 0 to 1 along each coordinate. Any run of them is a slab of the cube."""

    size: int
    shift: Floats

    @classmethod
    def shifted(cls, size: int, generator: np.random.Generator) -> "Lattice":
        """A sum over its points is an unbiased estimate of the integral."""
        return cls(size, generator.random(DIMENSIONS))

    def points(self, numbers: Integers) -> Floats:
        """One row a point."""
        points = np.empty((len(numbers), DIMENSIONS))
        points[:, ENERGY] = (numbers + self.shift[ENERGY]) / self.size
        steps = _LONG_RUN_STEPS if self.size >= _LARGE else _SHORT_RUN_STEPS
        points[:, 1:] = (numbers[:, None] * steps + self.shift[1:]) % 1
        points[:, _FOLDED] = 1 - np.abs(2 * points[:, _FOLDED] - 1)
        return points.clip(_INSET, 1 - _INSET)


class Crowding(NamedTuple):
    """A piecewise linear map, which takes `shares`, rising from 0 to 1, to `places`."""

    shares: Floats
    places: Floats

    @classmethod
    def of(cls, edges: Floats, weights: Floats) -> "Crowding":
        """Gives each interval a share of the points in proportion to its weight."""
        return cls(np.append(0, np.cumsum(weights)) / weights.sum(), edges)

    def __call__(self, shares: Floats) -> tuple[Floats, Floats]:
        """The places, and the map's slope there."""
        interval = np.searchsorted(self.shares[1:-1], shares, side="right")
        slopes = np.diff(self.places) / np.diff(self.shares)
        return np.interp(shares, self.shares, self.places), slopes[interval]

    def shares_below(self, places: Floats) -> Floats:
        return np.interp(places, self.places, self.shares)


def crowded(points: Floats, slabs: Floats) -> tuple[Floats, Floats]:
    """The points, moved so that each slab across each coordinate has its share; and the factor on the volume of each.

    `slabs` holds weights above zero, one row a coordinate.
    """
    edges = np.linspace(0, 1, slabs.shape[1] + 1)
    moved = [Crowding.of(edges, weights)(shares) for weights, shares in zip(slabs, points.T, strict=True)]
    places, slopes = zip(*moved, strict=True)
    return np.column_stack(places), np.prod(slopes, axis=0)
