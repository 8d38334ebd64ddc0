"""The one reader of tables, for files as people save them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.errors import InputError, suggest
from hpcfem.files.cells import RowFormat, find_row_format, number, words
from hpcfem.files.text import read_text

_COMMENT = re.compile(r'\s*"?(#+|%|!|//)')
_TRAILING_COMMENT = re.compile(r"\s+[#!](\s.*)?$")
_NO_CONTENT = re.compile(r"""[\s,;|"'=_+:-]*""")
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(r"\s*(\(.*?\)|\[.*?\])")
_BETWEEN_NAMES = re.compile(r"\s{2,}|\t|,")
# Minus signs and spaces as word processors and web pages write them.
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})


@dataclass(frozen=True)
class TextTable:
    """A table's cells as text. `lines` holds each row's line in the file, counted from 1."""

    path: Path
    names: list[str]
    rows: list[list[str]]
    lines: NDArray[np.int64]
    decimal_comma: bool

    def index(self, column: str | int) -> int:
        """The place of a column that is given by its name, or by its number from 1."""
        width = max(map(len, self.rows))
        if isinstance(column, int):
            if not 1 <= column <= width:
                raise InputError(f"{self.where(0)} has no column {column}. Choose from 1 to {width}.")
            return column - 1
        # An exact match comes before one that overlooks units, case and spacing.
        for spelling in (str, _plain_name):
            matches = [place for place, name in enumerate(self.names) if spelling(name) == spelling(column)]
            if len(matches) > 1:
                raise InputError(f"{self.path} has several columns named '{column}'. Give its number instead.")
            if matches:
                return matches[0]
        mend = suggest(column, self.names) if self.names else "It has no header, so give the column's number."
        raise InputError(f"{self.path} has no column named '{column}'. {mend}")

    def cells(self, column: str | int) -> list[str]:
        place = self.index(column)
        return [row[place] if place < len(row) else "" for row in self.rows]

    def numbers(self, column: str | int) -> NDArray[np.float64]:
        """A column, in which nan and inf count as numbers."""
        cells = self.cells(column)
        values = [number(cell, self.decimal_comma) for cell in cells]
        if None in values:
            row = values.index(None)
            found = f"holds '{cells[row]}', which is not a number" if cells[row] else "is empty"
            mark = "comma" if self.decimal_comma else "point"
            raise InputError(
                f"{self.where(row)}: column {column} {found}. "
                f"Write a plain number with a decimal {mark}, or start the line with # to skip it."
            )
        return np.array(values)

    def require(self, good: NDArray[np.bool_], column: str | int, demand: str) -> None:
        """Refuse the first row that is not good."""
        if not good.all():
            row = int(np.argmin(good))
            raise InputError(
                f"{self.where(row)}: column {column} is {self.cells(column)[row]}, but {demand}. "
                "Correct the line, or start it with # to skip it."
            )

    def where(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.path}, line {self.lines[row]}"


class _Row(NamedTuple):
    """A line's number in the file, counted from 1, and its cells."""

    line: int
    cells: list[str]


def _plain_name(name: str) -> str:
    without_unit = _UNIT.sub("", name)
    return re.sub(r"[\s_]+", " ", without_unit).strip().casefold()


def _content(lines: list[str]) -> dict[int, str]:
    """The lines that are not comments, rules or blank, by their number from 1, without any trailing comment."""
    content = {}
    for line_number, line in enumerate(lines, 1):
        if _COMMENT.match(line) or _NO_CONTENT.fullmatch(line):
            continue
        may_have_comment = "#" in line or "!" in line  # Much quicker than the pattern.
        content[line_number] = _TRAILING_COMMENT.sub("", line) if may_have_comment else line
    return content


def _is_data(cells: list[str], row_format: RowFormat) -> bool:
    """Whether a line is a row, good or bad, and not a title.

    With the usual number of cells, it must have a number in the first numeric column, or nothing there and a number
    elsewhere. With any other number of cells, it must hold only numbers.
    """
    if len(cells) != row_format.width:
        return len(cells) > 1 and all(row_format.is_number(cell) for cell in cells if cell)
    first_numeric = cells[row_format.numeric.index(True)]
    if first_numeric:
        return row_format.is_number(first_numeric)
    return any(map(row_format.is_number, cells))


def _first_after_header(preamble: list[_Row], row_format: RowFormat) -> int:
    """Where the data start. Lines with numbers between a header and the first good row are bad rows, and not titles."""
    for place in reversed(range(len(preamble))):
        cells = preamble[place].cells
        if len(cells) != row_format.width:
            break
        if all(number(cell) is None and number(cell, decimal_comma=True) is None for cell in cells):
            return place + 1
    return len(preamble)


def _without_preamble(rows: list[_Row], row_format: RowFormat) -> list[_Row]:
    """The rows after any titles, header, and line that gives the table's own size."""
    first_good = next(place for place, row in enumerate(rows) if _is_data(row.cells, row_format))
    start = _first_after_header(rows[:first_good], row_format)
    later_rows = len(rows) - start - 1
    states_size = rows[start].cells == [str(later_rows), str(row_format.width)]
    if states_size and _without_closing(rows[start + 1 :], row_format):
        start += 1
    return rows[start:]


def _without_closing(rows: list[_Row], row_format: RowFormat) -> list[_Row]:
    """The rows before any closing remarks and totals."""
    for stop in range(len(rows), 0, -1):
        cells = rows[stop - 1].cells
        if any(map(row_format.is_number, cells)) and (stop == 1 or not _TOTAL.fullmatch(cells[0])):
            return rows[:stop]
    return []


def _header(lines_above: list[str], row_format: RowFormat) -> list[str]:
    """The names on the nearest line above the data that has one for each column."""
    for line in reversed(lines_above):
        if _NO_CONTENT.fullmatch(line):
            continue
        if _COMMENT.match(line):
            line = _COMMENT.sub("", line, count=1)
        # A header need not be cut as the rows are.
        for cells in (row_format.split(line), words(_UNIT.sub("", line)), _BETWEEN_NAMES.split(line.strip())):
            if len(cells) == row_format.width and any(map(_plain_name, cells)) and not _is_data(cells, row_format):
                return [cell.strip() for cell in cells]
    return []


def _check_widths(path: Path, rows: list[_Row], row_format: RowFormat) -> None:
    """Refuse a row with an extra cell, or with a missing one if that would shift the rest into the wrong columns."""
    fewest = row_format.width if row_format.split is words else 0
    most = row_format.width
    for row in rows:
        if not fewest <= len(row.cells) <= most:
            raise InputError(
                f"{path}, line {row.line}: there are {len(row.cells)} cells, but most rows have {row_format.width}. "
                "Correct the line, or start it with # to skip it."
            )


def read_table(path: Path) -> TextTable:
    """The table in a text file.

    Titles, comments, blank lines and a closing remark or total are passed over. Any other line must be a row.
    """
    lines = read_text(path).translate(_TYPOGRAPHY).split("\n")
    content = _content(lines)
    row_format = find_row_format(list(content.values()))
    if row_format is None:
        raise InputError(
            f"{path} has no rows of two or more numbers. "
            "Write one row a line, with spaces, tabs, commas or semicolons between the columns."
        )
    rows = [_Row(line_number, row_format.split(line)) for line_number, line in content.items()]
    rows = _without_preamble(rows, row_format)
    names = _header(lines[: rows[0].line - 1], row_format)
    rows = [row for row in rows if row.cells != names]  # Files that were joined repeat their header.
    rows = _without_closing(rows, row_format)
    _check_widths(path, rows, row_format)
    cells = [row.cells for row in rows]
    line_numbers = np.array([row.line for row in rows])
    return TextTable(path, names, cells, line_numbers, row_format.decimal_comma)
