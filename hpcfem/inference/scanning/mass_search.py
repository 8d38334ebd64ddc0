"""The peak of the evidence in one library, as every mass is multiplied by one factor.

The variable is x = ln mass. Near its peak the evidence is Gaussian in x, but for a skew: models that are too light
fail faster than those that are too heavy.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats

# Trials are wanted on each side of the peak, this many widths from it. Any between the two limits will do.
_FLANK = 1.8
_NEAREST_FLANK = 0.8
_FARTHEST_FLANK = 3.2
# With nothing known, the peak is taken to be this wide. The first steps are then short enough for a map.
UNKNOWN_WIDTH = 0.12
# Until the trials curve towards a peak, steps grow by this factor. A longer one than this could leap the peak, and
# land where no star is bound and the evidence is flat.
_GROWTH = 3
_LONGEST_STEP = 1.2
_MOST_TRIALS = 16
# The skews that are tried, nearest 0 first. N Gaussian velocities have √(2/N).
_SKEWS = (0.001, 0.03, -0.03, 0.06, -0.06, 0.1, -0.1, 0.15, -0.15, 0.22, -0.22, 0.3, 0.4, 0.55, 0.7)
# The curve is fitted to this error at its peak. The error grows as the square of the drop, and is 1 at this one.
_PEAK_ERROR = 0.1
_UNTRUSTED_DROP = 8
# Keeps the exponential finite far from the peak.
_LARGEST_EXPONENT = 50


class Peak(NamedTuple):
    height: float
    place: float
    width: float


def drop_at(z: Floats, skew: float) -> Floats:
    """(exp(-κz) + κz - 1)/κ² at z widths from the peak, which is z²/2 for a small skew κ."""
    return (np.expm1(np.minimum(-skew * z, _LARGEST_EXPONENT)) + skew * z) / skew**2


def _parabola(x: Floats, scores: Floats) -> Peak | None:
    """Through three trials in order, if it has a peak."""
    if not np.isfinite(scores).all():
        return None
    slopes = np.diff(scores) / np.diff(x)
    curvature = 2 * (slopes[0] - slopes[1]) / (x[2] - x[0])
    if not curvature > 0:
        return None
    place = (x[0] + x[1]) / 2 + slopes[0] / curvature
    return Peak(scores[1] + curvature * (x[1] - place) ** 2 / 2, place, 1 / math.sqrt(curvature))


def _step_outwards(x: Floats, scores: Floats, width: float) -> float:
    """The next place, when the last trial is the best. The trials may be in falling order."""
    direction = math.copysign(1, x[-1] - x[-2])
    last_step = abs(x[-1] - x[-2])
    if len(x) > 2 and (peak := _parabola(direction * x[-3:], scores[-3:])):
        distance = peak.place - direction * x[-1]
        width = peak.width
    elif len(x) == 2 and width != UNKNOWN_WIDTH and np.isfinite(scores).all():
        distance = (scores[1] - scores[0]) / last_step * width**2 - last_step / 2
    else:
        # A third trial shows the curvature, and is cheaper near the first two.
        distance = _GROWTH * last_step if len(x) > 2 else last_step
    # A peak that is near is passed, to put a trial on its far side.
    step = distance if distance > _NEAREST_FLANK * width else distance + _FLANK * width
    return x[-1] + direction * min(max(step, min(last_step, width) / 2), _LONGEST_STEP)


def _step_inwards(x: Floats, scores: Floats, best: int, top: float) -> float | None:
    """The next place, when the best trial has a worse one on each side. None once the peak is known well enough."""
    near = slice(best - 1, best + 2)
    peak = _parabola(x[near], scores[near])
    if peak is None:
        return (x[best] + x[best - 1 if scores[best - 1] < scores[best + 1] else best + 1]) / 2
    z = (x - peak.place) / peak.width
    looseness = math.sqrt(max((top - peak.height) / _UNTRUSTED_DROP, 1))
    if np.abs(z).min() > _FLANK * looseness:
        return peak.place
    reach = min(_FLANK, _LONGEST_STEP / peak.width)
    is_close = np.abs(z) < _FARTHEST_FLANK * looseness
    for side in (-1, 1):
        if not (is_close & (side * z > reach * _NEAREST_FLANK / _FLANK)).any():
            return peak.place + side * reach * peak.width
    return peak.place if np.count_nonzero(is_close) < 3 else None


def search(score_at: Callable[[float], float], expected: Peak, *, needs_zero: bool = True) -> None:
    """Calls `score_at` at 0, if that is needed or near, and then until trials surround the peak.

    One that fails has a score of -∞. A peak that is far lower than the one expected is found only roughly.
    """
    flank = min(_FLANK * expected.width, _LONGEST_STEP)
    is_near = abs(expected.place) < _NEAREST_FLANK * expected.width
    second = expected.place + math.copysign(flank, expected.place) if is_near else expected.place
    planned = [0.0, second]
    # A trial at 0 says nothing of a peak that is many widths away.
    if abs(expected.place) > _FARTHEST_FLANK * expected.width:
        planned.append(expected.place - math.copysign(flank, expected.place))
        if not needs_zero:
            planned.remove(0.0)
    found = {float(x): score_at(float(x)) for x in planned}
    while len(found) < _MOST_TRIALS:
        x = np.array(sorted(found))
        scores = np.array([found[each] for each in x])
        # Of equal scores the heaviest model is taken, since the evidence is flat only where models are too light.
        best = int(np.flatnonzero(scores == scores.max())[-1])
        if best == len(x) - 1:
            wanted: float | None = _step_outwards(x, scores, expected.width)
        elif best == 0:
            wanted = _step_outwards(x[::-1], scores[::-1], expected.width)
        else:
            wanted = _step_inwards(x, scores, best, expected.height)
        if wanted is None or wanted in found:
            return
        found[float(wanted)] = score_at(float(wanted))


class Curve(NamedTuple):
    """The trials of one library that did not fail, in the order of x."""

    x: Floats
    scores: Floats

    @property
    def rough_peak(self) -> Peak | None:
        """None unless the trials surround it."""
        best = int(np.argmax(self.scores))
        near = slice(best - 1, best + 2)
        return _parabola(self.x[near], self.scores[near]) if 0 < best < len(self.x) - 1 else None

    def peak(self, rough: Peak, skew: float) -> tuple[Peak, float]:
        """That of the skewed curve that best fits the trials, and its χ²."""
        z = (self.x - rough.place) / rough.width
        drops = np.maximum(rough.height - self.scores, z**2 / 2)
        errors = _PEAK_ERROR + (drops / _UNTRUSTED_DROP) ** 2
        terms = np.column_stack((np.ones(len(z)), z, -drop_at(z, skew))) / errors[:, None]
        values = (self.scores - rough.height) / errors
        level, slope, depth = solution = np.linalg.lstsq(terms, values)[0]
        chi_squared = float(((terms @ solution - values) ** 2).sum())
        curvature = depth - skew * slope
        if min(depth, curvature) <= 0:
            return rough, chi_squared
        shift = math.log(depth / curvature) / skew
        height = rough.height + level + slope * shift - depth * float(drop_at(np.array(shift), skew))
        return Peak(height, rough.place + shift * rough.width, rough.width / math.sqrt(curvature)), chi_squared


def common_skew(curves: Sequence[Curve]) -> float:
    """The one that best fits them all. One curve has too few trials to tell its own."""
    peaked = [(curve, rough) for curve in curves if (rough := curve.rough_peak)]
    return min(_SKEWS, key=lambda skew: round(sum(curve.peak(rough, skew)[1] for curve, rough in peaked), 6))
