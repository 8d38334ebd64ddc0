"""Orbits in a figure that turns about z. A state holds x in the figure's axes, and the inertial v in those axes:

    dx/dt = v - Ω × x        dv/dt = -∇Φ - Ω × v

The terms in Ω are integrated exactly. Each step is taken in the axes that the figure has at its start, and its result
is turned back. So a halo's orbit, which the bar passes many times a period and hardly disturbs, takes long steps.
"""

import math
from typing import NamedTuple

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lane_vectors import Vector
from hpcfem.numerics.lanes import Lanes, floor, in_lanes
from hpcfem.potential.field import ForceField, acceleration

# These terms of the series of cos and sin are exact to rounding within a quarter turn of zero.
_SERIES_TERMS = 10


class Turning(NamedTuple):
    """An orbit has escaped once it leaves the ellipsoid whose semi-axes are `reach`."""

    pattern_speed: float
    reach: Floats


class Angle(NamedTuple):
    cosine: Lanes
    sine: Lanes


@helper
def angle_after(turning: Turning, time: Lanes) -> Angle:
    """That through which the figure turns in a time."""
    turns = time * (turning.pattern_speed / (2 * math.pi))
    half = math.pi * (turns - floor(turns + 0.5))
    square = half * half
    cosine = sine = in_lanes(1.0)
    for k in range(2 * _SERIES_TERMS, 0, -2):
        cosine = 1.0 - cosine * square * (1 / (k * (k - 1)))
        sine = 1.0 - sine * square * (1 / (k * (k + 1)))
    sine = sine * half
    return Angle(cosine * cosine - sine * sine, 2.0 * cosine * sine)


@helper
def to_figure(angle: Angle, vector: Vector) -> Vector:
    """The vector's components along axes that have turned through the angle."""
    x, y, z = vector
    return Vector(angle.cosine * x + angle.sine * y, angle.cosine * y - angle.sine * x, z)


@helper
def acceleration_after(field: ForceField, turning: Turning | None, time: Lanes, x: Vector, work: Floats) -> Vector:
    """-∇Φ at a time into a step, in the axes of its start. For a figure at rest, Numba compiles only the first line."""
    if turning is None:
        return acceleration(field, x, work)[0]
    angle = angle_after(turning, time)
    in_figure, _ = acceleration(field, to_figure(angle, x), work)
    return to_figure(Angle(angle.cosine, 0.0 - angle.sine), in_figure)


@helper
def reach_squared(turning: Turning, position: Vector) -> Lanes:
    """It passes 1 where an orbit escapes."""
    x = position.x * (1 / turning.reach[0])
    y = position.y * (1 / turning.reach[1])
    z = position.z * (1 / turning.reach[2])
    return x * x + y * y + z * z
