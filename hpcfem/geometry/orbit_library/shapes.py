"""The integrals over time that tell an orbit's shape, and the labels and the family that follow from them."""

import math

import numpy as np

from hpcfem.geometry.orbit_library.folding import sign
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.guards import TINY
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lane_vectors import Vector
from hpcfem.numerics.lanes import Lanes, in_lanes

SHAPE_SUMS = 10
TIME, X_SQUARED, Y_SQUARED, Z_SQUARED, L_SQUARED, L_X, ABS_L_X, L_Z, ABS_L_Z, V_Z_SQUARED = range(SHAPE_SUMS)

FAMILIES = ("box", "short_axis_tube", "long_axis_tube")
BOX, SHORT_AXIS_TUBE, LONG_AXIS_TUBE = range(len(FAMILIES))
# An orbit is a tube if its mean angular momentum about an axis is this share of the mean of its magnitude.
_TUBE_SHARE = 0.99

# An orbit has settled if the labels of two stretches of it are within this of their mean.
SETTLED = 0.02
# It is chaotic if a twin, whose state starts off by these shares, ends this share of its size away.
NUDGE = 1e-5 * np.array([1, -1, 1, 0, 0, 0])
DIVERGED = 0.1


@helper
def shape_terms(position: Vector, velocity: Vector) -> tuple[Lanes, ...]:
    """The integrand of each sum."""
    x, y, z = position
    vx, vy, vz = velocity
    lx = y * vz - z * vy
    ly = z * vx - x * vz
    lz = x * vy - y * vx
    l_squared = lx * lx + ly * ly + lz * lz
    return in_lanes(1.0), x * x, y * y, z * z, l_squared, lx, lx * sign(lx), lz, lz * sign(lz), vz * vz


def shape_labels(shapes: Floats, l_circular: Floats) -> Floats:
    """The latitude and azimuth of the rms coordinates over π/2, and rms L and mean |L_z| over L_circular."""
    roots = np.sqrt(np.abs(shapes.T)) + math.sqrt(TINY)
    latitude = np.arctan2(roots[Z_SQUARED], np.hypot(roots[X_SQUARED], roots[Y_SQUARED]))
    azimuth = np.arctan2(roots[Y_SQUARED], roots[X_SQUARED])
    rms_l = roots[L_SQUARED] / roots[TIME]
    mean_l_z = (roots[ABS_L_Z] / roots[TIME]) ** 2
    return np.column_stack((2 / np.pi * latitude, 2 / np.pi * azimuth, rms_l / l_circular, mean_l_z / l_circular))


def family_and_sense(shapes: Floats) -> tuple[Floats, Floats]:
    """Each orbit's place in FAMILIES; and the sign of L_z for a short-axis tube, or otherwise 0."""
    circles_x = np.abs(shapes[:, L_X]) > _TUBE_SHARE * shapes[:, ABS_L_X]
    circles_z = np.abs(shapes[:, L_Z]) > _TUBE_SHARE * shapes[:, ABS_L_Z]
    family = np.select([circles_z, circles_x], [SHORT_AXIS_TUBE, LONG_AXIS_TUBE], BOX)
    return family.astype(float), np.where(circles_z, np.sign(shapes[:, L_Z]), 0.0)
