"""The bytes of a table's file, unpacked if they are compressed."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path

from hpcfem.errors import InputError

# A table is held whole in memory. The limits apply after unpacking.
LARGEST_BYTES = 256 * 2**20
# bzip2 and xz unpack ten times more slowly than gzip, and do not state their size first.
LARGEST_SLOW_BYTES = 32 * 2**20
_GZIP_START = b"\x1f\x8b"
_BZIP2_START = b"BZh"
_XZ_START = b"\xfd7zXZ\x00"
_ZIP_START = b"PK\x03\x04"
# A gzip file ends with this many bytes that hold its unpacked size.
_GZIP_SIZE_BYTES = 4
_SPREADSHEET_PARTS = {"[Content_Types].xml", "mimetype"}
# zipfile raises the last two for a password, and for a method of compression that it lacks.
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, RuntimeError, NotImplementedError)


def _too_large(path: Path, limit: int) -> InputError:
    if limit < LARGEST_BYTES:
        return InputError(f"{path} unpacks to more than the limit of {limit >> 20} MiB. Unpack it, or use gzip.")
    return InputError(f"{path} is larger than the limit of {limit >> 20} MiB. Keep fewer rows or columns.")


def _at_most(stream: io.BufferedIOBase, limit: int, path: Path) -> bytes:
    data = stream.read(limit + 1)
    if len(data) > limit:
        raise _too_large(path, limit)
    return data


def _gunzipped(data: bytes, path: Path) -> bytes:
    stream = gzip.GzipFile(fileobj=io.BytesIO(data))
    # A file that was cut short ends in other bytes. Unpacking a little finds that out, unless it is large anyway.
    if int.from_bytes(data[-_GZIP_SIZE_BYTES:], "little") > LARGEST_BYTES:
        start = stream.read(LARGEST_SLOW_BYTES + 1)
        if len(start) > LARGEST_SLOW_BYTES:
            raise _too_large(path, LARGEST_BYTES)
        stream.seek(0)
    return _at_most(stream, LARGEST_BYTES, path)


def _unzipped(data: bytes, path: Path) -> bytes:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        raise InputError(f"{path} is a damaged spreadsheet or zip archive. Save the table as CSV.") from None
    if _SPREADSHEET_PARTS & set(archive.namelist()):
        raise InputError(f"{path} is a spreadsheet. Save it as CSV.")
    members = [each for each in archive.infolist() if not each.filename.startswith("__MACOSX") and each.file_size]
    if len(members) != 1:
        raise InputError(f"{path} is a zip archive of {len(members)} files. Unpack it, and name the table's file.")
    if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path} is a zip archive with an unusual compression. Unpack it first.")
    if members[0].file_size > LARGEST_BYTES:
        raise _too_large(path, LARGEST_BYTES)
    with archive.open(members[0]) as stream:
        return stream.read(members[0].file_size)


def _unpacked(data: bytes, path: Path) -> bytes:
    if data.startswith(_GZIP_START):
        return _gunzipped(data, path)
    if data.startswith(_BZIP2_START):
        return _at_most(bz2.BZ2File(io.BytesIO(data)), LARGEST_SLOW_BYTES, path)
    if data.startswith(_XZ_START):
        return _at_most(lzma.LZMAFile(io.BytesIO(data)), LARGEST_SLOW_BYTES, path)
    if data.startswith(_ZIP_START):
        return _unzipped(data, path)
    return data


def read_bytes(path: Path) -> bytes:
    """The file's content. Compression is known by the first bytes, whatever the name."""
    try:
        if path.stat().st_size > LARGEST_BYTES:
            raise _too_large(path, LARGEST_BYTES)
        with path.open("rb") as stream:
            return _unpacked(_at_most(stream, LARGEST_BYTES, path), path)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"there is no file {path}. Check the path.") from None
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}.") from None
