"""Cutting lines of text into cells, and cells into numbers."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_WORD = re.compile(r'"[^"]*"|\S+')
Splitter = Callable[[str], list[str]]


class RowFormat(NamedTuple):
    """How a table's lines are cut, and which cells of a usual row are numbers."""

    split: Splitter
    decimal_comma: bool
    numeric: tuple[bool, ...]


def number(cell: str, decimal_comma: bool = False) -> float | None:
    if decimal_comma:
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    if match := _NUMBER.fullmatch(cell) or _BARE_EXPONENT.fullmatch(cell):
        return float(f"{match[1]}e{match[2] or 0}")
    return float(cell) if _NOT_FINITE.fullmatch(cell) else None


def words(line: str) -> list[str]:
    return [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()


def _delimited(separator: str) -> Splitter:
    def split(line: str) -> list[str]:
        line = line.strip().strip("|") if separator == "|" else line
        quoted = '"' in line and len(line) < csv.field_size_limit()
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if quoted else line.split(separator)
        )
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    return split


def _fixed_width(lines: list[str]) -> Splitter:
    """Cuts wherever every line has a blank, which keeps a name with a space in one cell."""
    used = np.zeros(max(map(len, lines)) + 1, bool)
    for line in lines:
        used[: len(line)] |= np.frombuffer(line.encode("utf-32-le", "replace"), np.uint32) != ord(" ")
    cuts = [0, *(np.flatnonzero(used[:-1] & ~used[1:]) + 1).tolist()[:-1], None]
    return lambda line: [line[start:stop].strip() for start, stop in itertools.pairwise(cuts)]


def find_row_format(lines: list[str]) -> RowFormat | None:
    """The way of cutting that makes most rows alike, with the most numbers; None if no way gives two a row."""
    sample = lines[:: max(1, len(lines) // 200)]
    tabular = [line for line in lines[:: max(1, len(lines) // 5000)] if re.search(r"\d\s+[-+.\d]", line)]
    tabs = _delimited("\t")
    splitters = [*map(_delimited, ";,|"), words, tabs, *([_fixed_width(tabular)] if tabular else [])]
    best, best_score = None, 0.0
    for split in splitters:
        rows = [split(line) for line in sample]
        for decimal_comma in (False, True):
            patterns = Counter(tuple(number(cell, decimal_comma) is not None for cell in row) for row in rows)
            for numeric, count in patterns.items():
                score = count * (1 + sum(numeric) / max(len(numeric), 1) / 1000) if sum(numeric) >= 2 else 0
                # Between tabs, a name may hold a space and a number.
                if split is tabs and score and best is not None and best.split is words and not all(best.numeric):
                    score += count / 1000
                if score > best_score:
                    best, best_score = RowFormat(split, decimal_comma, numeric), score
    return best
