"""A point of an orbit, mirrored into the first octant, in the coordinates and the frame of the cells."""

from typing import NamedTuple

from hpcfem.numerics.guards import TINY_SQUARE
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lane_vectors import Vector
from hpcfem.numerics.lanes import Lanes, in_lanes, maximum, sqrt, where_positive


class Folded(NamedTuple):
    """Three coordinates, and the velocity along each.

    A mirror in x or in y reverses the sense of rotation. Flows undo that, by multiplying the velocity by `sense`.
    """

    outward: Lanes
    around: Lanes
    up: Lanes
    radial: Lanes
    azimuthal: Lanes
    polar: Lanes
    sense: Lanes


@helper
def sign(value: Lanes) -> Lanes:
    return where_positive(value, in_lanes(1.0), in_lanes(-1.0))


@helper
def in_cylinder(position: Vector, velocity: Vector) -> Folded:
    """R, the tangent of half the azimuth, and |z|."""
    x, y, z = position
    vx, vy, vz = velocity
    radius = sqrt(maximum(x * x + y * y, TINY_SQUARE))
    sense = sign(x) * sign(y)
    around = y * sign(y) / (radius + x * sign(x))
    azimuthal = sense * (x * vy - y * vx) / radius
    return Folded(radius, around, z * sign(z), (x * vx + y * vy) / radius, azimuthal, vz * sign(z), sense)


@helper
def in_sphere(point: Folded) -> Folded:
    """From `in_cylinder`: r, and the tangents of half the azimuth and half the latitude."""
    radius = point.outward
    height = point.up
    r = sqrt(radius * radius + height * height)
    radial = (radius * point.radial + height * point.polar) / r
    polar = (radius * point.polar - height * point.radial) / r
    return Folded(r, point.around, height / (r + radius), radial, point.azimuthal, polar, point.sense)
