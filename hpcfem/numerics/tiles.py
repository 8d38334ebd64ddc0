"""A constraint matrix with few rows and very many columns, kept as dense tiles so that its products run in BLAS."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hpcfem.numerics.arrays import Floats, Integers

_TILE = 512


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

    def times(self, x: Floats) -> Floats:
        """A x."""
        result = np.zeros(self.shape[0])
        for tile in self.tiles:
            result[tile.rows] += x[tile.columns] @ tile.values
        return self.total(result)[np.argsort(self.row_order)]

    def transposed_times(self, y: Floats) -> Floats:
        """Aᵀ y, for this process's columns."""
        result, ordered = np.zeros(self.shape[1]), y[self.row_order]
        for tile in self.tiles:
            result[tile.columns] = tile.values @ ordered[tile.rows]
        return result

    def gram(self, weights: Floats) -> Floats:
        """A diag(weights) Aᵀ, for weights that are not negative."""
        result, roots = np.zeros((self.shape[0], self.shape[0])), np.sqrt(weights)
        for tile in self.tiles:
            factors = roots[tile.columns]
            active = factors > 0
            scaled = tile.values * factors[:, None] if active.all() else tile.values[active] * factors[active, None]
            result[tile.rows, tile.rows] += scaled.T @ scaled
        place = np.argsort(self.row_order)
        return self.total(result)[np.ix_(place, place)]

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


def tiled_product(
    left: sparse.csr_array, right: sparse.csr_array | Floats, total: Callable[[Any], Any] = lambda value: value
) -> TiledMatrix:
    """left · rightᵀ, where each row of `right` is a band. Rows with like bands share a tile."""
    left_first, left_stop = _spans(left)
    row_order = np.argsort(left_first + left_stop, kind="stable")
    left, left_first, left_stop = left[row_order], left_first[row_order], left_stop[row_order]
    left = left.toarray() if left.nnz > 0.02 * math.prod(left.shape) else left
    first, stop = _spans(right)
    filled = np.flatnonzero(stop > first)
    strips = max(1, round(math.sqrt(len(filled) / _TILE)))
    tiles = []
    for strip in np.array_split(filled[np.argsort(first[filled], kind="stable")], strips):
        by_stop = strip[np.argsort(stop[strip], kind="stable")]
        for columns in np.array_split(by_stop, math.ceil(len(strip) / _TILE)) if len(strip) else ():
            band = slice(first[columns].min(), stop[columns].max())
            touched = np.flatnonzero((left_first < band.stop) & (left_stop > band.start))
            if len(touched):
                rows, block = slice(touched[0], touched[-1] + 1), right[columns]
                block = block if isinstance(block, np.ndarray) else block.toarray()
                tiles.append(Tile(columns, rows, np.ascontiguousarray((left[rows, band] @ block[:, band].T).T)))
    return TiledMatrix((left.shape[0], right.shape[0]), row_order, tiles, total)
