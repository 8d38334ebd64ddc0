"""Snapshots as plain tables, with a row for each particle, in the model's units."""

import contextlib
import functools
import io
import re
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hpcfem.files.atomic import replacing
from hpcfem.report.snapshots.contents import Contents, Format, Particles, Write, one_line
from hpcfem.units import Unit

# The edge to astropy, which has no types.
Table: TypeAlias = Any

# The kind of quantity in each column but the last, which is the type.
_KINDS = dict.fromkeys(("x", "y", "z"), "length") | dict.fromkeys(("vx", "vy", "vz"), "velocity") | {"mass": "mass"}
_NAMES = (*_KINDS, "type")
_ROW = np.dtype([*((name, ">f8") for name in _KINDS), ("type", ">i2")])
# Seventeen figures give every double back exactly.
_EXACT = "%.17g"
# A typical row of text, whose numbers have some twenty characters each.
_TEXT_ROW_BYTES = 150
# A FITS file is a whole number of blocks of this many bytes.
_FITS_BLOCK = 2880
_FITS_COMMENT_WIDTH = 72
# A spreadsheet splits comments into cells too, and takes one that starts with = + - or @ for a formula.
_FORMULA = re.compile(
    r"""
    (?<![^ ,;"])                      # At the start of a possible cell,
    (?!(?<=\ )=\ )                    # but not at the sign in "G = 1",
    (?!-[\d.]+(e[+-]\d+)?[)\]]*([ ,;]|$))  # a negative number
    (?!--[a-z-]+([ ,;]|$))            # or an option.
    (?=[=+@-])
    """,
    re.VERBOSE,
)


def _as_text(comment: str) -> str:
    """Comments quote the tracers' names. An apostrophe is a spreadsheet's own mark for text."""
    return _FORMULA.sub("'", comment)


def _empty_table(contents: Contents) -> Table:
    """The columns with their units, from which astropy makes a header."""
    from astropy.table import Table

    table = Table(np.zeros(0, _ROW))
    if contents.units is not None:
        for name, kind in _KINDS.items():
            table[name].unit = contents.units.unit(kind)
    types = dict.fromkeys(f"type {block.type}: {one_line(block.name)}" for block in contents.blocks)
    table.meta["comments"] = [f"units: {contents.units_text}", f"seed: {contents.seed}", *types, *contents.remarks]
    return table


def _commented_header(contents: Contents) -> str:
    """Always two lines, since scripts may skip them by number."""
    notes = "; ".join((f"units: {contents.units_text}", f"seed: {contents.seed}", *contents.remarks))
    return f"# {_as_text(notes)}\n# {' '.join(_NAMES)}\n"


def _csv_header(contents: Contents) -> str:
    return ",".join(_NAMES) + "\n"


def _ecsv_header(contents: Contents) -> str:
    text = io.StringIO()
    table = _empty_table(contents)
    table.meta["comments"] = [_as_text(comment) for comment in table.meta["comments"]]
    table.write(text, format="ascii.ecsv")
    return text.getvalue()


@contextlib.contextmanager
def _text_writer(header: Callable[[Contents], str], separator: str, path: Path, contents: Contents) -> Iterator[Write]:
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as stream:
        stream.write(header(contents))

        def write(particles: Particles) -> None:
            rows = np.column_stack((particles.positions, particles.velocities, particles.masses))
            cells = [*(_EXACT for _ in _KINDS), str(contents.blocks[particles.block].type)]
            # One format for the whole chunk is much quicker than one for each row.
            template = (separator.join(cells) + "\n") * len(rows)
            stream.write(template % tuple(rows.ravel().tolist()))

        yield write


def _fits_headers(contents: Contents) -> bytes:
    from astropy.io import fits

    table = _empty_table(contents)
    comments = [comment.encode("ascii", "backslashreplace").decode() for comment in table.meta["comments"]]
    table.meta["comments"] = [line for comment in comments for line in textwrap.wrap(comment, _FITS_COMMENT_WIDTH)]
    units = [table[name].unit for name in _KINDS]
    for name in _KINDS:
        table[name].unit = None
    header = fits.table_to_hdu(table).header
    header.update(NAXIS2=contents.count, EXTNAME="PARTICLES")
    for number, unit in enumerate(units, 1):
        if unit is not None:
            header[f"TUNIT{number}"] = _fits_unit(unit)
    return (fits.PrimaryHDU().header.tostring() + header.tostring()).encode("ascii")


def _fits_unit(unit: Unit) -> str:
    """As the standard spells it, or else as astropy does: the standard has no 2e5 Msun."""
    try:
        return str(unit.to_string("fits"))
    except ValueError:
        return str(unit.to_string())


@contextlib.contextmanager
def _fits_writer(path: Path, contents: Contents) -> Iterator[Write]:
    with replacing(path) as draft, draft.open("wb") as stream:
        stream.write(_fits_headers(contents))

        def write(particles: Particles) -> None:
            rows = np.empty(len(particles.masses), _ROW)
            columns = (*particles.positions.T, *particles.velocities.T, particles.masses)
            for name, column in zip(_KINDS, columns, strict=True):
                rows[name] = column
            rows["type"] = contents.blocks[particles.block].type
            stream.write(rows.tobytes())

        yield write
        stream.write(bytes(-stream.tell() % _FITS_BLOCK))


TABLES = (
    Format(_fits_writer, (".fits",), _ROW.itemsize),
    Format(functools.partial(_text_writer, _ecsv_header, " "), (".ecsv",), _TEXT_ROW_BYTES),
    Format(functools.partial(_text_writer, _commented_header, " "), (".txt", ".dat"), _TEXT_ROW_BYTES),
    Format(functools.partial(_text_writer, _csv_header, ","), (".csv",), _TEXT_ROW_BYTES, keeps_remarks=False),
)
