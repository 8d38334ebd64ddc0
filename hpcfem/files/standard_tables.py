"""Tables that follow a standard, which astropy reads: FITS, ECSV, VOTable, IPAC, and those of the CDS and the AAS."""

import contextlib
import dataclasses
import fnmatch
import functools
import io
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.column_units import HUGE_POWER
from hpcfem.files.columns import FileTable, Numbers, check_size
from hpcfem.files.headings import heading
from hpcfem.files.text import read_text
from hpcfem.files.text_columns import BLOCK_CELLS, TextColumn, cells_as_numbers, cut_block

# The edge to astropy, which has no types and is imported only for these files.
AstropyTable: TypeAlias = Any
AstropyColumn: TypeAlias = Any

FITS_START = b"SIMPLE  ="
_CDS_DESCRIPTION = re.compile(r"^Byte-by-byte Description of file: *(.*)", re.IGNORECASE | re.MULTILINE)
_IPAC_TYPES = re.compile(r"^\|([- ]*(double|float|real|int|long|char|date|[dfrilc])[- ]*\|)+\s*$", re.MULTILINE)
_XML_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")
_LINKED_DATA = re.compile(r"<!ENTITY|<(\w+:)?STREAM\b[^<]*href")
_STATED_ROWS = re.compile(r"""\snrows\s*=\s*("[^"]*"|'[^']*')""")
_ARRAY_SIZE = re.compile(r"""arraysize\s*=\s*["']([^"']*)""")
# The cells of a VOTable's row may hold this many items or characters in all.
_MOST_ROW_ITEMS = 2**16
# Single-precision numbers are given back their decimal digits in a table up to this long, as that is slow.
_MOST_ROWS_RESPELLED = 100_000
_LONG_ECSV_ROWS = 10_000
# A message quotes this much of astropy's complaint.
_QUOTED_CHARACTERS = 200


@dataclass(frozen=True)
class _ArrayColumn:
    array: AstropyColumn

    @property
    def _values(self) -> np.ndarray:
        return np.asarray(np.ma.getdata(self.array))

    def cells(self) -> list[str]:
        if self.array.ndim > 1:
            return ["an array"] * len(self.array)
        texts = [each.decode("latin-1") if isinstance(each, bytes) else str(each) for each in self._values.tolist()]
        masks = np.ma.getmaskarray(self.array).ravel()
        return ["" if is_masked else text.strip() for text, is_masked in zip(texts, masks, strict=True)]

    @functools.cached_property
    def numbers(self) -> Numbers:
        values = self._values
        if values.ndim > 1 or values.dtype.kind not in "biuf":
            return cells_as_numbers(self.cells())
        # The digits of a value tell its rounding, and widening 0.1 would give it false ones.
        if values.dtype.kind == "f" and values.itemsize < 8 and len(values) <= _MOST_ROWS_RESPELLED:
            values = values.astype(values.dtype.newbyteorder("=")).astype(str)
        with np.errstate(invalid="ignore"):
            floats = values.astype(float)
        return Numbers(np.where(np.ma.getmaskarray(self.array), np.nan, floats), np.zeros(len(values), bool))


@contextlib.contextmanager
def _read_as(path: Path, standard: str) -> Iterator[None]:
    """Astropy meets a damaged file with errors of every class, and a slightly irregular one with warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:_QUOTED_CHARACTERS].rstrip(".") or type(error).__name__
        raise InputError(f"cannot read {path} as {standard}: {cause}. Fetch or save the file again.") from None


def _check_units(path: Path, header: str) -> None:
    if HUGE_POWER.search(header):
        raise InputError(f"{path} has a unit with an impossible power of ten. Correct its header.")


def from_astropy(path: Path, table: AstropyTable, table_count: int = 1) -> FileTable:
    from astropy.table import represent_mixins_as_columns

    # This turns a column of coordinates, c, into c.ra and c.dec.
    columns = list(represent_mixins_as_columns(table).itercols())
    check_size(path, len(table), len(columns))
    if len(table) == 1 and all(column.ndim == 2 for column in columns):
        # IDL saves each whole column in one cell.
        columns = [type(column)(column[0], name=column.name, unit=column.unit) for column in columns]
    if not len(table) or len(set(map(len, columns))) > 1:
        raise InputError(f"{path} has no rows. Check that it is the right file.")
    headings = [heading(column.name, "" if column.unit is None else str(column.unit)) for column in columns]
    caution = f"{path.name} holds {table_count} tables, and the first was read. To use another, save it on its own."
    return FileTable(
        path,
        headings,
        [_ArrayColumn(column) for column in columns],
        np.arange(1, len(columns[0]) + 1),
        place_word="row",
        cautions=(caution,) if table_count > 1 else (),
        meta=table.meta,
    )


def read_fits(path: Path, data: bytes) -> FileTable:
    from astropy.io import fits
    from astropy.table import Table

    with _read_as(path, "FITS"), fits.open(io.BytesIO(data), disable_image_compression=True) as parts:
        tables = [part for part in parts if isinstance(part, fits.BinTableHDU | fits.TableHDU)]
        if not tables:
            raise InputError(f"{path} is a FITS file with images but no table. Give a table of the values.")
        header = tables[0].header
        _check_units(path, " ".join(map(str, header["TUNIT*"].values())))
        check_size(path, header["NAXIS2"], header["TFIELDS"])
        if tables[0].size > len(data) or tables[0].columns.dtype.itemsize * header["NAXIS2"] > 8 * len(data):
            raise InputError(f"{path} is shorter than its header says. Fetch or save the file again.")
        table = Table.read(tables[0], unit_parse_strict="silent")
        return from_astropy(path, table, len(tables))


def is_votable(start: str) -> bool:
    return start.lstrip().startswith("<") and re.search(r"<(\w+:)?VOTABLE\b", start) is not None


def read_votable(path: Path, text: str) -> FileTable:
    from astropy.io import votable

    if _LINKED_DATA.search(text):
        raise InputError(f"{path} refers to data outside itself, which are not fetched. Save it with its rows inside.")
    _check_units(path, " ".join(re.findall(r"unit\s*=[^=>]*", text)))
    with _read_as(path, "a VOTable"):
        sizes = [math.prod(map(int, re.findall(r"\d+", size))) for size in _ARRAY_SIZE.findall(text)]
        if sum(sizes) > _MOST_ROW_ITEMS:
            raise InputError(f"{path} has more than the limit of {_MOST_ROW_ITEMS:,} items a row. Keep fewer columns.")
        check_size(path, text.count("<TR"), text.count("<FIELD "))
        # The text is already decoded. Astropy would set aside memory for as many rows as the file claims.
        content = _STATED_ROWS.sub("", _XML_DECLARATION.sub("", text))
        tables = list(
            votable.parse(io.BytesIO(b'<?xml version="1.0"?>' + content.encode()), verify="ignore").iter_tables()
        )
        if not tables:
            raise InputError(f"{path} is a VOTable with no table in it. Check the query that made it.")
        return from_astropy(path, tables[0].to_table(use_names_over_ids=True), len(tables))


def _describing_readme(path: Path) -> Path | None:
    """The ReadMe beside a table of the CDS, which holds its columns."""
    readme = path.with_name("ReadMe")
    if not readme.is_file():
        return None
    patterns = " ".join(_CDS_DESCRIPTION.findall(read_text(readme))).replace(",", " ").split()
    return readme if any(fnmatch.fnmatch(path.name.removesuffix(".gz"), each) for each in patterns) else None


def _long_ecsv(path: Path, lines: list[str]) -> FileTable | None:
    """Astropy reads the header and the first row, and NumPy cuts the rows; None unless they are all plain.

    Astropy alone takes five times as long, and three times the memory.
    """
    from astropy.io import ascii

    first = next((place for place, line in enumerate(lines) if not line.startswith("#")), len(lines)) + 1
    if len(lines) - first < _LONG_ECSV_ROWS:
        return None
    top = from_astropy(path, ascii.read(lines[: first + 1], format="ecsv", guess=False))
    names = [each.name for each in top.headings]
    separator = "," if lines[first - 1].split(",") == names else None
    if lines[first - 1].split(separator) != names or any(line.startswith("#") for line in lines[first:]):
        return None
    step = BLOCK_CELLS // len(names)
    blocks = [cut_block(lines[start : start + step], separator, len(names)) for start in range(first, len(lines), step)]
    if not all(blocks):
        return None
    columns = [TextColumn(column) for column in zip(*filter(None, blocks), strict=True)]
    return dataclasses.replace(top, columns=columns, places=np.arange(1, len(lines) - first + 1))


def read_standard_text(path: Path, start: str, lines: list[str]) -> FileTable | None:
    """None if the lines, whose text begins with `start`, follow no standard."""
    readme = None
    if start.lstrip().startswith("# %ECSV"):
        standard = "ECSV"
    elif _IPAC_TYPES.search(start) and start.lstrip().startswith(("|", "\\")):
        standard = "IPAC"
    elif _CDS_DESCRIPTION.search(start) or (readme := _describing_readme(path)):
        standard = "CDS"
    else:
        return None
    from astropy.io import ascii

    _check_units(path, start if readme is None else read_text(readme))
    with _read_as(path, standard):
        if standard == "ECSV" and (table := _long_ecsv(path, lines)) is not None:
            return table
        if readme is None:
            return from_astropy(path, ascii.read(lines, format=standard.lower(), guess=False))
        reader = ascii.Cds(readme=str(readme))
        reader.data.table_name = path.name.removesuffix(".gz")
        return from_astropy(path, reader.read(lines))
