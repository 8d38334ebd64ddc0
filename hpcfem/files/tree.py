"""Nested dictionaries as HDF5 files: a dictionary is a group, an array a dataset, and anything else an attribute."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.atomic import replacing

Tree = dict[str, Any]


class _HoldingFile(io.FileIO):
    """Holds back a failed write until HDF5 has closed the file, because HDF5 crashes on one while it cleans up."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextlib.contextmanager
def new_hdf5(path: Path) -> Iterator[Any]:
    """An HDF5 file that appears at `path` only when it is complete."""
    import h5py

    # Through a Python file, a full disk is a plain OSError, and HDF5 takes no lock, which NFS and Lustre may refuse.
    with replacing(path) as draft, _HoldingFile(draft, "w+") as stream:
        try:
            with h5py.File(stream, "w", track_order=True) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure


def _write(group: Any, tree: Tree) -> None:
    for key, value in tree.items():
        if isinstance(value, dict):
            _write(group.create_group(key, track_order=True), value)
        elif isinstance(value, np.ndarray):
            group.create_dataset(key, data=value, fletcher32=value.size > 1)
        elif value is not None:
            group.attrs[key] = value


def _read(group: Any) -> Tree:
    tree = {key: value.item() if isinstance(value, np.generic) else value for key, value in group.attrs.items()}
    return tree | {key: _read(item) if hasattr(item, "keys") else item[...] for key, item in group.items()}


def write_tree(path: Path, kind: str, version: int, tree: Tree) -> None:
    with new_hdf5(path) as file:
        _write(file, {"format": f"hpcfem {kind}", "format_version": version, **tree})


@contextlib.contextmanager
def opened_hdf5(path: Path, kind: str, newest: int) -> Iterator[Any]:
    """A file of one kind. Damage that shows while the block reads it is an InputError."""
    import h5py

    if not path.is_file():
        raise InputError(f"there is no file {path}. Check the path.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if str(file.attrs.get("format")) != f"hpcfem {kind}":
                raise InputError(f"{path} is an HDF5 file, but not an hpcfem {kind}. Check the path.")
            if (version := file.attrs["format_version"]) > newest:
                raise InputError(f"{path} has format {version}, and this hpcfem reads up to {newest}. Upgrade hpcfem.")
            yield file
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied.") from None
    except (OSError, KeyError, RuntimeError):
        raise InputError(
            f"{path} is not a whole hpcfem {kind}: it is cut short, damaged, or another kind of file. "
            "Check the path, or make the file again."
        ) from None


def read_tree(path: Path, kind: str, newest: int) -> Tree:
    """The contents of a file of one kind, whose checksums are all verified."""
    with opened_hdf5(path, kind, newest) as file:
        return _read(file)
