"""Keys that may have no effect: defaults that can be told from the same number written by a user."""

import functools
from collections.abc import Callable


class _Default(float):
    """A number that is recognised by its identity."""

    def __reduce__(self) -> tuple[Callable[[float], float], tuple[float]]:
        """A copy or a pickle of a default is that very default."""
        return default, (float(self),)


@functools.cache
def default(value: float) -> float:
    """One and the same object for each value, so that `key is default(value)` unless the user gave the key."""
    return _Default(value)


def no_effect(key: str, circumstance: str) -> str:
    """The caution for a key that was given in vain."""
    return f"{circumstance}, {key} has no effect on this model. Remove it."
