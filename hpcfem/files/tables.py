"""The one way in for tables. A file's format is known by its content, whatever its name."""

from pathlib import Path

from hpcfem.errors import InputError
from hpcfem.files.columns import FileTable, check_size
from hpcfem.files.memory import MemoryTable
from hpcfem.files.packed import read_bytes
from hpcfem.files.standard_tables import FITS_START, is_votable, read_fits, read_standard_text, read_votable
from hpcfem.files.text import decoded
from hpcfem.files.text_table import read_plain_table

LONGEST_LINE = 2**16
# A standard shows itself within this many characters.
_START = 2**16
_PIECE = 2**20
# Minus signs and spaces as word processors and web pages write them.
_TYPOGRAPHY = {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": ""}
_OTHER_FORMATS = {b"PAR1": "a Parquet file", b"\x93NUMPY": "a NumPy file", b"\xd0\xcf\x11\xe0": "a spreadsheet"}


def _check_lines(path: Path, data: bytes) -> None:
    """Refuse too many lines, or too long a one, before they take any more memory."""
    check_size(path, max(data.count(b"\n"), data.count(b"\r") if b"\r" in data else 0), 0)
    if b"VOTABLE" in data[:_START]:
        return
    for start in range(0, len(data) - LONGEST_LINE, LONGEST_LINE):
        if all(data.find(end, start, start + LONGEST_LINE) < 0 for end in (b"\n", b"\r")):
            raise InputError(
                f"{path} has a line longer than the limit of {LONGEST_LINE:,} bytes. Write one row a line."
            )


def _in_pieces(text: str) -> list[str]:
    """Runs of whole lines."""
    pieces = []
    start = 0
    while (end := text.find("\n", start + _PIECE)) >= 0:
        pieces.append(text[start:end])
        start = end + 1
    return [*pieces, text[start:]]


def _lines(pieces: list[str]) -> list[str]:
    """Uses up the pieces, so that a large table is never held both as them and as lines."""
    lines = []
    while pieces:
        piece = pieces.pop(0)
        for typed, plain in _TYPOGRAPHY.items():
            piece = piece.replace(typed, plain)
        lines += piece.split("\n")
    return lines


def read_table(source: Path | MemoryTable) -> FileTable:
    return source.table if isinstance(source, MemoryTable) else _read_file(source)


def _read_file(path: Path) -> FileTable:
    data = read_bytes(path)
    if data.startswith(FITS_START):
        return read_fits(path, data)
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"{path} is {kind}, which is not read. Save it as CSV, ECSV or FITS.")
    _check_lines(path, data)
    text = decoded(data, path)
    # Each form of a large table is let go as soon as the next is made.
    del data
    start = text[:_START]
    if is_votable(start):
        return read_votable(path, text)
    pieces = _in_pieces(text)
    del text
    lines = _lines(pieces)
    while lines and not lines[-1].strip():
        lines.pop()
    standard = read_standard_text(path, start, lines)
    return read_plain_table(path, lines) if standard is None else standard
