"""The total potential as a table, from which differences of Φ keep their digits even deep in a core."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.density.profile import REACH, STEP
from hpcfem.numerics.arrays import Floats, Function, flat
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.piecewise import Piecewise, approximate, evaluate_with_pieces, locate, piece_value

# The errors allowed in v_circ², and how often a piece of its table may be halved to meet them.
_RELATIVE_ERROR = 1e-12
_ABSOLUTE_ERROR = 1e-280
_HALVINGS = 7
# Φ is held to about 32 digits, so a rise of this fraction of it keeps ten.
_RESOLVED_RISE = 1e-22
# The first e-folds of the table, which never count as resolved.
_INNER_MARGIN = 5
# A logarithmic slope of v_circ² below this is a flat rotation curve.
_FLAT_SLOPE = 1e-6
# In ln r: keeps rounding from moving the zero of Φ to the next knot.
_KNOT_SLACK = 1e-9
# Newton steps that invert Φ, from the middle of a piece.
_NEWTON_STEPS = 7


class RadialPotential(NamedTuple):
    """Φ against x = ln r. In piece i it is base[i] + rest(x), and base[i] carries all the digits that pieces share.

    `v_circ_squared` is dΦ/dx. Φ is zero at infinity if it is finite there, and otherwise near the reference radius.
    """

    base: Floats
    rest: Piecewise
    v_circ_squared: Piecewise

    def __call__(self, r: ArrayLike) -> Floats:
        """Φ(r), continued past the table as the power laws in which it ends."""
        knots = self.v_circ_squared.knots
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            x = np.log(np.asarray(r, dtype=float))
            base, rest = self.parts(x)
            value = self._continued(base + rest, x, knots[0], -1)
            return self._continued(value, x, knots[-1], 1)

    def _continued(self, value: Floats, x: Floats, end: float, outward: int) -> Floats:
        """The table's values, corrected where x lies past one end. `outward` is the sign of x - end there."""
        growth = _end_growth(self.v_circ_squared, end, outward)
        distance = outward * (x - end)
        if outward > 0 and growth < 0:  # Φ falls to zero, and a product keeps its digits.
            beyond = value * np.exp(growth * distance)
        else:
            integral = np.expm1(growth * distance) / growth if growth else distance
            beyond = value + outward * self.v_circ_squared(end) * integral
        return np.where(distance > 0, beyond, value)

    @property
    def innermost(self) -> float:
        """The least ln r at which differences of Φ still keep ten digits."""
        knots = self.v_circ_squared.knots
        rises = self.rest.end_values() - self.rest(self.rest.knots[:-1])
        is_resolved = rises > _RESOLVED_RISE * np.abs(self.base)
        return float(max(knots[np.argmax(is_resolved)], knots[0] + _INNER_MARGIN))

    def parts(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """The base and the rest, whose sum is Φ at ln r = x."""
        rest, pieces = evaluate_with_pieces(self.rest, flat(x))
        base = self.base[pieces.view(np.int64)]
        return base.reshape(np.shape(x)), rest.reshape(np.shape(x))

    def rise(self, x_from: ArrayLike, x_to: ArrayLike) -> Floats:
        """Φ(x_to) - Φ(x_from)."""
        base_from, rest_from = self.parts(x_from)
        base_to, rest_to = self.parts(x_to)
        return (base_to - base_from) + (rest_to - rest_from)

    def force(self, r: ArrayLike) -> Floats:
        """dΦ/dr."""
        return self.v_circ_squared(np.log(r)) / np.asarray(r)

    def circular_speed(self, r: ArrayLike) -> Floats:
        return np.sqrt(self.v_circ_squared(np.log(r)))

    def epicycle_frequency(self, r: ArrayLike) -> Floats:
        """κ, from κ²r² = 2 v_circ² + d(v_circ²) / d ln r."""
        x = np.log(r)
        return np.sqrt(2 * self.v_circ_squared(x) + self.v_circ_squared.derivative()(x)) / np.asarray(r)

    def inverse(self, value: ArrayLike) -> Floats:
        """The ln r at which Φ has this value, or the nearer end of the table."""
        return _inverse(self, flat(value)).reshape(np.shape(value))


class LocalPotential(NamedTuple):
    """Φ = base + rest, and dΦ / d ln r, at one radius."""

    base: float
    rest: float
    v_circ_squared: float


@helper
def potential_at(potential: RadialPotential, x: float) -> LocalPotential:
    """The potential at ln r = x."""
    piece = locate(potential.v_circ_squared.knots, x)
    return LocalPotential(
        potential.base[piece], piece_value(potential.rest, piece, x), piece_value(potential.v_circ_squared, piece, x)
    )


@helper
def rise_between(start: LocalPotential, end: LocalPotential) -> float:
    """Φ(end) - Φ(start), without cancellation."""
    return (end.base - start.base) + (end.rest - start.rest)


@kernel
def _inverse(potential: RadialPotential, values: Floats) -> Floats:
    knots = potential.v_circ_squared.knots
    result = np.empty(len(values))
    for i in range(len(values)):
        # `base` holds Φ at the start of each piece, so the last piece lies past its last entry.
        piece = locate(potential.base, values[i]) + (values[i] >= potential.base[-1])
        rest = values[i] - potential.base[piece]
        x = (knots[piece] + knots[piece + 1]) / 2
        for _ in range(_NEWTON_STEPS):
            step = (rest - piece_value(potential.rest, piece, x)) / piece_value(potential.v_circ_squared, piece, x)
            x = min(max(x + step, knots[piece]), knots[piece + 1])
        result[i] = x
    return result


def _end_growth(v_circ_squared: Piecewise, end: float, outward: int) -> float:
    """The rate at which ln v_circ² grows per e-fold, leaving the table at one end."""
    last, before = v_circ_squared([end, end - outward])
    growth = math.log(last / before) if last > 0 else -1.0
    return growth if abs(growth) > _FLAT_SLOPE else 0.0


def _running_sum(start: float, steps: Floats) -> Floats:
    """Partial sums in twice the working precision, as a row of leading parts and a row of trailing parts."""
    leading = np.cumsum(np.concatenate(([start], steps)))
    added = np.diff(leading)
    lost = (leading[:-1] - (leading[1:] - added)) + (steps - added)
    trailing = np.concatenate(([0.0], np.cumsum(lost)))
    return np.array([leading, trailing])


def tabulate_potential(circular_speed_squared: Function, reference_radius: float) -> RadialPotential:
    """The potential of a rotation curve, for thirty decades on each side of a radius."""
    knots = math.log(reference_radius) + np.arange(-REACH, REACH + STEP / 2, STEP)
    v_circ_squared = approximate(
        lambda x: circular_speed_squared(np.exp(x)),
        knots,
        relative=_RELATIVE_ERROR,
        absolute=_ABSOLUTE_ERROR,
        halvings=_HALVINGS,
    )
    rest = v_circ_squared.local_integral()
    rises = rest.end_values()

    # The rises are summed both ways from an anchor: the knot at which Φ is known.
    growth = _end_growth(v_circ_squared, knots[-1], 1)
    if growth < 0:
        anchor = len(rises)
        at_anchor = float(v_circ_squared(knots[-1])) / growth
    else:
        anchor = int(np.searchsorted(v_circ_squared.knots, math.log(reference_radius) - _KNOT_SLACK))
        at_anchor = 0.0
    inward = _running_sum(at_anchor, -rises[:anchor][::-1])
    outward = _running_sum(at_anchor, rises[anchor:])
    at_knots = np.hstack((inward[:, :0:-1], outward))
    base, trailing = at_knots[:, :-1].copy()
    rest.coefficients[:, 0] += trailing
    return RadialPotential(base, rest, v_circ_squared)
