"""The symmetries of a density or a potential. Each is also symmetric about the three coordinate planes."""

import enum
from collections.abc import Iterable

import numpy as np

from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function

# A function's symmetry is read from its values along this direction, which lies on no plane of symmetry.
_PROBE_DIRECTION = np.array([0.8, 0.5, 0.33])
# The radii along it, in units of the function's size.
_PROBE_RADII = np.geomspace(0.1, 10, 5)
# Values closer than this, relatively, differ only by rounding.
_SAME_VALUE = 1e-9


class Symmetry(enum.StrEnum):
    SPHERICAL = "spherical"
    OBLATE = "oblate"
    PROLATE = "prolate"
    TRIAXIAL = "triaxial"
    DISC = "disc"

    @property
    def about_z(self) -> bool:
        """Whether a turn about the short axis changes nothing, so that a potential conserves L_z."""
        return self in (Symmetry.SPHERICAL, Symmetry.OBLATE, Symmetry.DISC)

    @property
    def about_x(self) -> bool:
        """Whether a turn about the long axis changes nothing."""
        return self in (Symmetry.SPHERICAL, Symmetry.PROLATE)

    @property
    def is_round(self) -> bool:
        return self is Symmetry.SPHERICAL

    @property
    def is_thin(self) -> bool:
        """Whether all the mass lies in the plane z = 0."""
        return self is Symmetry.DISC

    def includes(self, other: "Symmetry") -> bool:
        """Whether every turn that leaves `other` unchanged leaves this unchanged too."""
        return self.about_z >= other.about_z and self.about_x >= other.about_x


def joint_symmetry(symmetries: Iterable[Symmetry]) -> Symmetry:
    """That of the potential of several sources."""
    listed = list(symmetries)
    about_z = all(each.about_z for each in listed)
    about_x = all(each.about_x for each in listed)
    if about_z:
        return Symmetry.SPHERICAL if about_x else Symmetry.OBLATE
    return Symmetry.PROLATE if about_x else Symmetry.TRIAXIAL


def symmetry_of(middle: float, short: float) -> Symmetry:
    """That of an ellipsoid, from b/a and c/a."""
    if short == 0:
        return Symmetry.DISC
    if short == 1:
        return Symmetry.SPHERICAL
    if middle == 1:
        return Symmetry.OBLATE
    return Symmetry.PROLATE if middle == short else Symmetry.TRIAXIAL


def symmetry_of_function(function: Function, size: float) -> Symmetry:
    """Oblate or triaxial, from the values of a function of points near r = size."""
    points = size * _PROBE_RADII[:, None] * _PROBE_DIRECTION

    def is_same_at(others: Floats) -> bool:
        return bool(np.allclose(function(points), function(others), rtol=_SAME_VALUE, atol=0))

    mirrors = 1 - 2 * np.eye(3)
    if not all(is_same_at(points * signs) for signs in mirrors):
        raise InputError("a function of x, y and z must be symmetric about each coordinate plane. Centre and align it.")
    x, y, z = points.T
    turned_to_x = np.column_stack((np.hypot(x, y), np.zeros_like(y), z))
    return Symmetry.OBLATE if is_same_at(turned_to_x) else Symmetry.TRIAXIAL
