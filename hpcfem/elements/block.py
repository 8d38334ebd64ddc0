"""A run of rows of the moment matrix, stored as one band a row.

The moment matrix has a row for each DF coefficient. Column (test function × number of moments + moment) holds the
integral over phase space of test function × velocity moment × DF shape function.
"""

from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats, Integers, offsets_of
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lanes import WIDTH, Lanes, add_to, in_lanes, load, store, totals

# The orbits that are summed against the shape functions at one time. They fill the lanes twice.
GROUP = 2 * WIDTH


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

    def span(self, rows: range) -> Floats:
        """A view of the values of some of the rows."""
        start = self.offsets[rows.start - self.first_row]
        stop = self.offsets[rows.stop - self.first_row]
        return self.values[start:stop]

    def add(self, other: "Block") -> None:
        """Add a block whose rows are among these."""
        self.span(other.rows)[:] += other.values

    def add_rows(self, first_row: int, rows: Floats) -> None:
        """Add whole rows, which must be zero outside their bands."""
        self.add_to_rows(first_row + np.arange(len(rows)), rows)

    def add_to_rows(self, numbers: Integers, rows: Floats) -> None:
        """As `add_rows`, for rows that need not follow each other."""
        _add_to_rows(self, numbers.astype(np.int64), np.ascontiguousarray(rows, float))

    def csr(self, rows: range, index_type: type) -> tuple[np.ndarray, np.ndarray, Floats]:
        """Row pointers, column indices and values of some of the rows. The values are not copied."""
        start = rows.start - self.first_row
        stop = rows.stop - self.first_row
        pointers = self.offsets[start : stop + 1] - self.offsets[start]
        indices: np.ndarray = np.empty(pointers[-1], index_type)
        _fill_indices(self.first_column[start:stop], pointers, indices)
        return pointers.astype(index_type), indices, self.span(rows)


def empty_block(bands: Bands, rows: range) -> Block:
    """A block of zeros for some of the rows."""
    first = bands.first[rows.start : rows.stop]
    offsets = offsets_of(bands.stop[rows.start : rows.stop] - first)
    # `add_group` writes whole lanes, which may run past the last entry.
    padded = np.zeros(offsets[-1] + WIDTH)
    return Block(rows.start, first, offsets, padded[: offsets[-1]])


@kernel
def _add_to_rows(block: Block, numbers: Integers, rows: Floats) -> None:
    for n in range(len(numbers)):
        local = numbers[n] - block.first_row
        if not 0 <= local < len(block.first_column):
            raise IndexError("a row lies outside the block")
        band = block.values[block.offsets[local] : block.offsets[local + 1]]
        row = rows[n, block.first_column[local] :]
        for k in range(len(band)):
            band[k] += row[k]


@kernel
def _fill_indices(first_column: Integers, pointers: Integers, indices: np.ndarray) -> None:
    for row in range(len(first_column)):
        band = indices[pointers[row] : pointers[row + 1]]
        first = first_column[row]
        for k in range(len(band)):
            band[k] = first + k


@helper
def _weighted(integrals: Floats, column: int, low: Lanes, high: Lanes) -> Lanes:
    """A column's integrals times the weights of the two halves of a group, with the halves added lane by lane."""
    return load(integrals, column * GROUP) * low + load(integrals, column * GROUP + WIDTH) * high


@helper
def add_group(block: Block, first_row: int, rows: Integers, weights: Floats, integrals: Floats, columns: range) -> None:
    """Add Σ_orbit weights[j, orbit] × integrals[column, orbit] to row first_row + rows[j], and zero those integrals.

    Both arrays are flat, with GROUP orbits a row. `integrals` needs WIDTH spare columns of zeros at its end.
    """
    for shape in range(len(rows)):
        local = first_row + rows[shape] - block.first_row
        # Where the row would begin in `values` if its band started at column 0.
        origin = block.offsets[local] - block.first_column[local]
        if origin + columns.start < block.offsets[local] or origin + columns.stop > block.offsets[local + 1]:
            raise IndexError("an orbit reached a spatial element that the visitation mask left out")
    # Eight columns at a time: `totals` turns lanes of orbits into lanes of columns.
    for k in range(columns.start, columns.stop, WIDTH):
        for shape in range(len(rows)):
            local = first_row + rows[shape] - block.first_row
            at = block.offsets[local] - block.first_column[local] + k
            low = load(weights, shape * GROUP)
            high = load(weights, shape * GROUP + WIDTH)
            sums = totals(
                (
                    _weighted(integrals, k, low, high),
                    _weighted(integrals, k + 1, low, high),
                    _weighted(integrals, k + 2, low, high),
                    _weighted(integrals, k + 3, low, high),
                    _weighted(integrals, k + 4, low, high),
                    _weighted(integrals, k + 5, low, high),
                    _weighted(integrals, k + 6, low, high),
                    _weighted(integrals, k + 7, low, high),
                )
            )
            # Lanes past the last column add zero, to the next row or to the padding of the block.
            add_to(block.values, at, sums)
        # Eight columns of GROUP orbits are GROUP stores.
        for part in range(GROUP):
            store(integrals, k * GROUP + part * WIDTH, in_lanes(0.0))
