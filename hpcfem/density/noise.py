"""The errors of tabulated values, estimated from their digits and from their scatter."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpcfem.numerics.arrays import TINY, Floats

# About this many values are enough to show how many digits a column uses.
_SAMPLED_VALUES = 2000
# Fourteen digits hide the last-place noise of a spreadsheet or of a change of units.
_FOURTEEN_DIGITS = ".13e"
# Differences of this order vanish on a quintic, which is what is fitted.
_DIFFERENCE_ORDER = 6
# The number of rows over which the scatter is measured.
_WINDOW = 21
# Rows are noisy where more than this fraction of their differences change sign.
_NOISY_FLIPS = 0.45
# The median of |x| for a unit normal variable.
_MEDIAN_DEVIATION = 0.6745
# The root mean square over this few rows, divided by this margin, replaces the median where it is larger.
_SHORT_WINDOW = 5
_SHORT_MARGIN = 1.5


def rounding(values: Floats) -> Floats:
    """The standard error that rounding gave each value.

    A column has either a fixed number of significant digits or a fixed last place, so the coarser of the two is taken.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    stride = max(1, len(sizes) // _SAMPLED_VALUES)
    digit_counts = []
    last_places = []
    for size in sizes[::stride]:
        mantissa, exponent = format(size, _FOURTEEN_DIGITS).split("e")
        digits = len(mantissa.replace(".", "").rstrip("0"))
        digit_counts.append(digits)
        last_places.append(int(exponent) + 1 - digits)
    leading_place = np.floor(np.log10(np.maximum(np.abs(values), TINY)))
    last_place = np.maximum(leading_place + 1 - max(digit_counts), min(last_places))
    return 10.0**last_place / math.sqrt(12)


def _high_differences(x: Floats, y: Floats) -> Floats:
    """Divided differences, each scaled so that noise of unit variance in y gives it unit variance."""
    # Axes: (run of rows, row in the run), and for `gaps` a second row in the run.
    points = sliding_window_view(x, _DIFFERENCE_ORDER + 1)
    values = sliding_window_view(y, _DIFFERENCE_ORDER + 1)
    gaps = (points[:, :, None] - points[:, None]) / np.ptp(points, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(_DIFFERENCE_ORDER + 1)).prod(axis=2)
    rises = values - values[:, :1]
    return (weights * rises).sum(axis=1) / np.linalg.norm(weights, axis=1)


def scatter(x: Floats, y: Floats) -> Floats:
    """The local standard deviation of y about a smooth curve; zero where none shows.

    High differences of noise alternate in sign, and those of a coarsely sampled curve do not.
    """
    from scipy.ndimage import median_filter, uniform_filter1d

    if len(x) < _WINDOW:
        return np.zeros(len(x))
    differences = _high_differences(x, y)
    flips = np.append(differences[1:] * differences[:-1] < 0, True).astype(float)
    is_noisy = uniform_filter1d(flips, _WINDOW, mode="reflect") > _NOISY_FLIPS
    from_median = median_filter(np.abs(differences), _WINDOW, mode="reflect") / _MEDIAN_DEVIATION
    # The median is blind to a few noisy rows, such as the innermost bins of a simulation.
    squares = np.pad(differences**2, _SHORT_WINDOW // 2, "edge")
    mean_squares = np.convolve(squares, np.ones(_SHORT_WINDOW) / _SHORT_WINDOW, "valid")
    deviation = np.maximum(from_median, np.sqrt(mean_squares) / _SHORT_MARGIN)
    return np.pad(np.where(is_noisy, deviation, 0), _DIFFERENCE_ORDER // 2, mode="edge")
