"""Writing a file so that a failure, at any moment, leaves the earlier file whole."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from hpcfem.errors import InputError, WriteError

# How much of a file's name its draft repeats. File systems limit a name's length.
_NAME_CHARACTERS = 100


def check_writable(path: Path) -> None:
    """Refuse a path that cannot take a file, so that nobody learns it after the work is done."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write, such as {path / 'result.h5'}.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file, and would be replaced by one. Choose another path.")
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _draft_of(path)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose a path that you may write to.") from None


def _draft_of(path: Path) -> Path:
    """A new hidden name in the same folder, since a rename is atomic only within one file system."""
    unique = uuid.uuid4().hex[:8]
    return path.resolve().with_name(f".{path.name[:_NAME_CHARACTERS]}.{unique}.part")


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once the block ends without an error."""
    check_writable(path)
    draft = _draft_of(path)
    try:
        yield draft
        _flush(draft)
        draft.replace(path.resolve())
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise WriteError(
            f"cannot write {path}: {cause}. Any earlier file is untouched; make room or choose another path."
        ) from None
    finally:
        draft.unlink(missing_ok=True)
