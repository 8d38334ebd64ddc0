"""Text files, in whatever encoding they were saved."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from hpcfem.errors import InputError

LARGEST_BYTES = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {b"PK\x03\x04": "a spreadsheet or zip archive", b"\x89HDF": "an HDF5 file", b"SIMPLE  =": "a FITS file"}


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            data = (gzip.GzipFile(fileobj=stream) if stream.peek(2)[:2] == b"\x1f\x8b" else stream).read(
                LARGEST_BYTES + 1
            )
    except FileNotFoundError:
        raise InputError(f"there is no file {path}. Check the path.") from None
    except (OSError, EOFError, zlib.error, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    if len(data) > LARGEST_BYTES:
        raise InputError(f"{path} is larger than the limit of {LARGEST_BYTES >> 20} MiB. Keep fewer rows or columns.")
    return data


def _encodings(data: bytes) -> list[str]:
    marked = [name for mark, name in _MARKS if data.startswith(mark)]
    if not marked and data.count(0) > len(data) / 3:
        return ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    # Digits are the same in every legacy code page, so a wrong guess can only garble a title or a name.
    return marked[:1] or ["utf-8", "cp1252", "latin-1"]


def read_text(path: Path) -> str:
    """The file's text, with plain line ends and no byte-order mark."""
    data = _read_bytes(path)
    kind = next((name for start, name in _BINARY.items() if data.startswith(start)), None)
    for encoding in () if kind else _encodings(data):
        try:
            text = data.decode(encoding).rstrip("\x00\x1a")
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            return re.sub("\r+\n|\r", "\n", text.replace("\ufeff", ""))
    raise InputError(f"{path} is {kind or 'a binary file'}, not text. Save it as plain text.")
