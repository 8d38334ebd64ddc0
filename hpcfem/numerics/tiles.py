"""A constraint matrix with few rows and very many columns, kept as dense tiles so that its products run in BLAS."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import kernel
from hpcfem.numerics.threads import ordered_map

_TILE = 512
_WORTH_THREADS = 5e6


class Tile(NamedTuple):
    """values[j, i] is the entry of the i-th row of `rows` and the j-th of `columns`."""

    columns: Integers
    rows: slice
    values: Floats


@dataclass(frozen=True)
class TiledMatrix:
    """Tiles count rows in the order `row_order`, in which the non-zeros of a column lie together.

    When the columns are spread over processes, `total` sums a value over all of them.
    """

    shape: tuple[int, int]
    row_order: Integers
    tiles: list[Tile]
    total: Callable[[Any], Any]
    threads: int = 1

    def _sum(self, shape: tuple[int, ...], add: Callable[[Floats, Tile], None]) -> Floats:
        """Each thread adds its tiles into an array of its own."""

        def part(first: int) -> Floats:
            result = np.zeros(shape)
            for tile in self.tiles[first :: self.threads]:
                add(result, tile)
            return result

        return functools.reduce(np.add, ordered_map(part, range(self.threads), self.threads))

    def times(self, x: Floats) -> Floats:
        """A x."""

        def add(result: Floats, tile: Tile) -> None:
            result[tile.rows] += x[tile.columns] @ tile.values

        return self.total(self._sum(self.shape[:1], add))[np.argsort(self.row_order)]

    def transposed_times(self, y: Floats) -> Floats:
        """Aᵀ y, for this process's columns."""
        ordered = y[self.row_order]

        def add(result: Floats, tile: Tile) -> None:
            result[tile.columns] = tile.values @ ordered[tile.rows]

        return self._sum(self.shape[1:], add)

    def gram(self, weights: Floats) -> Floats:
        """A diag(weights) Aᵀ, for weights that are not negative."""
        roots, place = np.sqrt(weights), np.argsort(self.row_order)

        def add(result: Floats, tile: Tile) -> None:
            factors = roots[tile.columns]
            active = factors > 0
            scaled = tile.values * factors[:, None] if active.all() else tile.values[active] * factors[active, None]
            result[tile.rows, tile.rows] += scaled.T @ scaled

        return self.total(self._sum((self.shape[0],) * 2, add))[np.ix_(place, place)]

    def agreed(self, value: Floats) -> Floats:
        """The mean of a value that every process has computed, so that all hold the same bits."""
        return self.total(value) / self.total(1.0)

    def dense(self) -> Floats:
        """This process's columns as one array."""
        result = np.zeros(self.shape)
        for tile in self.tiles:
            result[np.ix_(self.row_order[tile.rows], tile.columns)] = tile.values.T
        return result


def _spans(matrix: sparse.csr_array | Floats) -> tuple[Integers, Integers]:
    """The first column of each row, and one past its last; (columns, 0) for an empty row."""
    first, stop = np.full(matrix.shape[0], matrix.shape[1]), np.zeros(matrix.shape[0], np.int64)
    if isinstance(matrix, np.ndarray):
        return 0 * first, first
    matrix.sort_indices()
    filled = np.flatnonzero(np.diff(matrix.indptr))
    first[filled], stop[filled] = (
        matrix.indices[matrix.indptr[filled]],
        matrix.indices[matrix.indptr[filled + 1] - 1] + 1,
    )
    return first, stop


def _groups(first: Integers, stop: Integers) -> Iterator[Integers]:
    """Rows with like bands."""
    filled = np.flatnonzero(stop > first)
    strips = max(1, round(math.sqrt(len(filled) / _TILE)))
    for strip in np.array_split(filled[np.argsort(first[filled], kind="stable")], strips):
        if len(strip):
            yield from np.array_split(strip[np.argsort(stop[strip], kind="stable")], math.ceil(len(strip) / _TILE))


def tiled_product(
    left: sparse.csr_array,
    right: sparse.csr_array | Floats,
    total: Callable[[Any], Any] = lambda value: value,
    threads: int = 1,
) -> TiledMatrix:
    """left · rightᵀ, where each row of `right` stores a whole band. Rows with like bands share a tile."""
    left_first, left_stop = _spans(left)
    row_order = np.argsort(left_first + left_stop, kind="stable")
    left, left_first, left_stop = left[row_order], left_first[row_order], left_stop[row_order]
    left = left.toarray() if left.nnz > 0.02 * math.prod(left.shape) else left
    first, stop = _spans(right)
    threads = threads if (stop - first).clip(0).sum() > _WORTH_THREADS else 1

    def tile(columns: Integers) -> Tile | None:
        band = slice(first[columns].min(), stop[columns].max())
        touched = np.flatnonzero((left_first < band.stop) & (left_stop > band.start))
        if not len(touched):
            return None
        if isinstance(right, np.ndarray):
            block = right[columns].T
        else:
            block = np.zeros((band.stop - band.start, len(columns)))
            _spread_bands(
                right.data,
                right.indptr[columns].astype(np.int64),
                first[columns] - band.start,
                stop[columns] - band.start,
                block,
            )
        rows = slice(touched[0], touched[-1] + 1)
        return Tile(columns, rows, np.ascontiguousarray((left[rows, band] @ block).T))

    tiles = list(filter(None, ordered_map(tile, _groups(first, stop), threads)))
    return TiledMatrix((left.shape[0], right.shape[0]), row_order, tiles, total, threads)


@kernel
def _spread_bands(values: Floats, starts: Integers, first: Integers, stop: Integers, block: Floats) -> None:
    for column in range(len(starts)):
        for k in range(stop[column] - first[column]):
            block[first[column] + k, column] = values[starts[column] + k]
