"""The total potential as a table, from which differences of Φ keep their digits even deep in a core."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.density.profile import REACH, STEP
from hpcfem.numerics.arrays import Floats, Function, flat
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.piecewise import Piecewise, approximate, evaluate_with_pieces, locate, piece_value


class RadialPotential(NamedTuple):
    """Φ against x = ln r. In piece i it is base[i] + rest(x), and base[i] carries all the digits that pieces share.

    `v_circ_squared` is dΦ/dx, the square of the circular speed. Φ is zero at infinity if it is finite there, and otherwise
    near the reference radius.
    """

    base: Floats
    rest: Piecewise
    v_circ_squared: Piecewise

    def __call__(self, r: ArrayLike) -> Floats:
        """Φ(r), continued past the table as the power laws in which it ends."""
        radius = np.asarray(r, dtype=float)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            x = np.log(radius)
            base, rest = self.parts(x)
            value = base + rest
            for end, outward in ((self.v_circ_squared.knots[0], -1), (self.v_circ_squared.knots[-1], 1)):
                growth = _end_growth(self.v_circ_squared, end, outward)
                distance = outward * (x - end)
                rise = (
                    outward * self.v_circ_squared(end) * (np.expm1(growth * distance) / growth if growth else distance)
                )
                vanishing = outward > 0 and growth < 0
                value = np.where(distance > 0, value * np.exp(growth * distance) if vanishing else value + rise, value)
        return value

    @property
    def innermost(self) -> float:
        """The least ln r at which differences of Φ still keep ten digits."""
        resolved = self.rest.end_values() - self.rest(self.rest.knots[:-1]) > 1e-22 * np.abs(self.base)
        return float(max(self.v_circ_squared.knots[np.argmax(resolved)], self.v_circ_squared.knots[0] + 5))

    def parts(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """Two numbers whose sum is Φ at ln r = x."""
        rest, pieces = evaluate_with_pieces(self.rest, flat(x))
        return self.base[pieces.view(np.int64)].reshape(np.shape(x)), rest.reshape(np.shape(x))

    def rise(self, x_from: ArrayLike, x_to: ArrayLike) -> Floats:
        """Φ(x_to) - Φ(x_from)."""
        (base_from, rest_from), (base_to, rest_to) = self.parts(x_from), self.parts(x_to)
        return (base_to - base_from) + (rest_to - rest_from)

    def force(self, r: ArrayLike) -> Floats:
        """dΦ/dr."""
        return self.v_circ_squared(np.log(r)) / np.asarray(r)

    def inverse(self, value: ArrayLike) -> Floats:
        """The ln r at which Φ has this value, or the nearer end of the table."""
        return _inverse(self, flat(value)).reshape(np.shape(value))


@helper
def potential_at(potential: RadialPotential, x: float) -> tuple[float, float, float]:
    """The two parts of Φ, and dΦ/dx."""
    piece = locate(potential.v_circ_squared.knots, x)
    return potential.base[piece], piece_value(potential.rest, piece, x), piece_value(potential.v_circ_squared, piece, x)


@kernel
def _inverse(potential: RadialPotential, values: Floats) -> Floats:
    knots, result = potential.v_circ_squared.knots, np.empty(len(values))
    for i in range(len(values)):
        piece = locate(potential.base, values[i]) + (values[i] >= potential.base[-1])
        wanted, x = values[i] - potential.base[piece], (knots[piece] + knots[piece + 1]) / 2
        for _ in range(7):
            step = (wanted - piece_value(potential.rest, piece, x)) / piece_value(potential.v_circ_squared, piece, x)
            x = min(max(x + step, knots[piece]), knots[piece + 1])
        result[i] = x
    return result


def _end_growth(pull: Piecewise, end: float, outward: int) -> float:
    """The rate at which ln(dΦ/dx) grows per e-fold, leaving the table at one end."""
    last, before = pull([end, end - outward])
    growth = math.log(last / before) if last > 0 else -1.0
    return growth if abs(growth) > 1e-6 else 0.0


def _running_sum(start: float, steps: Floats) -> tuple[Floats, Floats]:
    """Partial sums in twice the working precision, as their leading and trailing parts."""
    leading = np.cumsum(np.concatenate(([start], steps)))
    added = np.diff(leading)
    lost = (leading[:-1] - (leading[1:] - added)) + (steps - added)
    return leading, np.concatenate(([0.0], np.cumsum(lost)))


def tabulate_potential(circular_speed_squared: Callable[[Floats], Floats], reference_radius: float) -> RadialPotential:
    """The potential of a rotation curve, for thirty decades on each side of a radius."""
    knots = math.log(reference_radius) + np.arange(-REACH, REACH + STEP / 2, STEP)
    in_log_radius: Function = lambda x: circular_speed_squared(np.exp(x))  # noqa: E731
    pull = approximate(in_log_radius, knots, relative=1e-12, absolute=1e-280, halvings=7)
    rest = pull.local_integral()
    steps = rest.end_values()
    growth = _end_growth(pull, knots[-1], 1)
    if growth < 0:
        zero, start = len(steps), float(pull(knots[-1])) / growth
    else:
        zero, start = int(np.searchsorted(pull.knots, math.log(reference_radius) - 1e-9)), 0.0
    inward, outward = _running_sum(start, -steps[:zero][::-1]), _running_sum(start, steps[zero:])
    base, trailing = (np.concatenate((down[:0:-1], up))[:-1] for down, up in zip(inward, outward, strict=True))
    rest.coefficients[:, 0] += trailing
    return RadialPotential(base, rest, pull)
