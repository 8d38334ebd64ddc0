"""The angle and the pattern speed of other packages' bars.

They are read from the term of Φ in cos 2φ, and not from parameters, so any class or wrapper of any package will do.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.external.part import TimedFunction, turned
from hpcfem.potential.external.probes import RADII, crossing_time, is_steady, stays_steady

# Rings lie this far above the plane, as a share of their radius, since some potentials are singular in it.
_RING_HEIGHT = 0.02
# The azimuths in a turn that find the ring where the term is strongest, and those that then find its angle.
_FEW_AZIMUTHS = 8
_AZIMUTHS = 96
# High harmonics pass for m = 2 unless the azimuths are symmetric about the bar, so they are centred on it anew.
_CENTRINGS = 4
# A weaker term, over the greatest depth of Φ, is rounding.
_LEAST_TERM = 1e-7
# The angle is followed to these times, in crossing times. Each foretells the next to far less than a turn.
_TIMES = np.geomspace(1e-7, 1e5, 7)
# Angles closer than this, in radians, are the same, and so are speeds this close, relatively.
_SAME_ANGLE = 1e-8
_SAME_SPEED = 1e-6
# The digits of a speed that its measurement leaves sound.
_SPEED_DIGITS = 12
# A term whose angle changes with radius by more than this, in radians, is a spiral.
_LEAST_TWIST = 1e-3


def _is_square(angle: float, limit: float) -> bool:
    """Whether it is a whole number of right angles."""
    return abs(math.remainder(angle, np.pi / 2)) < limit


@dataclass(frozen=True)
class Pattern:
    """The term in cos 2φ of a potential, in the model's units. `size` is that of the tracers.

    The potential may be given in axes that turn at `frame_speed`.
    """

    name: str
    potential: TimedFunction
    size: float
    frame_speed: float = 0.0

    def _rings(self, radii: Floats, count: int, angle: float, time: float) -> tuple[Floats, Floats]:
        """Φ with the axes (ring, azimuth), and each ring's term. Its phase is twice the angle of Φ's trough."""
        azimuths = 2 * np.pi * np.arange(count) / count
        ring = np.column_stack((np.cos(angle + azimuths), np.sin(angle + azimuths), np.full(count, _RING_HEIGHT)))
        values = np.nan_to_num(self.potential(radii[:, None, None] * ring, time), posinf=0, neginf=0)
        return values, -2 * values @ np.exp(2j * azimuths) / count

    @functools.cached_property
    def _radii(self) -> Floats:
        """Those at which it has the term, from the strongest down."""
        radii = self.size * RADII
        values, terms = self._rings(radii, _FEW_AZIMUTHS, 0.0, 0.0)
        order = np.argsort(-np.abs(terms))
        return radii[order][np.abs(terms[order]) > _LEAST_TERM * np.abs(values).max()]

    @property
    def exists(self) -> bool:
        return len(self._radii) > 0

    def _angle_at(self, radius: float, time: float, near: float) -> float:
        for _ in range(_CENTRINGS):
            _, (term,) = self._rings(np.array([radius]), _AZIMUTHS, near, time)
            near += float(np.angle(term)) / 2
        return near

    @functools.cached_property
    def angle(self) -> float:
        """That of the long axis at t = 0, anticlockwise from x, within a right angle."""
        angle = math.remainder(self._angle_at(self._radii[0], 0.0, 0.0), np.pi) if self.exists else 0.0
        return angle if abs(angle) > _SAME_ANGLE else 0.0

    @property
    def is_aligned(self) -> bool:
        """Whether its long axis lies along x or along y."""
        return _is_square(self.angle, _SAME_ANGLE)

    @property
    def is_spiral(self) -> bool:
        # Weak terms have too few digits.
        twists = (self._angle_at(radius, 0.0, self.angle) - self.angle for radius in self._radii[:3])
        return not all(_is_square(twist, _LEAST_TWIST) for twist in twists)

    @functools.cached_property
    def _is_static(self) -> bool:
        return is_steady(self.potential, self.size)

    @functools.cached_property
    def _own_speed(self) -> float:
        if self._is_static or not self.exists:
            return 0.0
        speed = 0.0
        for time in crossing_time(self.potential, self.size) * _TIMES:
            turn = self._angle_at(self._radii[0], time, self.angle + speed * time) - self.angle
            speed = turn / time
        return speed if abs(turn) > _SAME_ANGLE else 0.0

    @property
    def speed(self) -> float:
        return float(f"{self.frame_speed + self._own_speed:.{_SPEED_DIGITS}g}")

    def is_rigid(self, common_speed: float) -> bool:
        """Whether it keeps its shape, at its own speed or, if it shows none, the others'. A bar may have grown."""
        if not (self.exists or common_speed):
            return self._is_static
        speed = self._own_speed if self.exists else common_speed - self.frame_speed
        return stays_steady(lambda points, time: self.potential(turned(points, speed * time), time), self.size)


def _refuse_spirals(patterns: Sequence[Pattern]) -> None:
    for pattern in patterns:
        if pattern.is_spiral:
            raise InputError(
                f"{pattern.name} has spiral arms, but a model is symmetric about each coordinate plane. Leave them out."
            )


def common_speed(patterns: Sequence[Pattern]) -> float:
    """The speed at which all the parts turn as one rigid figure."""
    moving = [pattern for pattern in patterns if pattern.speed and pattern.exists]
    speed = moving[0].speed if moving else 0.0
    for pattern in patterns:
        if not pattern.is_rigid(speed):
            _refuse_spirals([pattern])
            raise InputError(
                f"{pattern.name} changes with time, other than as a bar that turns steadily, so it has no equilibrium. "
                "Let a bar be fully grown by t = 0, as with galpy's tform and tsteady, and leave out any spiral arms."
            )
        if moving and pattern.exists and not math.isclose(pattern.speed, speed, rel_tol=_SAME_SPEED):
            _refuse_spirals([moving[0], pattern])
            raise InputError(
                f"{moving[0].name} turns at {speed:.7g}, and {pattern.name} at {pattern.speed:.7g}, but an equilibrium "
                "has one pattern speed. Give them the same one, or make one of them symmetric about z."
            )
    return speed


def refuse_misalignment(patterns: Sequence[Pattern]) -> None:
    """Name the cause of an asymmetry, if it is a spiral or two bars at an angle."""
    barred = [pattern for pattern in patterns if pattern.exists]
    _refuse_spirals(barred)
    for pattern in barred[1:]:
        if not _is_square(pattern.angle - barred[0].angle, _SAME_ANGLE):
            raise InputError(
                f"the long axis of {barred[0].name} lies at {math.degrees(barred[0].angle):.7g}°, and that of "
                f"{pattern.name} at {math.degrees(pattern.angle):.7g}°. Give them the same angle."
            )
