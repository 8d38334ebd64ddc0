"""The splines of a library's DF, over ln r(E) and the four labels of an orbit."""

import math

import numpy as np

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.flattened.cell_edges import UP, CellEdges
from hpcfem.numerics.arrays import Floats

# Splines of a higher degree are narrower, and so noisier.
HIGHEST_DEGREE = 2
# The DF needs more freedom than the cells have constraints: this many times their shells, and a few elements more.
_EXCESS = 1.3
_SPARE_ELEMENTS = 3
_SPARE_AXISYMMETRIC_ELEMENTS = 2
# The rms latitude of an orbit is about this fraction of the greatest that it reaches.
_RMS_OVER_GREATEST = 0.6

_CONSTANT = spline_space([0.0, 1.0], 0)


def _even(elements: int) -> Floats:
    return np.linspace(0, 1, elements + 1)


def _crowding_to_one(elements: int) -> Floats:
    return np.sin(_even(elements) * np.pi / 2)


def label_space(edges: CellEdges, cells: TensorSpace, log_radii: Floats, degree: int) -> TensorSpace:
    """A label that the DF does not depend on has one function."""
    shells, around, up = cells.element_shape

    def splines(knots: Floats) -> SplineSpace:
        return spline_space(knots, min(degree, HIGHEST_DEGREE))

    energy = splines(np.linspace(log_radii.min(), log_radii.max(), math.ceil(_EXCESS * shells) + _SPARE_ELEMENTS))
    latitude = azimuth = total_momentum = circularity = _CONSTANT
    if edges.resolves_azimuth:
        latitude = splines(_even(up + _SPARE_ELEMENTS))
        azimuth = splines(_even(around + _SPARE_ELEMENTS))
        total_momentum = splines(_even(1))
    elif edges.target.tracer.integrals == 2:
        circularity = splines(_crowding_to_one(2 * up + _SPARE_AXISYMMETRIC_ELEMENTS))
    else:
        greatest_latitudes = 4 / np.pi * np.arctan(edges.along(UP, shells * _EXCESS))
        latitude = splines(np.append(greatest_latitudes * _RMS_OVER_GREATEST, 1))
        circularity = splines(_crowding_to_one(up + _SPARE_AXISYMMETRIC_ELEMENTS))
    return TensorSpace((energy, latitude, azimuth, total_momentum, circularity))
