"""Finding how the lines of a plain table are cut into cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hpcfem.files.cells import is_blank, is_value
from hpcfem.files.headings import heading_words

_WORD = re.compile(r'"[^"]*"|\S+')
_NUMBERS_APART = re.compile(r"\d\s+[-+.\d]")
# About this many lines are used to choose the row format, and to find fixed columns.
_FORMAT_SAMPLE = 200
FIXED_WIDTH_SAMPLE = 5000
# Long lines are sampled more thinly, to about this many characters, but not to fewer than this many lines.
_SAMPLE_CHARACTERS = 30_000
_LEAST_SAMPLE = 10
_MOST_WORDS_COUNTED = 100
# A line with fewer numbers is not a row of a table.
_FEWEST_NUMBERS = 2

Splitter = Callable[[str], list[str]]


class RowFormat(NamedTuple):
    """How a table's lines are cut, and which cells of a usual row are numbers.

    A line without quotes can be cut by str.split at `separator`, if `is_separated`. None then stands for blanks.
    """

    split: Splitter
    decimal_comma: bool
    numeric: tuple[bool, ...]
    separator: str | None
    is_separated: bool

    @property
    def width(self) -> int:
        """The number of cells in a usual row."""
        return len(self.numeric)

    def is_number(self, cell: str) -> bool:
        return is_value(cell, self.decimal_comma)

    def fitted(self, cells: list[str]) -> list[str] | None:
        """One cell for each column; None if there is an extra one, or if a missing one could shift the others."""
        if any(cells[self.width :]) or (self.split is words and len(cells) < self.width):
            return None
        return cells[: self.width] + [""] * (self.width - len(cells))


class _Merit(NamedTuple):
    """Of two formats the better has the greater first field, or else the greater second, and so on."""

    rows_fitted: int
    keeps_columns_apart: bool
    numeric_fraction: float


def words(line: str) -> list[str]:
    """The cells between blanks. Double quotes hold a cell together."""
    return [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()


def _delimited(separator: str) -> Splitter:
    def split(line: str) -> list[str]:
        if separator == "|":
            line = line.strip().removeprefix("|").removesuffix("|") if line.lstrip().startswith("|") else line
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator)
        return [cell.strip().strip("'") for cell in cells]

    return split


def _fixed_width(lines: list[str]) -> Splitter:
    """Cuts wherever every line has a blank, which keeps a name with a space in one cell."""
    used = np.zeros(max(map(len, lines)) + 1, bool)
    for line in lines:
        characters = np.frombuffer(line.encode("utf-32-le", "replace"), np.uint32)
        used[: len(line)] |= characters != ord(" ")
    column_ends = np.flatnonzero(used[:-1] & ~used[1:]) + 1
    # The last cell runs to the end of its line, however long that is.
    cuts = [0, *column_ends[:-1].tolist(), None]
    return lambda line: [line[start:stop].strip() for start, stop in itertools.pairwise(cuts)]


def _formats(lines: list[str]) -> Iterator[RowFormat]:
    """The ways of cutting to try, with no columns yet. Of two with equal merit, the earlier wins."""
    for separator in (";", ",", "|", None, "\t"):
        if separator is None or any(separator in line for line in lines):
            yield RowFormat(_delimited(separator) if separator else words, False, (), separator, True)
    tabular = [line for line in lines if _NUMBERS_APART.search(line)]
    if tabular:
        yield RowFormat(_fixed_width(tabular), False, (), None, False)


def _holds_numbers(cells: list[str], row_format: RowFormat) -> bool:
    count = sum(map(row_format.is_number, cells))
    return count >= _FEWEST_NUMBERS or (count > 0 and any(map(is_blank, cells)))


def _named_widths(headings: list[str], row_format: RowFormat) -> list[int]:
    """The number of names on each line that could be a header."""
    cut = row_format.split if row_format.separator else heading_words
    lines = [cut(line) for line in headings]
    return [len(cells) for cells in lines if all(cells) and not any(map(row_format.is_number, cells))]


def _keeps_columns_apart(row_format: RowFormat, columns: list[tuple[str, ...]], is_named: bool) -> bool:
    """Whether cutting at blanks instead would close up empty cells, or take part of a name for a column."""
    if row_format.split is words:
        return False
    cells = [cell for column in columns for cell in column]
    if any(_NUMBERS_APART.search(cell) and not row_format.is_number(cell) for cell in cells):
        return False
    has_gaps = not all(cells)
    if row_format.separator != "\t":
        return has_gaps and is_named
    # Tabs that only line the columns up leave the same cells empty in every row.
    gaps_vary = any(any(column) and not all(column) for column in columns)
    return gaps_vary or is_named or any(" " in cell for cell in cells)


def _judged(row_format: RowFormat, cut: list[list[str]], headings: list[str]) -> tuple[_Merit, RowFormat] | None:
    """The format with its columns, and its merit; None if it finds no rows."""
    rows = [cells for cells in cut if _holds_numbers(cells, row_format)]
    if not rows:
        return None
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda each: (widths[each], each))
    named_widths = _named_widths(headings, row_format)
    if row_format.separator and max(widths) in named_widths:
        # Some programs leave out the separators of a row's last empty cells.
        width = max(widths)
        rows = [cells + [""] * (width - len(cells)) for cells in rows]
    rows = [cells for cells in rows if len(cells) == width]
    columns = list(zip(*rows, strict=True))
    filled = [[cell for cell in column if not is_blank(cell)] for column in columns]
    numbers = [sum(map(row_format.is_number, column)) for column in filled]
    numeric = tuple(2 * count > len(column) for count, column in zip(numbers, filled, strict=True))
    if sum(numeric) < _FEWEST_NUMBERS:
        return None
    keeps_apart = _keeps_columns_apart(row_format, columns, width in named_widths)
    merit = _Merit(len(rows), keeps_apart, sum(numbers) / sum(map(len, filled)))
    return merit, row_format._replace(numeric=numeric)


def find_row_format(lines: list[str], headings: list[str]) -> RowFormat | None:
    """The way of cutting that makes most lines alike, with the most numbers; None if no way gives two a row.

    `lines` are a sample of the file's, and one of `headings` may be its header.
    """
    characters = sum(map(len, lines))
    stride = max(1, len(lines) // _FORMAT_SAMPLE, min(characters // _SAMPLE_CHARACTERS, len(lines) // _LEAST_SAMPLE))
    # A few names with a blank in them, or without one, decide between blanks and fixed widths.
    word_counts = [len(line.split(maxsplit=_MOST_WORDS_COUNTED)) for line in lines]
    usual_count = max(set(word_counts), key=word_counts.count, default=0)
    unusual = [line for line, count in zip(lines, word_counts, strict=True) if count != usual_count]
    sample = lines[::stride] + (unusual[-_LEAST_SAMPLE:] if stride > 1 else [])
    candidates = []
    for row_format in _formats(lines):
        cut = [row_format.split(line) for line in sample]
        has_commas = any("," in cell for cells in cut for cell in cells)
        for decimal_comma in (False, True) if has_commas else (False,):
            candidates.append(_judged(row_format._replace(decimal_comma=decimal_comma), cut, headings))
    judged = [each for each in candidates if each is not None]
    return max(judged, key=lambda each: each[0])[1] if judged else None
