"""Cutting lines of text into cells, and cells into numbers."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_WORD = re.compile(r'"[^"]*"|\S+')
_NUMBERS_APART = re.compile(r"\d\s+[-+.\d]")
# About this many lines, spread through the file, are used to choose the row format, and to find fixed columns.
_FORMAT_SAMPLE = 200
_FIXED_WIDTH_SAMPLE = 5000
# A format scores 1 for each row that fits it. Lesser merits count this many times less, so they only break ties.
_TIE_BREAK = 1000
# A line with fewer numbers is not a row of a table.
_FEWEST_NUMBERS = 2

Splitter = Callable[[str], list[str]]


class RowFormat(NamedTuple):
    """How a table's lines are cut, and which cells of a usual row are numbers."""

    split: Splitter
    decimal_comma: bool
    numeric: tuple[bool, ...]

    @property
    def width(self) -> int:
        """The number of cells in a usual row."""
        return len(self.numeric)

    def is_number(self, cell: str) -> bool:
        return number(cell, self.decimal_comma) is not None


def number(cell: str, decimal_comma: bool = False) -> float | None:
    """The cell's value, or None if it is not a number. Fortran's exponents, nan and inf are understood."""
    if decimal_comma:
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    match = _NUMBER.fullmatch(cell) or _BARE_EXPONENT.fullmatch(cell)
    if match:
        mantissa, exponent = match.groups()
        return float(f"{mantissa}e{exponent or 0}")
    return float(cell) if _NOT_FINITE.fullmatch(cell) else None


def words(line: str) -> list[str]:
    """The cells between blanks. Double quotes hold a cell together."""
    return [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()


def _delimited(separator: str) -> Splitter:
    def split(line: str) -> list[str]:
        if separator == "|":
            line = line.strip().strip("|")
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator)
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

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


_between_tabs = _delimited("\t")


def _sample(lines: list[str], count: int) -> list[str]:
    return lines[:: max(1, len(lines) // count)]


def _splitters(lines: list[str]) -> list[Splitter]:
    """The ways of cutting to try. Of two that score alike, the earlier wins."""
    splitters = [_delimited(";"), _delimited(","), _delimited("|"), words, _between_tabs]
    tabular = [line for line in _sample(lines, _FIXED_WIDTH_SAMPLE) if _NUMBERS_APART.search(line)]
    if tabular:
        splitters.append(_fixed_width(tabular))
    return splitters


def _candidates(lines: list[str]) -> Iterator[tuple[RowFormat, int]]:
    """Every format that some sampled rows fit, with the number of those rows."""
    sample = _sample(lines, _FORMAT_SAMPLE)
    for split in _splitters(lines):
        rows = [split(line) for line in sample]
        for decimal_comma in (False, True):
            patterns = Counter(tuple(number(cell, decimal_comma) is not None for cell in row) for row in rows)
            for numeric, count in patterns.items():
                if sum(numeric) >= _FEWEST_NUMBERS:
                    yield RowFormat(split, decimal_comma, numeric), count


def find_row_format(lines: list[str]) -> RowFormat | None:
    """The way of cutting that makes most rows alike, with the most numbers; None if no way gives two a row."""
    best: RowFormat | None = None
    best_score = 0.0
    for candidate, count in _candidates(lines):
        numeric_fraction = sum(candidate.numeric) / candidate.width
        score = count * (1 + numeric_fraction / _TIE_BREAK)
        # Between tabs, a name may hold a space and a number, which cutting at blanks would take for a column.
        blanks_found_names = best is not None and best.split is words and not all(best.numeric)
        if candidate.split is _between_tabs and blanks_found_names:
            score += count / _TIE_BREAK
        if score > best_score:
            best = candidate
            best_score = score
    return best
