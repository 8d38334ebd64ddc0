"""Columns of text, held in blocks of rows and turned into numbers only when they are asked for."""

import contextlib
import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcfem.files.cells import is_blank, number
from hpcfem.files.columns import Numbers

# Lines are cut in blocks of about this many cells, which bounds the memory that they take.
BLOCK_CELLS = 50_000
# A block is cut at once if its cells are shorter than one of these, and padding them adds no more than this factor.
_CELL_BYTES = (16, 32, 128)
_MOST_PADDING = 3
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}

# The cells of one column in a block of rows: an array of ASCII, or one text with a cell on each line.
Block = NDArray[np.bytes_] | str


def cells_as_numbers(cells: Sequence[str], decimal_comma: bool = False) -> Numbers:
    values = np.full(len(cells), np.nan)
    is_text = np.zeros(len(cells), bool)
    for row, cell in enumerate(cells):
        value = number(cell, decimal_comma)
        value = _TRUTH_VALUES.get(cell.lower()) if value is None else value
        if value is not None:
            values[row] = value
        elif not is_blank(cell):
            is_text[row] = True
    return Numbers(values, is_text)


def _characters(cells: NDArray[np.bytes_]) -> NDArray[np.uint8]:
    """With a last axis for a cell's characters, which are padded with zeros."""
    return cells.view(np.uint8).reshape(*cells.shape, cells.itemsize)


def cut_block(lines: list[str], separator: str | None, width: int) -> list[Block] | None:
    """The columns of lines that are all plain rows of this many cells; otherwise None. No separator means blanks."""
    text = "".join(lines)
    if not text.isascii():
        return None
    longest = max(map(len, lines[0].split(separator)), default=0)
    for size in (each for each in _CELL_BYTES if each > longest):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Of blank lines, which the shape shows.
                cells = np.loadtxt(lines, f"S{size}", comments=None, delimiter=separator, quotechar='"', ndmin=2)
        except ValueError:
            return None
        if cells.shape != (len(lines), width) or ('"' in text and b'"' in cells.tobytes()):
            return None
        is_used = np.bitwise_or.reduce(_characters(cells), axis=0) > 0  # (column, character)
        if not is_used[:, -1].any():
            lengths = is_used.sum(axis=1).clip(1)
            if lengths.sum() * len(lines) > _MOST_PADDING * len(text):
                return None
            return [column.astype(f"S{length}") for column, length in zip(cells.T, lengths, strict=True)]
    return None


def _cells(block: Block) -> list[str]:
    return [cell.strip() for cell in (block.split("\n") if isinstance(block, str) else block.astype(str).tolist())]


def _quick_numbers(cells: NDArray[np.bytes_], decimal_comma: bool) -> Numbers:
    """By NumPy's conversion, which is ten times quicker than ours. Raises ValueError where the two could differ."""
    content = cells.tobytes()
    if b"_" in content or (decimal_comma and b"." in content):
        raise ValueError
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        return Numbers(cells.astype(float), np.zeros(len(cells), bool))
    cells = cells.copy()
    characters = _characters(cells)
    has_digit = ((characters >= ord("0")) & (characters <= ord("9"))).any(axis=1)
    words, which = np.unique(cells[~has_digit], return_inverse=True)
    of_words = cells_as_numbers(_cells(words))
    characters[characters == ord("D")] = ord("E")
    if decimal_comma:
        characters[characters == ord(",")] = ord(".")
    values = np.empty(len(cells))
    with np.errstate(all="ignore"):
        values[has_digit] = cells[has_digit].astype(float)
    values[~has_digit] = of_words.values[which]
    is_text = np.zeros(len(cells), bool)
    is_text[~has_digit] = of_words.is_text[which]
    return Numbers(values, is_text)


@dataclass(frozen=True)
class TextColumn:
    """Blocks take a fifth of the memory that a string for each cell would."""

    blocks: Sequence[Block]
    decimal_comma: bool = False

    def cells(self) -> list[str]:
        return [cell for block in self.blocks for cell in _cells(block)]

    def _block_numbers(self, block: Block) -> Numbers:
        if not isinstance(block, str):
            try:
                return _quick_numbers(block, self.decimal_comma)
            except ValueError:
                pass
        return cells_as_numbers(_cells(block), self.decimal_comma)

    @functools.cached_property
    def numbers(self) -> Numbers:
        values, is_text = zip(*map(self._block_numbers, self.blocks), strict=True)
        return Numbers(np.concatenate(values), np.concatenate(is_text))
