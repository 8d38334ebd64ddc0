"""The reader of plain tables, which follow no standard: files as people type and save them."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.cells import is_blank
from hpcfem.files.columns import FileTable, check_size, listed_places
from hpcfem.files.header import COMMENT, NO_CONTENT, read_header, uncommented
from hpcfem.files.row_format import FIXED_WIDTH_SAMPLE, RowFormat, find_row_format
from hpcfem.files.text_columns import BLOCK_CELLS, Block, TextColumn, cut_block

_TRAILING_COMMENT = re.compile(r"(?<=\s)[#!](\s.*)?$")
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
# A name such as #12, which is not a comment if the first column holds names.
_NUMBERED_NAME = re.compile(r'\s*"?#\d+"?[\s,;|]')
# A block with none of these has only rows, and none of them needs more than cutting at the separator.
_SPECIAL_MARKS = ("#", "%", "!", "//", "'")
_EMPTY_LINE = re.compile(r"\n[ \t,;|\"=_+:-]*\n")
# Titles and the header lie within this many lines of the top.
_MOST_TITLE_LINES = 10_000
# The lines above the first with two numbers, of which this many are looked at, may help to choose the row format.
_HEADINGS_TRIED = 3
_STARTS_NUMBERS = re.compile(r"(?:^|[\s,;|\"])[-+]?\.?\d")


def _is_content(line: str) -> bool:
    return not COMMENT.match(line) and not NO_CONTENT.fullmatch(line)


def _cells(line: str, row_format: RowFormat) -> list[str]:
    return row_format.split(_TRAILING_COMMENT.sub("", line) if "#" in line or "!" in line else line)


def _row_format(lines: list[str]) -> RowFormat | None:
    """From lines spread through the file. Those named like #12 count only if no others are rows."""
    content = list(filter(_is_content, lines[:: max(1, len(lines) // FIXED_WIDTH_SAMPLE)]))
    if len(content) < FIXED_WIDTH_SAMPLE // 10:
        # The stride may have fallen on blank lines.
        content = list(itertools.islice(filter(_is_content, filter(None, lines)), FIXED_WIDTH_SAMPLE))
    top = lines[:_MOST_TITLE_LINES]
    above = itertools.takewhile(lambda line: COMMENT.match(line) or len(_STARTS_NUMBERS.findall(line)) < 2, top)
    headings = [uncommented(line) for line in above if not NO_CONTENT.fullmatch(line)][-_HEADINGS_TRIED:]
    found = find_row_format([_TRAILING_COMMENT.sub("", line) for line in content], headings)
    return found or find_row_format(list(filter(_NUMBERED_NAME.match, top)), [])


def _is_row(line: str, row_format: RowFormat) -> bool:
    """Whether a line is anything but a comment, a rule or a blank."""
    if not row_format.numeric[0] and _NUMBERED_NAME.match(line):
        return _is_full_row(_cells(line, row_format), row_format)
    return _is_content(line)


def _is_full_row(cells: list[str], row_format: RowFormat) -> bool:
    """Whether there is a cell for each column, with a number or a blank wherever a usual row has a number."""
    fitted = row_format.fitted(cells) or []
    wanted = list(itertools.compress(fitted, row_format.numeric))
    return any(map(row_format.is_number, wanted)) and all(
        is_blank(each) or row_format.is_number(each) for each in wanted
    )


def _is_data(cells: list[str], row_format: RowFormat) -> bool:
    """Whether a line is a row, good or bad, and not a title.

    With the usual number of cells, it must have a number in the first numeric column, or nothing there and a number
    elsewhere. With any other number of cells, it must hold only numbers, or lack only its last cells.
    """
    if len(cells) != row_format.width:
        filled = [cell for cell in cells if cell]
        return len(filled) > 1 and (all(map(row_format.is_number, filled)) or _is_full_row(cells, row_format))
    first_numeric = cells[row_format.numeric.index(True)]
    if not is_blank(first_numeric):
        return row_format.is_number(first_numeric)
    return any(map(row_format.is_number, cells))


def _rows(lines: list[str], places: range, row_format: RowFormat) -> Iterator[tuple[int, list[str]]]:
    return ((place, _cells(lines[place], row_format)) for place in places if _is_row(lines[place], row_format))


def _first_row(lines: list[str], row_format: RowFormat) -> int | None:
    """Where the data start. Lines with numbers between a header and the first good row are bad rows, and not titles."""
    after_header = None
    may_follow_header = False
    for place, cells in _rows(lines, range(len(lines)), row_format):
        if _is_data(cells, row_format):
            return place if after_header is None else after_header
        has_number = any(map(row_format._replace(decimal_comma=True).is_number, cells))
        has_number |= any(map(row_format._replace(decimal_comma=False).is_number, cells))
        if len(cells) != row_format.width or not has_number:
            after_header = None
            may_follow_header = len(cells) == row_format.width
        elif may_follow_header and after_header is None:
            after_header = place
    return None


def _last_row(lines: list[str], first: int, row_format: RowFormat) -> int:
    """The last before any closing remarks and totals."""
    for place, cells in _rows(lines, range(len(lines) - 1, first, -1), row_format):
        is_remark = row_format.fitted(cells) is None and not row_format.is_number(cells[0]) and row_format.numeric[0]
        if any(map(row_format.is_number, cells)) and not _TOTAL.fullmatch(cells[0]) and not is_remark:
            return place
    return first


def _states_size(lines: list[str], first: int, last: int, row_format: RowFormat) -> bool:
    """Whether the first row is the number of the other rows, and another count: of the columns, or of moments."""
    cells = _cells(lines[first], row_format)
    if last == first or len(cells) != 2 or not all(map(str.isdigit, cells)):
        return False
    if row_format.width <= 2 and cells[1] != str(row_format.width):
        return False
    return cells[0] == str(sum(map(_is_content, itertools.islice(lines, first + 1, last + 1))))


@dataclass
class _Body:
    """The rows, gathered block by block. Any of `header_lines` that comes again, in joined files, is passed over."""

    path: Path
    row_format: RowFormat
    header_lines: set[str]
    blocks: list[list[Block]] = field(default_factory=list)
    line_numbers: list[np.ndarray] = field(default_factory=list)
    commented_rows: list[int] = field(default_factory=list)

    def add(self, lines: list[str], first_number: int) -> None:
        numbers = np.arange(first_number, first_number + len(lines))
        columns = self._cut_at_once(lines)
        if columns is None:
            rows = [self._cut(line, number) for number, line in enumerate(lines, first_number)]
            numbers = numbers[[cells is not None for cells in rows]]
            columns = ["\n".join(column) for column in zip(*filter(None, rows), strict=True)]
        if columns:
            self.blocks.append(columns)
            self.line_numbers.append(numbers)

    def _cut_at_once(self, lines: list[str]) -> list[Block] | None:
        """The columns of a block in which every line is a plain row; otherwise None."""
        text = "\n" + "\n".join(lines) + "\n"
        is_plain = not any(mark in text for mark in _SPECIAL_MARKS) and not _EMPTY_LINE.search(text)
        if not (is_plain and self.row_format.is_separated and self.header_lines.isdisjoint(lines)):
            return None
        separator = self.row_format.separator
        if separator == "|" and re.search(r"\n *\|", text):
            return None
        return cut_block(lines, separator, self.row_format.width)

    def _cut(self, line: str, number: int) -> list[str] | None:
        row_format = self.row_format
        if line in self.header_lines:
            return None
        if not _is_row(line, row_format):
            if COMMENT.match(line) and _is_full_row(_cells(uncommented(line), row_format), row_format):
                self.commented_rows.append(number)
            return None
        cells = _cells(line, row_format)
        fitted = row_format.fitted(cells)
        if fitted is None:
            raise InputError(
                f"{self.path}, line {number}: there are {len(cells)} cells, but most rows have {row_format.width}. "
                "Correct the line, with nan for a missing value, or start it with # to skip it."
            )
        return fitted


def _with_commented_rows(lines: list[str], places: range, row_format: RowFormat) -> int:
    """The place of an end row, moved outwards over any rows that are commented out, so that they are counted."""
    end = places.start - places.step
    for place in places:
        if not _is_full_row(_cells(uncommented(lines[place]), row_format), row_format) or _is_content(lines[place]):
            break
        end = place
    return end


def read_plain_table(path: Path, lines: list[str]) -> FileTable:
    """Titles, comments, blank lines and a closing remark or total are passed over. Any other line must be a row.

    The lines are emptied as they are read, to save memory.
    """
    row_format = _row_format(lines)
    first = None if row_format is None else _first_row(lines, row_format)
    if row_format is None or first is None:
        raise InputError(
            f"{path} has no rows of two or more numbers. "
            "Write one row a line, with spaces, tabs, commas or semicolons between the columns."
        )
    check_size(path, 0, row_format.width)
    last = _last_row(lines, first, row_format)
    if _states_size(lines, first, last, row_format):
        top = first
        first += 1
    else:
        top = first = _with_commented_rows(lines, range(first - 1, -1, -1), row_format)
    last = _with_commented_rows(lines, range(last + 1, len(lines)), row_format)
    above = lines[max(0, top - _MOST_TITLE_LINES) : top]
    body = _Body(path, row_format, {line for line in above if _is_content(line)})
    block_lines = BLOCK_CELLS // row_format.width
    for start in range(first, last + 1, block_lines):
        block = slice(start, min(start + block_lines, last + 1))
        body.add(lines[block], start + 1)
        lines[block] = [""] * (block.stop - start)

    remarks: tuple[str, ...] = ()
    if body.commented_rows:
        places = listed_places("line", body.commented_rows)
        remarks = (f"{path.name}: rows skipped as comments: {len(body.commented_rows)}, on {places}.",)
    # Where the first column holds names, the mark of a comment may have been part of one.
    may_be_names = not row_format.numeric[0]
    return FileTable(
        path,
        read_header(above, row_format),
        [TextColumn(list(blocks), row_format.decimal_comma) for blocks in zip(*body.blocks, strict=True)],
        np.concatenate(body.line_numbers),
        decimal_comma=row_format.decimal_comma,
        notes=() if may_be_names else remarks,
        cautions=remarks if may_be_names else (),
    )
