"""Text files, in whatever encoding they were saved."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from hpcfem.errors import InputError

# A text is held whole in memory. The limit applies after unpacking.
LARGEST_BYTES = 64 * 2**20
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {b"PK\x03\x04": "a spreadsheet or zip archive", b"\x89HDF": "an HDF5 file", b"SIMPLE  =": "a FITS file"}
_GZIP_START = b"\x1f\x8b"
# Plain letters and digits in UTF-16 are half zero bytes.
_UTF16_ZERO_FRACTION = 1 / 3


def _read_bytes(path: Path, largest: int, mend: str) -> bytes:
    try:
        with path.open("rb") as stream:
            is_packed = stream.peek(len(_GZIP_START)).startswith(_GZIP_START)
            source = gzip.GzipFile(fileobj=stream) if is_packed else stream
            data = source.read(largest + 1)
    except FileNotFoundError:
        raise InputError(f"there is no file {path}. Check the path.") from None
    except (OSError, EOFError, zlib.error, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}.") from None
    if len(data) > largest:
        raise InputError(f"{path} is larger than the limit of {largest >> 20} MiB. {mend}")
    return data


def _encodings(data: bytes) -> list[str]:
    """The encodings to try, in order."""
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [name]
    if data.count(0) > _UTF16_ZERO_FRACTION * len(data):
        is_little_endian = data[1::2].count(0) > data[::2].count(0)
        return ["utf-16-le" if is_little_endian else "utf-16-be"]
    # Digits are the same in every legacy code page, so a wrong guess can only garble a title or a name.
    return ["utf-8", "cp1252", "latin-1"]


def _with_plain_line_ends(text: str) -> str:
    # Looking behind keeps the search linear in a long run of carriage returns.
    return re.sub("\r(?<!\r\r)\r*+\n", "\n", text).replace("\r", "\n")


def _not_text(path: Path, kind: str) -> InputError:
    return InputError(f"{path} is {kind}, not text. Save it as plain text.")


def read_text(path: Path, largest: int = LARGEST_BYTES, mend: str = "Keep fewer rows or columns.") -> str:
    """The file's text, with plain line ends and no byte-order mark. `mend` is the advice if it is too large."""
    return decoded(_read_bytes(path, largest, mend), path)


def decoded(data: bytes, path: Path) -> str:
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise _not_text(path, kind)
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding).rstrip("\x00\x1a")  # Padding, and the end-of-file mark of DOS.
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            return _with_plain_line_ends(text.replace("\ufeff", ""))
    raise _not_text(path, "a binary file")
