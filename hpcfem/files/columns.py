"""A table as any of the readers gives it: headed columns, and each row's place in the file."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from hpcfem.errors import InputError, suggest
from hpcfem.files.headings import Heading, plain_name
from hpcfem.numerics.arrays import Floats, Integers

MOST_ROWS = 5_000_000
MOST_COLUMNS = 1000
_MOST_ROWS_NAMED = 10
# A message quotes this much of a cell.
_QUOTED_CHARACTERS = 40

Flags = NDArray[np.bool_]
# A column's name, or its number from 1.
ColumnName = str | int


class Numbers(NamedTuple):
    """`values` are nan where a cell is blank, and where it `is_text`."""

    values: Floats
    is_text: Flags


class Column(Protocol):
    def cells(self) -> list[str]:
        """As text, which keeps every digit of an identifier."""

    @property
    def numbers(self) -> Numbers: ...


def check_size(path: Path, rows: int, columns: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{path} has more than the limit of {MOST_ROWS:,} rows. Keep fewer.")
    if columns > MOST_COLUMNS:
        raise InputError(f"{path} has more than the limit of {MOST_COLUMNS:,} columns. Keep those that are used.")


def listed_places(word: str, places: Sequence[int] | Integers) -> str:
    """As in "lines 3, 8, 9"."""
    named = [str(place) for place in places[:_MOST_ROWS_NAMED]]
    if len(places) > _MOST_ROWS_NAMED:
        named.append("…")
    return f"{word}{'s' if len(places) > 1 else ''} {', '.join(named)}"


@dataclass(frozen=True)
class FileTable:
    """`places` are the rows' lines in the file, or their numbers if `place_word` is "row". Both count from 1.

    Only the `kept` rows are given out. `notes` and `cautions` tell what the reader passed over. `meta` holds the
    keys of a standard table's header. A table from memory has a name such as <data.1> for its `path`.
    """

    path: Path
    headings: list[Heading]
    columns: Sequence[Column]
    places: Integers
    place_word: str = "line"
    decimal_comma: bool = False
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    meta: Mapping[str, object] = dataclasses.field(default_factory=dict)
    kept: Integers | slice = dataclasses.field(default_factory=lambda: slice(None))

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def lines(self) -> Integers:
        return self.places[self.kept]

    def keeping(self, is_kept: Flags) -> "FileTable":
        return dataclasses.replace(self, kept=np.arange(len(self.places))[self.kept][is_kept])

    def index(self, column: ColumnName) -> int:
        if isinstance(column, int):
            if not 1 <= column <= len(self.columns):
                raise InputError(f"{self.where(0)} has no column {column}. Choose from 1 to {len(self.columns)}.")
            return column - 1
        names = [each.name for each in self.headings]
        # An exact match comes before one that overlooks units, case and spacing.
        for spelling in (str, plain_name, lambda name: plain_name(name).partition("/")[0].strip()):
            matches = [place for place, name in enumerate(names) if name and spelling(name) == spelling(column)]
            if len(matches) > 1:
                raise InputError(f"{self.path} has several columns named '{column}'. Give its number instead.")
            if matches:
                return matches[0]
        mend = suggest(column, filter(None, names)) if any(names) else "It has no header, so give the column's number."
        raise InputError(f"{self.path} has no column named '{column}'. {mend}")

    def heading(self, column: ColumnName) -> Heading:
        return self.headings[self.index(column)]

    def label(self, column: ColumnName) -> str:
        """The words for a column in a message."""
        name = self.heading(column).name
        return f"column {self.index(column) + 1}" + (f" '{name}'" if name else "")

    def cells(self, column: ColumnName) -> list[str]:
        cells = self.columns[self.index(column)].cells()
        return cells[self.kept] if isinstance(self.kept, slice) else [cells[row] for row in self.kept.tolist()]

    def parsed(self, column: ColumnName) -> Numbers:
        values, is_text = self.columns[self.index(column)].numbers
        return Numbers(values[self.kept], is_text[self.kept])

    def numbers(self, column: ColumnName) -> Floats:
        """A column as it is written, with nan for a blank cell."""
        values, is_text = self.parsed(column)
        if is_text.any():
            row = int(np.argmax(is_text))
            mark = "comma" if self.decimal_comma else "point"
            raise InputError(
                f"{self.where(row)}: column {column} holds '{self._quoted(column, row)}', which is not a number. "
                f"Write a plain number with a decimal {mark}, or leave the cell empty."
            )
        return values

    def require(self, good: Flags, column: ColumnName, demand: str, mend: str = "") -> None:
        """Refuse the first row that is not good."""
        if not good.all():
            row = int(np.argmin(good))
            skip = "start it with # to skip it" if self.place_word == "line" else "remove it"
            raise InputError(
                f"{self.where(row)}: column {column} is {self._quoted(column, row) or 'empty'}, but {demand}. "
                f"Correct the {self.place_word}, or {skip}. {mend}".rstrip()
            )

    def _quoted(self, column: ColumnName, row: int) -> str:
        return self.cells(column)[row][:_QUOTED_CHARACTERS]

    def where(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.path}, {self.place_word} {self.lines[row]}"
