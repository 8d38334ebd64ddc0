"""Numba compilation, with a disk cache that survives edits, read-only installs and damaged files."""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba
from llvmlite import binding as llvm
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features
from numba.core.runtime import rtsys

# Numba's compiled functions, settings and cache entries have no usable types.
NumbaObject: TypeAlias = Any

_njit: NumbaObject = numba.njit
_config: NumbaObject = numba.config

# No reassociation and no "finite values only": sums keep their order, and NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}
_HELPER_OPTIONS = {**_OPTIONS, "_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _source_digest() -> str:
    """A short digest of Numba's version and of every file with compiled code."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"numerics.jit" in source or b"numba" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


def _target() -> str:
    """The CPU that Numba compiles for, and a digest of its features and of Python's version."""
    cpu = llvm.get_host_cpu_name() if _config.CPU_NAME is None else _config.CPU_NAME
    features = get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
    digest = hashlib.sha256(f"{features} {sys.implementation.cache_tag}".encode())
    return f"{cpu}-{digest.hexdigest()[:8]}"


@functools.cache
def cache_folder() -> Path | None:
    """The first writable cache folder, or None.

    Its name holds a digest of the sources, because Numba misses edits to a callee in another file. It also names
    the CPU, so that unlike nodes which share a home folder do not compile over each other.
    """
    name = f"kernels-{_source_digest()}-{_target()}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), user_cache)):
        folder = Path(root, "hpcfem", name)
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class _ForgivingCache(FunctionCache):
    """Treats an unreadable entry as a miss, and a failed write as harmless."""

    def load_overload(self, sig: NumbaObject, target_context: NumbaObject) -> NumbaObject:
        try:
            # Numba's own method first readies its whole compiler, in a quarter of a short run. Compiled code needs only
            # the runtime that allocates arrays, and after a miss the compiler readies itself.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: NumbaObject, data: NumbaObject) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Callable[..., object]) -> NumbaObject:
    """Compile a function that Python calls, and keep it on disk."""
    dispatcher = _njit(**_OPTIONS)(function)
    folder = cache_folder()
    if folder is not None and not _config.DISABLE_JIT:
        # Numba reads the folder once, here, so other libraries' caches stay where they were.
        previous = _config.CACHE_DIR
        _config.CACHE_DIR = str(folder)
        try:
            dispatcher._cache = _ForgivingCache(function)
        finally:
            _config.CACHE_DIR = previous
    return dispatcher


def helper(function: Callable[..., object]) -> NumbaObject:
    """Compile a function that only kernels call. It may not allocate, and pays for no reference counts."""
    return _njit(**_HELPER_OPTIONS)(function)
