"""A copy of a potential that knows its own forces, on our own splines, and checked against those forces.

The original may take a millisecond a point, and fail far from its centre. So it is read once, at few points.
Lengths are in units of the tracers' size.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from hpcfem.density.body import unit_vectors
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.threads import blas_threads
from hpcfem.potential.checked import error_against, lean_mesh, with_harmonics
from hpcfem.potential.field import ForceField
from hpcfem.potential.force_curve import curve_of_forces
from hpcfem.potential.multipole import expand_potential
from hpcfem.potential.poisson import CylindricalMesh
from hpcfem.potential.radial import tabulate_potential

# The cells of each grid that is tried.
_CELLS = (80, 120, 180)
# No finer grid mends a larger error than this, and no model could be built on it.
_HOPELESS_ERROR = 0.5
# Along this direction the quadrupoles vanish, so the force there is near the mean over the sphere.
_MEAN_DIRECTION = unit_vectors(np.array([np.pi / 4]), np.arcsin([3**-0.5]))
# Φ must be finite out to this radius.
_LEAST_REACH = 50.0


class Copy(NamedTuple):
    """`error` is the largest relative error of a component of the force, at the places where it was checked."""

    field: ForceField
    error: float


def _monopole(v_circ_squared: Function) -> ForceField:
    """Its Φ is zero at infinity, if it is finite there."""
    table = tabulate_potential(v_circ_squared, 1.0)
    expansion = expand_potential(lambda points: table(np.linalg.norm(points, axis=-1)), is_axisymmetric=True)
    return ForceField.make([], expansion.truncated((0, 0)))


def round_copy(v_circ_squared: Function, gradient: Function, places: Floats) -> Copy:
    field = _monopole(v_circ_squared)
    return Copy(field, error_against(field, gradient(places), places))


def _continued(potential: Function, monopole: ForceField, reach: float) -> Function:
    """Φ, with the monopole's zero. Past `reach`, or where it fails, it keeps its excess over the monopole."""
    offset = (potential(_MEAN_DIRECTION) - monopole(_MEAN_DIRECTION))[0]

    def within(points: Floats, limit: float) -> Floats:
        nearer = points * np.minimum(1, limit / np.linalg.norm(points, axis=-1, keepdims=True))
        values = potential(nearer) - offset + (monopole(points) - monopole(nearer))
        failure = np.linalg.norm(nearer[~np.isfinite(values)], axis=-1).min(initial=math.inf)
        if failure < _LEAST_REACH:
            raise InputError(f"the potential is not finite at {failure:.3g} times the tracers' size. Correct it there.")
        return values if math.isinf(failure) else within(points, failure / 2)

    return lambda points: within(points, reach)


def flattened_copy(
    potential: Function, gradient: Function, is_axisymmetric: bool, places: Floats, allowed: float, *, is_lean: bool
) -> Copy:
    """The grid is refined until the error is `allowed`. A monopole carries the cusp and the far field."""
    curve = curve_of_forces(gradient, _MEAN_DIRECTION[0], 1.0, is_rough=True)
    known = gradient(places)
    if curve is None or not np.isfinite(known).all():
        raise InputError("the potential's forces are noisy or not finite near the tracers. Check it and their units.")
    monopole = _monopole(curve)
    _, reach = curve.extent
    continued = _continued(potential, monopole, reach)

    def on_grid(mesh: CylindricalMesh) -> tuple[ForceField, float]:
        return with_harmonics(monopole, mesh, mesh.sampled(continued, monopole), places, allowed)

    with blas_threads(1):  # So that every rank finds the same forces.
        first = CylindricalMesh(_CELLS[0], is_axisymmetric)
        if is_lean and not is_axisymmetric:
            first = lean_mesh(on_grid, places, allowed)
        for cells in _CELLS:
            field, _ = on_grid(dataclasses.replace(first, cells=cells))
            error = error_against(field, known, places)
            if error > _HOPELESS_ERROR:
                raise InputError(
                    f"the slope of the potential differs from its own forces by {error:.2g} times their size. It is "
                    "singular or inaccurate among the tracers: make it smoother, or give its density as a profile."
                )
            if error <= allowed:
                break
    return Copy(field, error)
