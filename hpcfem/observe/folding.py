"""The images of an orbit that a model's symmetry adds, each as a matrix that takes a star to (X, Y, v)."""

import itertools

import numpy as np

from hpcfem.density.view import View
from hpcfem.geometry.orbit_library.shapes import FAMILIES, LONG_AXIS_TUBE, SHORT_AXIS_TUBE
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.constants import GOLDEN

# An axisymmetric model's stars are each seen from this many azimuths. It is odd, so that no two are mirror images.
_AZIMUTHS = 7
# The other four sign changes are the opposites of these. They give (-X, -Y, -v), which the cube folds together.
_MIRRORS = np.array([(1, *signs) for signs in itertools.product((1, -1), repeat=2)], dtype=float)


def _turned(view: View, stars: int) -> Floats:
    """The azimuths move on by the golden ratio from star to star."""
    turns = (np.arange(_AZIMUTHS) + GOLDEN * np.arange(stars)[:, None]) / _AZIMUTHS
    return np.array([[view._replace(phi=2 * np.pi * turn).axes for turn in row] for row in turns])


def _mirrored(view: View, family: int) -> Floats:
    """A mirror s takes x to s·x and v to ε s·v, where ε keeps a tube's sense of rotation."""
    s_x, s_y, s_z = _MIRRORS.T
    epsilon = {SHORT_AXIS_TUBE: s_x * s_y, LONG_AXIS_TUBE: s_y * s_z}.get(family, 1.0)
    matrices = view.axes * _MIRRORS[:, None, :]
    matrices[:, 2] *= np.reshape(epsilon, (-1, 1))
    return matrices


def image_matrices(view: View, is_axisymmetric: bool, stars: int) -> Floats:
    """With the axes (family, star, image, X Y or v, component). The first two rows act on x, and the third on v."""
    if is_axisymmetric:
        return np.array([_turned(view, stars)] * len(FAMILIES))
    return np.array([[_mirrored(view, family)] * stars for family in range(len(FAMILIES))])
