"""A map's pixels and their bins, from each form of table that gives positions."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hpcfem.errors import InputError
from hpcfem.inference.maps.grid import TOLERANCE, Grid, find_grid
from hpcfem.inference.maps.nearest import nearest_pixels, pixel_size_for
from hpcfem.inference.maps.table import NO_BIN, MapTable
from hpcfem.numerics.arrays import Floats, Integers

# The box around a map may hold so many pixels. That is 20 fields of MUSE.
MOST_PIXELS = 2_000_000
# Rows without a bin are pixels themselves if they lie on a grid, and this share have a neighbour on it.
_LEAST_ADJACENT = 0.9
# A pixel_size may be rounded by this share.
_SIZE_TOLERANCE = 0.02
# Centres lie in line if their spread across is below this share of that along.
_LEAST_BREADTH = 1e-3


class Pixels(NamedTuple):
    """`bins` are numbered as in the user's files. `flux` is nan where it is unknown.

    Positions were written in the `unit`, which is `unit_length` in the model's units. A file may state `major_axis`.
    """

    grid: Grid
    bins: Integers
    flux: Floats
    unit: str
    unit_length: float
    major_axis: float | None = None

    def keeping(self, kept: Integers) -> "Pixels":
        grid = self.grid._replace(indices=self.grid.indices[kept])
        return self._replace(grid=grid, bins=self.bins[kept], flux=self.flux[kept])


def _refuse_repeats(table: MapTable, places: Floats | Integers, thing: str) -> None:
    _, firsts, groups = np.unique(places, axis=0, return_index=True, return_inverse=True)
    earlier = firsts[groups.ravel()]
    repeats = np.flatnonzero(earlier != np.arange(len(places)))
    if len(repeats):
        text = table.text
        raise InputError(
            f"{text.where(repeats[0])}: the {thing} is that of {text.place_word} {text.lines[earlier[repeats[0]]]}. "
            "Keep one of the two, and check the columns of x and y."
        )


def _refuse_huge_box(table: MapTable, positions: Floats, size: Floats) -> None:
    if np.prod(np.ptp(positions, axis=0) / size + 1) > MOST_PIXELS:
        furthest = int(np.argmax(np.linalg.norm(positions - np.median(positions, axis=0), axis=1)))
        raise InputError(
            f"{table.text.where(furthest)}: with this position, the map spans more than the limit of {MOST_PIXELS:,} "
            "pixels. Correct it, use larger pixels, or give each field its own [[data]] section."
        )


def _positions(table: MapTable) -> tuple[Floats, Floats | None]:
    """Those of the rows, and any `pixel_size`, in the model's units."""
    table.drop_missing(["x", "y"])
    positions = table.positions()
    if len(positions) < 2:
        raise InputError(f"{table.text.path} has only one position, which is no map. Give a row for each pixel.")
    _refuse_repeats(table, positions, "position")
    if table.section.pixel_size is None:
        return positions, None
    _, unit_length = table.position_unit
    return positions, np.array([table.length(side, "pixel_size", unit_length) for side in table.section.pixel_size])


def _flux(table: MapTable) -> Floats:
    return table.with_gaps("flux") if table.has("flux") else np.full(len(table.text), np.nan)


def listed_pixels(table: MapTable) -> Pixels:
    """From a row for each pixel, with its bin. The table keeps only the rows that are these pixels."""
    has_bin = table.bin_numbers() != NO_BIN
    if not has_bin.all():
        table.reading.note(f"{np.sum(~has_bin):,} of {len(has_bin):,} pixels have no bin.")
        table.keep(has_bin)
    positions, size = _positions(table)
    grid = find_grid(positions, size)
    _refuse_huge_box(table, positions, grid.size)
    unit, unit_length = table.position_unit
    is_stray = grid.misses(positions) > TOLERANCE
    step_x, step_y = grid.size / unit_length
    if is_stray.any():
        raise InputError(
            f"{table.text.where(int(np.argmax(is_stray)))}: the pixel is off the grid of {step_x:.4g} × {step_y:.4g}, "
            f"as are {is_stray.sum():,} of {len(is_stray):,} in all. Correct x and y, or pixel_size. If each row is a "
            "whole bin, leave bin out of columns."
        )
    if size is not None and not np.allclose(grid.size, size, rtol=_SIZE_TOLERANCE, atol=0):
        raise InputError(
            f"the pixels of {table.text.path} lie {step_x:.4g} × {step_y:.4g} apart, which is not pixel_size. "
            "Correct it, or leave it out."
        )
    _refuse_repeats(table, grid.indices, "pixel")
    return Pixels(grid, table.bin_numbers(), _flux(table), unit, unit_length)


def _is_filled(grid: Grid, positions: Floats) -> bool:
    """Whether the positions are the pixels of the grid, and not some scattered points of it."""
    steps_to_neighbour = KDTree(grid.indices).query(grid.indices, k=[2])[0]
    is_on_grid = grid.misses(positions).max() <= TOLERANCE and steps_to_neighbour.min() > 0
    return bool(is_on_grid and np.mean(steps_to_neighbour == 1) >= _LEAST_ADJACENT)


def pixels_around_rows(table: MapTable) -> Pixels:
    """From a row for each bin, at its centre. The bins are numbered by their rows, from 1."""
    positions, size = _positions(table)
    grid = find_grid(positions, size)
    owners = np.arange(len(positions))
    if _is_filled(grid, positions):
        _refuse_huge_box(table, positions, grid.size)
        table.reading.note("the rows lie on a grid, so each is one pixel.")
    else:
        along, across = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
        if across <= _LEAST_BREADTH * along:
            raise InputError(
                f"the rows of {table.text.path} lie unevenly on one line, so their bins have no known width. "
                "For a slit, give a row for each pixel, with its bin, and pixel_size = [x, y]."
            )
        size = pixel_size_for(positions) if size is None else size
        _refuse_huge_box(table, positions, size)
        grid, owners = nearest_pixels(positions, size)
        is_empty = np.bincount(owners, minlength=len(positions)) == 0
        if is_empty.any():
            raise InputError(
                f"{table.text.path}, {table.places(is_empty)}: other bins lie so close that no pixel is nearest to "
                "this one. Give a smaller pixel_size, or put the inner bins in a [[data]] section of their own."
            )
        table.reading.note("each row is a bin, which holds the pixels that are nearest to it.")
    return Pixels(grid, table.rows[owners] + 1, _flux(table)[owners], *table.position_unit)
