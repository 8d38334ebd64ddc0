"""The names and units of a plain table's columns, from the lines above its rows."""

import re

from hpcfem.files.cells import SPREADSHEET_ERROR
from hpcfem.files.headings import UNPLACED, Heading, heading, heading_words, is_enclosed, plain_name
from hpcfem.files.row_format import RowFormat

COMMENT = re.compile(rf'\s*"?(#+(?!{SPREADSHEET_ERROR})|%|!|//)')
NO_CONTENT = re.compile(r"""[\s,;|"'=_+:-]*""")
_BETWEEN_NAMES = re.compile(r"\s{2,}|\t|,")
_AFTER_UNIT = re.compile(r"(?<=[\])])\s+(?![\[(])")
_COLUMN_NUMBER = re.compile(r"\(\d{1,4}\)")
_UNIT_START = re.compile(r"(?:[\[(]|\bin )(?=(\S{1,30}))")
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
_UNITS_NAMED = 4
_VIZIER_COLUMN = "#Column\t"
# A header is looked for among this many lines above the rows.
_LINES_SEARCHED = 200


def uncommented(line: str) -> str:
    comment = COMMENT.match(line)
    return line[: comment.start(1)].lstrip() + line[comment.end() :] if comment else line


def _cuts(line: str, row_format: RowFormat) -> list[list[str]]:
    """The ways to cut a line into headings, the likeliest first. A header need not be cut as the rows are."""
    line = uncommented(line)
    title = _LINE_TITLE.match(line)
    line = line[title.end() :] if title else line
    as_rows = row_format.split(line)
    cuts = [heading_words(line), line.split(), _BETWEEN_NAMES.split(line.strip()), as_rows]
    cuts += [_AFTER_UNIT.split(line.strip()), _AFTER_UNIT.split(_COLUMN_NUMBER.sub("", line).strip())]
    if row_format.separator and len(as_rows) >= sum(row_format.numeric):
        fitted = row_format.fitted(as_rows)
        cuts = [fitted] if fitted and len(as_rows) >= row_format.width else [*cuts, fitted or as_rows]
    return [[cell.strip() for cell in cells] for cells in cuts]


def _names(line: str, row_format: RowFormat) -> list[str]:
    for cells in _cuts(line, row_format):
        if len(cells) == row_format.width and any(
            plain_name(cell) and not row_format.is_number(cell) for cell in cells
        ):
            return cells
    return []


def _units(line: str, row_format: RowFormat) -> list[str]:
    """One for each column, if the line holds units. Those of names may have been left out."""
    cuts = list(filter(_are_units, _cuts(line, row_format)[:1] if row_format.separator else _cuts(line, row_format)))
    for cells in cuts:
        if len(cells) == row_format.width:
            return cells
    for cells in cuts:
        if len(cells) == sum(row_format.numeric):
            unused = iter(cells)
            return [next(unused) if is_numeric else "" for is_numeric in row_format.numeric]
    is_all_units = cuts and all(map(_is_unit_or_nothing, cuts[0]))
    return [f"{UNPLACED} {' '.join(cuts[0])}"] * row_format.width if is_all_units else []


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


def _with_units_from_remarks(headings: list[Heading], lines: list[str], row_format: RowFormat) -> list[Heading]:
    """For headings without units: those on any other line that has a heading for each column.

    Units that are mentioned in another way are given to every column as uncertain, so that the user is told.
    """
    mentioned = []
    for line in reversed(lines):
        units = [text.rstrip("]),.;") for text in _UNIT_START.findall(line) if _COMMON_UNIT.match(text)]
        others = [heading(name) for name in _names(line, row_format)] if units else []
        if sum(bool(each.unit) for each in others) > 1:
            pairs = zip(headings, others, strict=True)
            return [other._replace(name=own.name or other.name, base=own.base or other.base) for own, other in pairs]
        mentioned += units
    if not mentioned:
        return headings
    return [each._replace(unit=f"{UNPLACED} {', '.join(mentioned[:_UNITS_NAMED])}", certain=False) for each in headings]


def read_header(lines_above: list[str], row_format: RowFormat) -> list[Heading]:
    """From the nearest line that has a name for each column, and any line of units beside it."""
    lines = [line for line in lines_above if not NO_CONTENT.fullmatch(line)]
    described = _from_column_lines(lines, row_format.width)
    if described and all(map(COMMENT.match, lines)):
        return described
    names: list[str] = []
    units: list[str] = []
    for line in reversed(lines[-_LINES_SEARCHED:]):
        if names:
            # Above the names, a title such as "kpc and Msun" must not pass for units.
            above = _units(line, row_format)
            units = units or (above if all(map(_is_unit_or_nothing, above)) else [])
            break
        if units or not (units := _units(line, row_format)):
            names = _names(line, row_format)
    if not names and not all(map(_is_unit_or_nothing, units)):
        # A line such as "r pc" with nothing above it holds names after all, or is a remark.
        names = [] if units[0].startswith(UNPLACED) else units
        units = []
    # VizieR, like the CDS, writes a logarithm in brackets. Anyone else just encloses a unit in them.
    if not any(line.startswith(_VIZIER_COLUMN) for line in lines):
        units = [unit[1:-1] if is_enclosed(unit) else unit for unit in units]
    blanks = [""] * row_format.width
    headings = [heading(name, unit) for name, unit in zip(names or blanks, units or blanks, strict=True)]
    if any(each.unit for each in headings):
        return headings
    return _with_units_from_remarks(headings, lines[-_LINES_SEARCHED:], row_format)


def _is_unit_or_nothing(cell: str) -> bool:
    return not cell.strip("-") or is_enclosed(cell) or _COMMON_UNIT.match(cell) is not None
