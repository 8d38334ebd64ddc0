"""A run of rows of the moment matrix, stored as one band a row.

The moment matrix has a row for each DF coefficient. Column (test function × number of moments + moment) holds the
integral over phase space of test function × velocity moment × DF shape function.
"""

from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats, Integers, offsets_of
from hpcfem.numerics.jit import helper, kernel


class Bands(NamedTuple):
    """Row l has entries in the columns first[l] ≤ k < stop[l], out of `columns`."""

    first: Integers
    stop: Integers
    columns: int

    @property
    def entries(self) -> int:
        return int((self.stop - self.first).sum())


class Block(NamedTuple):
    """Rows from `first_row` on. Local row l starts at column first_column[l] and at values[offsets[l]]."""

    first_row: int
    first_column: Integers
    offsets: Integers
    values: Floats

    @property
    def rows(self) -> range:
        return range(self.first_row, self.first_row + len(self.first_column))

    def csr(self, rows: range, index_type: type) -> tuple[np.ndarray, np.ndarray, Floats]:
        """Row pointers, column indices and values of some of the rows. The values are not copied."""
        start, stop = rows.start - self.first_row, rows.stop - self.first_row
        pointers = self.offsets[start : stop + 1] - self.offsets[start]
        indices: np.ndarray = np.empty(pointers[-1], index_type)
        _fill_indices(self.first_column[start:stop], pointers, indices)
        return pointers.astype(index_type), indices, self.values[self.offsets[start] : self.offsets[stop]]


def empty_block(bands: Bands, rows: range) -> Block:
    first = bands.first[rows.start : rows.stop]
    offsets = offsets_of(bands.stop[rows.start : rows.stop] - first)
    return Block(rows.start, first, offsets, np.zeros(offsets[-1]))


@kernel
def _fill_indices(first_column: Integers, pointers: Integers, indices: np.ndarray) -> None:
    for row in range(len(first_column)):
        band = indices[pointers[row] : pointers[row + 1]]
        first = first_column[row]
        for k in range(len(band)):
            band[k] = first + k


@helper
def add_to_row(block: Block, row: int, column: int, values: Floats) -> None:
    local = row - block.first_row
    start = block.offsets[local] + column - block.first_column[local]
    if start < block.offsets[local] or start + len(values) > block.offsets[local + 1]:
        raise IndexError("an orbit reached a spatial element that the visitation mask left out")
    band = block.values[start : start + len(values)]
    for k in range(len(values)):
        band[k] += values[k]
