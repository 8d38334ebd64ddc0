"""Nested dictionaries as HDF5 files: a dictionary is a group, an array a dataset, and anything else an attribute."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.atomic import replacing

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

# The edge to h5py, which has no types: what a file holds, and an open file or a group in it.
Tree = dict[str, Any]
Group: TypeAlias = Any


class DamagedFileError(InputError):
    """A file is cut short, corrupt, or not of the kind expected, so that only making it again can help."""


class _HoldingFile(io.FileIO):
    """Holds back a failed write until HDF5 has closed the file, because HDF5 crashes on one while it cleans up."""

    failure: OSError | None = None

    def write(self, data: "ReadableBuffer") -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                written = super().write(rest)
                rest = rest[written:]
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
def new_hdf5(path: Path) -> Iterator[Group]:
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


def _write(group: Group, tree: Tree) -> None:
    for key, value in tree.items():
        if isinstance(value, dict):
            _write(group.create_group(key, track_order=True), value)
        elif isinstance(value, np.ndarray):
            group.create_dataset(key, data=value, fletcher32=value.size > 1)
        elif value is not None:
            group.attrs[key] = value


def _read(group: Group) -> Tree:
    tree: Tree = {}
    for key, value in group.attrs.items():
        tree[key] = value.item() if isinstance(value, np.generic) else value
    for key, item in group.items():
        tree[key] = _read(item) if hasattr(item, "keys") else item[...]
    return tree


def write_tree(path: Path, kind: str, version: int, tree: Tree) -> None:
    """Write a file that states its kind and version. Values that are None are left out."""
    with new_hdf5(path) as file:
        _write(file, {"format": f"hpcfem {kind}", "format_version": version, **tree})


@contextlib.contextmanager
def opened_hdf5(path: Path, kind: str, newest: int) -> Iterator[Group]:
    """An open file of one kind. Damage, even if it shows only while the block reads, is a DamagedFileError."""
    import h5py

    if not path.is_file():
        raise InputError(f"there is no file {path}. Check the path.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if str(file.attrs.get("format")) != f"hpcfem {kind}":
                raise DamagedFileError(f"{path} is an HDF5 file, but not an hpcfem {kind}. Check the path.")
            version = file.attrs["format_version"]
            if version > newest:
                raise InputError(f"{path} has format {version}, and this hpcfem reads up to {newest}. Upgrade hpcfem.")
            yield file
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied.") from None
    except (OSError, KeyError, RuntimeError):
        raise DamagedFileError(
            f"{path} is not a whole hpcfem {kind}: it is cut short, damaged, or another kind of file. "
            "Check the path, or make the file again."
        ) from None


def read_tree(path: Path, kind: str, newest: int) -> Tree:
    """The contents of a file of one kind, whose checksums are all verified."""
    with opened_hdf5(path, kind, newest) as file:
        return _read(file)
