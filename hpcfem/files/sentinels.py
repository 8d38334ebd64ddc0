"""Numbers that stand for no value, such as -999."""

import numpy as np

from hpcfem.files.columns import Flags
from hpcfem.numerics.arrays import Floats

# Every number from 9.99 up that is written with nines alone.
_NINES = np.unique([10.0**whole - 10.0**-decimals for whole in range(1, 10) for decimals in range(5)])
_NINES = _NINES[_NINES >= 9.99]
# The logarithm of each lies less than this below a whole number.
_NEAR_POWER = 0.005
# From this size, minus such a number is a sentinel wherever it stands.
_PLAIN_SENTINEL = 999
# Powers of ten such as 1e30 are sentinels if they are this many times any other value.
_HUGE = 1e20
_HUGE_GAP = 1e6
# A match is this close, which lets in a sentinel that was stored in single precision.
_SINGLE_PRECISION = 6e-8


def _matches(values: Floats, choices: Floats) -> Flags:
    """`choices` ascend."""
    above = np.searchsorted(choices, values - _SINGLE_PRECISION * np.abs(values)).clip(max=len(choices) - 1)
    return np.abs(choices[above] - values) <= _SINGLE_PRECISION * np.abs(values)


def _is_sentinel(value: float, count: int, others: Floats) -> bool:
    """Whether a suspect value, which occurs `count` times, stands apart from a column's other values."""
    if abs(value) >= _HUGE:
        return len(others) > 0 and abs(value) > _HUGE_GAP * np.abs(others).max()
    if value <= -_PLAIN_SENTINEL:
        return True
    if len(others) < 2:
        return False
    low = others.min()
    high = others.max()
    if value < 0 <= low or max(low - value, value - high) > high - low:
        return True
    return count > 1 and value >= _PLAIN_SENTINEL and count > np.unique(others, return_counts=True)[1].max()


def sentinels(values: Floats, stated: list[float] | None = None) -> Flags:
    """Which values stand for missing ones: those that the user has stated, or else the customary ones."""
    is_finite = np.isfinite(values)
    values = np.where(is_finite, values, 0.0)
    if stated is not None:
        return is_finite & _matches(values, np.sort(stated)) if stated else np.zeros(len(values), bool)
    sizes = np.abs(values)
    # Nines are all but a power of ten. This quick test leaves few values to be looked up.
    log_sizes = np.log10(sizes.clip(2, _HUGE))
    is_suspect = (np.ceil(log_sizes) - log_sizes < _NEAR_POWER) | (sizes >= _HUGE / 2)
    is_suspect[is_suspect] = _matches(sizes[is_suspect], np.append(_NINES, 10.0 ** np.arange(20, 100)))
    if not is_suspect.any():
        return is_suspect
    others = values[is_finite & ~is_suspect]
    suspects, counts = np.unique(values[is_suspect], return_counts=True)
    return np.isin(
        values, [each for each, count in zip(suspects, counts, strict=True) if _is_sentinel(each, count, others)]
    )
