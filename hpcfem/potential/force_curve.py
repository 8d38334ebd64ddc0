"""A table of r ∂Φ/∂r from a potential's own forces, wherever those are sound."""

import math
from dataclasses import dataclass

import numpy as np

from hpcfem.density.functions import TRUSTED, run_around
from hpcfem.numerics.arrays import TINY, Floats, Function
from hpcfem.numerics.piecewise import Piecewise, approximate

# The knots in ln(r / size). Forces must be sound for this many of them on each side of the middle one.
_KNOTS = np.arange(-TRUSTED, TRUSTED + 0.1, 0.5)
_LEAST_KNOTS = 8
# A force is sound where its second difference, over this step in ln r, is below this fraction of it.
_NOISE_STEP = 1e-6
_MOST_NOISE = 1e-6
# A piece is halved until it errs by this little, relatively, or by this many times the noise.
_RELATIVE_ERROR = 1e-7
_NOISE_FACTOR = 30
_HALVINGS = 6
# The slopes of ln v_circ² round a point mass and in a core. Any beyond them is the other package's error.
_SLOPES = (-1.0, 2.0)
# The table is checked at these shares of the way across each piece, within this many e-folds of the size.
_CHECKED_SHARES = np.array([0.13, 0.43, 0.77])
_CHECKED_EFOLDS = 9


@dataclass(frozen=True)
class ForceCurve:
    """v_circ² against r, continued as power laws past the table."""

    table: Piecewise

    @property
    def extent(self) -> tuple[float, float]:
        return math.exp(self.table.knots[0]), math.exp(self.table.knots[-1])

    def _end_slope(self, end: float, outward: int) -> float:
        last, before = self.table([end, end - outward])
        slope = outward * math.log(last / before) if last * before > 0 else -outward * math.inf
        return float(np.clip(slope, *_SLOPES))

    def __call__(self, r: Floats) -> Floats:
        first, last = self.table.knots[[0, -1]]
        log_r = np.log(r)
        inside = np.clip(log_r, first, last)
        slopes = np.where(log_r < first, self._end_slope(first, -1), self._end_slope(last, 1))
        return self.table(inside) * np.exp(slopes * (log_r - inside))


def _along(gradient: Function, direction: Floats) -> Function:
    """r ∂Φ/∂r against ln r."""

    def v_circ_squared(log_r: Floats) -> Floats:
        points = np.exp(log_r)[..., None] * direction
        with np.errstate(invalid="ignore"):
            return np.sum(points * gradient(points), axis=-1)

    return v_circ_squared


def _values_and_noise(v_circ_squared: Function, log_r: Floats) -> tuple[Floats, Floats]:
    """Noise shows on both sides of a radius, and the edge of a density on only one."""
    values = v_circ_squared(log_r[:, None] + _NOISE_STEP * np.arange(-2, 3))
    with np.errstate(invalid="ignore"):
        inside, _, outside = np.abs(np.diff(values, 2)).T
    return values[:, 2], np.minimum(inside, outside)


def curve_of_forces(
    gradient: Function, direction: Floats, size: float, *, must_attract: bool = False, is_rough: bool = False
) -> ForceCurve | None:
    """Along a unit vector; None if the forces near r = size are not sound. A rough table is not refined."""
    v_circ_squared = _along(gradient, direction)
    knots = math.log(size) + _KNOTS
    values, noise = _values_and_noise(v_circ_squared, knots)
    is_sound = np.isfinite(values) & (noise <= _MOST_NOISE * np.abs(values))
    if must_attract:
        is_sound &= values > 0
    middle = len(knots) // 2
    first, last = run_around(is_sound, middle)
    if not is_sound[middle] or min(middle - first, last - middle) < _LEAST_KNOTS:
        return None

    sound = slice(first, last + 1)
    allowed = _NOISE_FACTOR * np.maximum(noise[sound][:-1], noise[sound][1:])
    halvings = 0 if is_rough else _HALVINGS
    table = approximate(v_circ_squared, knots[sound], relative=_RELATIVE_ERROR, absolute=allowed, halvings=halvings)
    return ForceCurve(table) if np.isfinite(table.coefficients).all() else None


def largest_error(curve: ForceCurve, gradient: Function, direction: Floats, size: float) -> tuple[float, float]:
    """The table's largest relative error, and the radius of that, for forces that attract."""
    knots = curve.table.knots
    log_r = knots[:-1, None] + np.diff(knots)[:, None] * _CHECKED_SHARES
    log_r = log_r[np.abs(log_r - math.log(size)) < _CHECKED_EFOLDS]
    truth = _along(gradient, direction)(log_r)
    errors = np.abs(curve.table(log_r) - truth) / (np.abs(truth) + TINY)
    return float(errors.max()), math.exp(log_r[np.argmax(errors)])
