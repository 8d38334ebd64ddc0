"""The mean of a barred potential over azimuth, which is what a spheroid responds to."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hpcfem.density.forms import LOGARITHMIC, ClosedForm
from hpcfem.density.source import Source
from hpcfem.density.symmetry import Symmetry
from hpcfem.numerics.lanes import WIDTH
from hpcfem.numerics.threads import blas_threads
from hpcfem.potential.base import Potential
from hpcfem.potential.field import ForceField
from hpcfem.potential.poisson import mesh_of
from hpcfem.potential.tabulated import FlattenedPotential


@dataclass(frozen=True)
class AzimuthalMean(Source):
    """Stands for all that attracts, in a problem whose potential is such a mean."""

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.OBLATE


def _without_harmonics(field: ForceField) -> ForceField:
    """With only the terms of m = 0 in its expansion and its grid."""
    terms = (field.recurrence.shape[1] + 1) // 2
    pieces = np.pad(field.pieces[:, :, :terms], ((0, 0), (0, 0), (0, -terms % WIDTH)))
    grid = field.grid and field.grid._replace(coefficients=field.grid.coefficients[:1])
    return ForceField(field.closed_forms, pieces, field.recurrence[:1], grid)


def _with_oblate_forms(field: ForceField) -> ForceField:
    """A triaxial logarithmic term becomes an oblate one, and the grid takes the mean of their difference."""
    forms = [ClosedForm(*row) for row in field.closed_forms]
    oblate_forms = [form._replace(b=1.0) if form.kind == LOGARITHMIC else form for form in forms]
    if oblate_forms == forms:
        return field
    oblate = ForceField.make(oblate_forms, None)
    mesh = dataclasses.replace(mesh_of(field), is_axisymmetric=False)
    with blas_threads(1):  # So that every rank finds the same forces.
        difference = next(mesh.sampled(ForceField.make(forms, None).__call__, oblate))
        return mesh.added_to(field._replace(closed_forms=oblate.closed_forms), difference)


def azimuthal_mean(potential: Potential) -> Potential:
    """It has no figure to turn."""
    tables = potential.tables
    assert tables.field is not None
    field = _with_oblate_forms(_without_harmonics(tables.field))
    return FlattenedPotential(Symmetry.OBLATE, dataclasses.replace(tables, field=field, pattern_speed=0.0))
