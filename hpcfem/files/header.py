"""The names and units of a plain table's columns, from the lines above its rows."""

import re
from collections.abc import Iterator

from hpcfem.files.headings import Heading, heading, heading_words, is_enclosed, plain_name
from hpcfem.files.row_format import RowFormat

COMMENT = re.compile(r'\s*"?(#+(?!N/A)|%|!|//)')
NO_CONTENT = re.compile(r"""[\s,;|"'=_+:-]*""")
_BETWEEN_NAMES = re.compile(r"\s{2,}|\t|,")
_LINE_TITLE = re.compile(r"\s*(columns?|units?|fields?|names?)\s*[:=]\s*", re.IGNORECASE)
# A line holds units, and not names, if `_FEWEST_UNITS` of its cells start with one of these.
_COMMON_UNIT = re.compile(
    r"\W*(dex\W*|log(10)?\W*)?([kM]?pc(\^?-?\d)?|[kc]?m ?/ ?s|km[ .]s\^?-1|k?g ?/ ?c?m\^?3|M_?sun|solMass|Msol|M☉"
    r"|arcsec|arcmin|deg|mas|mag|dex|[hd]:m:s)(?!\w)",
    re.IGNORECASE,
)
_FEWEST_UNITS = 0.3
# One line for each column, as in "# 2 rho density [Msun/pc3]" or "# Column 2: rho (Msun/pc3)".
_COLUMN_LINE = re.compile(r"\s*(?:col(?:umn|\.)?\s*)?\(?(\d{1,4})[\s:.)=-]+([^\W\d].*)", re.IGNORECASE)
_VIZIER_COLUMN = "#Column\t"
# A header is looked for among this many lines above the rows.
_LINES_SEARCHED = 200


def uncommented(line: str) -> str:
    comment = COMMENT.match(line)
    return line[: comment.start(1)].lstrip() + line[comment.end() :] if comment else line


def _cuts(line: str, row_format: RowFormat) -> Iterator[list[str]]:
    """The ways to cut a line into one heading for each column. A header need not be cut as the rows are."""
    line = uncommented(line)
    title = _LINE_TITLE.match(line)
    line = line[title.end() :] if title else line
    as_rows = row_format.split(line)
    cuts = [heading_words(line), line.split(), _BETWEEN_NAMES.split(line.strip()), as_rows]
    if row_format.separator and len(as_rows) > 1:
        is_short = len(as_rows) < sum(row_format.numeric)
        cuts = [as_rows if is_short else row_format.fitted(as_rows) or as_rows, *cuts]
    for cells in cuts:
        numbers = [row_format.is_number(cell) and cell != "1" for cell in cells]
        if len(cells) == row_format.width and any(cells) and not all(numbers):
            yield [cell.strip() for cell in cells]


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip("-")]
    common = [cell for cell in filled if _COMMON_UNIT.match(cell)]
    # One column may be named mas or deg, but then most of the others are not units.
    return bool(filled) and (all(map(is_enclosed, filled)) or _FEWEST_UNITS * len(filled) <= len(common))


def _from_column_lines(lines: list[str], width: int) -> list[Heading] | None:
    matches = (_COLUMN_LINE.fullmatch(uncommented(line)) for line in lines)
    described = {int(match[1]): match[2].strip() for match in matches if match}
    if set(described) != set(range(1, width + 1)):
        return None
    return [heading(text)._replace(name=heading_words(text)[0]) for _, text in sorted(described.items())]


def read_header(lines_above: list[str], row_format: RowFormat) -> list[Heading]:
    """From the nearest line that has a name for each column, and any line of units beside it."""
    lines = [line for line in lines_above if not NO_CONTENT.fullmatch(line)]
    described = _from_column_lines(lines, row_format.width)
    if described and all(map(COMMENT.match, lines)):
        return described
    names: list[str] = []
    units: list[str] = []
    for line in reversed(lines[-_LINES_SEARCHED:]):
        cuts = list(_cuts(line, row_format))
        unit_cuts = list(filter(_are_units, cuts))
        # Above the names, a title such as "Radii in pc" must not pass for units.
        if names:
            unit_cuts = [cells for cells in unit_cuts if all(map(_is_unit_or_nothing, cells))]
        if unit_cuts and not units:
            units = unit_cuts[0]
        elif names:
            break
        else:
            names = next((cells for cells in cuts if any(map(plain_name, cells))), [])
    if not names and not all(map(_is_unit_or_nothing, units)):
        names = units
        units = []
    # VizieR, like the CDS, writes a logarithm in brackets. Anyone else just encloses a unit in them.
    if not any(line.startswith(_VIZIER_COLUMN) for line in lines):
        units = [unit[1:-1] if is_enclosed(unit) else unit for unit in units]
    blanks = [""] * row_format.width
    return [heading(name, unit) for name, unit in zip(names or blanks, units or blanks, strict=True)]


def _is_unit_or_nothing(cell: str) -> bool:
    return not cell.strip("-") or is_enclosed(cell) or _COMMON_UNIT.match(cell) is not None
