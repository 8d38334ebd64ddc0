"""A constraint matrix with few rows and very many columns, kept as dense tiles so that its products run in BLAS."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from hpcfem.numerics.arrays import Floats, Integers, Summable
from hpcfem.numerics.jit import kernel
from hpcfem.numerics.threads import ordered_map

# The most columns in a tile. Wider tiles make fewer calls to BLAS, and hold more zeros beside the bands.
_TILE_COLUMNS = 512
# A matrix with fewer entries than this is left to one thread.
_ENTRIES_WORTH_THREADS = 5e6
# A left factor with more than this fraction of non-zeros is multiplied as a dense array.
_DENSE_FILL = 0.02


class SumOverProcesses(Protocol):
    def __call__(self, value: Summable, /) -> Summable: ...


def _one_process(value: Summable) -> Summable:
    return value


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
    total: SumOverProcesses
    threads: int = 1

    def _sum(self, shape: tuple[int, ...], add: Callable[[Floats, Tile], None]) -> Floats:
        """The sum of what `add` adds for each tile. Each thread adds into an array of its own."""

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

        ordered = self.total(self._sum(self.shape[:1], add))
        return ordered[np.argsort(self.row_order)]

    def transposed_times(self, y: Floats) -> Floats:
        """Aᵀ y, for this process's columns."""
        ordered = y[self.row_order]

        def add(result: Floats, tile: Tile) -> None:
            result[tile.columns] = tile.values @ ordered[tile.rows]

        return self._sum(self.shape[1:], add)

    def gram(self, weights: Floats) -> Floats:
        """A diag(weights) Aᵀ, for weights that are not negative."""
        roots = np.sqrt(weights)

        def add(result: Floats, tile: Tile) -> None:
            factors = roots[tile.columns]
            active = factors > 0
            scaled = tile.values * factors[:, None] if active.all() else tile.values[active] * factors[active, None]
            result[tile.rows, tile.rows] += scaled.T @ scaled

        rows, _ = self.shape
        ordered = self.total(self._sum((rows, rows), add))
        place = np.argsort(self.row_order)
        return ordered[np.ix_(place, place)]

    def agreed(self, value: Floats) -> Floats:
        """The mean of a value that every process has computed, so that all hold the same bits."""
        return self.total(value) / self.total(1.0)

    def dense(self) -> Floats:
        """This process's columns as one array."""
        result = np.zeros(self.shape)
        for tile in self.tiles:
            result[np.ix_(self.row_order[tile.rows], tile.columns)] = tile.values.T
        return result


def _bands(matrix: sparse.csr_array | Floats) -> tuple[Integers, Integers]:
    """The first column of each row, and one past its last; (columns, 0) for an empty row."""
    rows, columns = matrix.shape
    if isinstance(matrix, np.ndarray):
        return np.zeros(rows, np.int64), np.full(rows, columns)
    matrix.sort_indices()
    filled = np.flatnonzero(np.diff(matrix.indptr))
    first = np.full(rows, columns)
    stop = np.zeros(rows, np.int64)
    first[filled] = matrix.indices[matrix.indptr[filled]]
    stop[filled] = matrix.indices[matrix.indptr[filled + 1] - 1] + 1
    return first, stop


def _like_bands(first: Integers, stop: Integers) -> Iterator[Integers]:
    """Groups of rows with like bands: cut into strips by where the bands start, and each strip by where they stop."""
    filled = np.flatnonzero(stop > first)
    strips = max(1, round(math.sqrt(len(filled) / _TILE_COLUMNS)))
    by_first = filled[np.argsort(first[filled], kind="stable")]
    for strip in np.array_split(by_first, strips):
        if len(strip):
            by_stop = strip[np.argsort(stop[strip], kind="stable")]
            yield from np.array_split(by_stop, math.ceil(len(strip) / _TILE_COLUMNS))


def tiled_product(
    left: sparse.csr_array,
    right: sparse.csr_array | Floats,
    total: SumOverProcesses = _one_process,
    threads: int = 1,
) -> TiledMatrix:
    """left · rightᵀ, where each row of `right` stores a whole band. Rows with like bands share a tile."""
    left_first, left_stop = _bands(left)
    row_order = np.argsort(left_first + left_stop, kind="stable")
    left = left[row_order]
    left_first = left_first[row_order]
    left_stop = left_stop[row_order]
    if left.nnz > _DENSE_FILL * math.prod(left.shape):
        left = left.toarray()
    first, stop = _bands(right)
    if (stop - first).clip(0).sum() <= _ENTRIES_WORTH_THREADS:
        threads = 1

    def tile(columns: Integers) -> Tile | None:
        band = slice(first[columns].min(), stop[columns].max())
        touched = np.flatnonzero((left_first < band.stop) & (left_stop > band.start))
        if not len(touched):
            return None
        # Axes of the block: (place in the band, column of the tile).
        if isinstance(right, np.ndarray):
            block = right[columns].T
        else:
            block = np.zeros((band.stop - band.start, len(columns)))
            starts = right.indptr[columns].astype(np.int64)
            _unpack_bands(right.data, starts, first[columns] - band.start, stop[columns] - band.start, block)
        rows = slice(touched[0], touched[-1] + 1)
        product = left[rows, band] @ block
        return Tile(columns, rows, np.ascontiguousarray(product.T))

    tiles = list(filter(None, ordered_map(tile, _like_bands(first, stop), threads)))
    return TiledMatrix((left.shape[0], right.shape[0]), row_order, tiles, total, threads)


@kernel
def _unpack_bands(values: Floats, starts: Integers, first: Integers, stop: Integers, block: Floats) -> None:
    """Fill block[first[j] : stop[j], j] with the values from starts[j] on."""
    for column in range(len(starts)):
        for k in range(stop[column] - first[column]):
            block[first[column] + k, column] = values[starts[column] + k]
