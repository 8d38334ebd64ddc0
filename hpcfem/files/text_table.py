"""The one reader of tables, for files as people save them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcfem.errors import InputError, suggest
from hpcfem.files.cells import RowFormat, find_row_format, number, words
from hpcfem.files.text import read_text

_COMMENT = re.compile(r'\s*"?(#+|%|!|//)')
_NO_CONTENT = re.compile(r"""[\s,;|"'=_+:-]*""")
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(r"\s*(\(.*?\)|\[.*?\])")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})


@dataclass(frozen=True)
class TextTable:
    """`lines` holds each row's line in the file, counted from 1."""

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
        for plain in (str, _plain_name):
            matches = [place for place, name in enumerate(self.names) if plain(name) == plain(column)]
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
        return f"{self.path}, line {self.lines[row]}"


def _plain_name(name: str) -> str:
    return re.sub(r"[\s_]+", " ", _UNIT.sub("", name)).strip().casefold()


def _starts_data(cells: list[str], row_format: RowFormat) -> bool:
    """A title may hold numbers, but not as many cells as a row with a number in the first numeric place."""
    if len(cells) != len(row_format.numeric):
        return len(cells) > 1 and all(not cell or number(cell, row_format.decimal_comma) is not None for cell in cells)
    found = [number(cell, row_format.decimal_comma) is not None for cell in cells]
    first = row_format.numeric.index(True)
    return found[first] or (not cells[first] and any(found))


def _first_after_header(preamble: list[list[str]], row_format: RowFormat) -> int:
    """Where the data start. Lines with numbers between a header and the first good row are bad rows, and not titles."""
    for place in reversed(range(len(preamble))):
        if len(preamble[place]) != len(row_format.numeric):
            break
        if all(number(cell) is None and number(cell, True) is None for cell in preamble[place]):
            return place + 1
    return len(preamble)


def _header(candidates: list[str], row_format: RowFormat) -> list[str]:
    """The names on the nearest line above the data that has one for each column."""
    for line in reversed(candidates):
        line = _COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line
        for cells in (row_format.split(line), words(_UNIT.sub("", line)), re.split(r"\s{2,}|\t|,", line.strip())):
            if (
                len(cells) == len(row_format.numeric)
                and any(map(_plain_name, cells))
                and not _starts_data(cells, row_format)
            ):
                return [cell.strip() for cell in cells]
    return []


def read_table(path: Path) -> TextTable:
    """Titles, comments, blank lines and a closing remark or total are passed over. Any other line must be a row."""
    lines = read_text(path).translate(_TYPOGRAPHY).split("\n")
    kept = {
        place: re.sub(r"\s+[#!](\s.*)?$", "", line) if "#" in line or "!" in line else line
        for place, line in enumerate(lines, 1)
        if not (_COMMENT.match(line) or _NO_CONTENT.fullmatch(line))
    }
    row_format = find_row_format(list(kept.values())) if kept else None
    if row_format is None:
        raise InputError(
            f"{path} has no rows of two or more numbers. "
            "Write one row a line, with spaces, tabs, commas or semicolons between the columns."
        )
    rows = {place: row_format.split(line) for place, line in kept.items()}
    places = list(rows)
    start = next(k for k, place in enumerate(places) if _starts_data(rows[place], row_format))
    start = _first_after_header([rows[place] for place in places[:start]], row_format)
    if rows[places[start]] == [str(len(places) - start - 1), str(len(row_format.numeric))]:  # The table's own size.
        start += 1
    names = _header([line for line in lines[: places[start] - 1] if not _NO_CONTENT.fullmatch(line)], row_format)
    places = [place for place in places[start:] if rows[place] != names]
    while not any(number(cell, row_format.decimal_comma) is not None for cell in rows[places[-1]]) or (
        len(places) > 1 and _TOTAL.fullmatch(rows[places[-1]][0])
    ):
        places.pop()
    for place in places:
        # With blanks between cells, a missing or extra cell shifts the later ones into the wrong columns.
        if len(rows[place]) > len(row_format.numeric) or (
            row_format.split is words and len(rows[place]) < len(row_format.numeric)
        ):
            raise InputError(
                f"{path}, line {place}: there are {len(rows[place])} cells, but most rows have {len(row_format.numeric)}. "
                "Correct the line, or start it with # to skip it."
            )
    return TextTable(path, names, [rows[place] for place in places], np.array(places), row_format.decimal_comma)
