"""Threads within a rank. Kernels and BLAS release the interpreter's lock, so plain Python threads share their work."""

import collections
import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeAlias, TypeVar

A = TypeVar("A")
B = TypeVar("B")
# threadpoolctl has no types.
_PoolController: TypeAlias = Any


@functools.cache
def _pools() -> _PoolController:
    import scipy.linalg  # noqa: F401  # Only a library that is loaded can be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads(count: int) -> contextlib.AbstractContextManager[object]:
    """A context in which BLAS uses at most `count` threads."""
    return _pools().limit(limits=count, user_api="blas")


def ordered_map(function: Callable[[A], B], items: Iterable[A], threads: int) -> Iterator[B]:
    """Like `map`. Items are taken only a little ahead of the results, so few results are alive at once."""
    if threads == 1:
        yield from map(function, items)
        return
    with blas_threads(1), ThreadPoolExecutor(threads) as pool:
        running: collections.deque[Future[B]] = collections.deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > threads + 1:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
