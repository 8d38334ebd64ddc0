"""The user's own measurements, as rows whose residuals are in units of their errors."""

import numpy as np
from scipy import sparse

from hpcfem.constraints.context import Context
from hpcfem.constraints.rows import Role, Rows
from hpcfem.errors import InputError, suggest
from hpcfem.numerics.arrays import Floats
from hpcfem.request.observable import Observable


def _integral_of(observable: Observable, context: Context) -> Floats:
    """The row that gives ∫ kernel × moment d³x in the model's units, with the kernel projected on the mesh."""
    space = context.space
    scales = context.target.scales
    if observable.moment not in space.measurable:
        raise InputError(
            f"this model has no moment '{observable.moment}'. {suggest(str(observable.moment), space.measurable)}"
        )
    kernel = space.sampled(observable.kernel_at, scales.length)
    spline = space.project(space.integrate(kernel)[:, None])[:, 0]
    unit = scales.mass if observable.moment == "density" else scales.mass * scales.speed**2
    return unit * spline @ space.select(observable.moment)


def observable_rows(context: Context) -> list[Rows]:
    """A row in units of its error, with a softness of 1, is a term of χ²/2."""
    observables = context.target.motions.observables
    if not observables:
        return []
    ones = np.ones(len(observables))
    return [
        Rows(
            name="observables",
            radii=ones,
            operator=sparse.csr_array(np.array([_integral_of(each, context) / each.error for each in observables])),
            target=np.array([each.value / each.error for each in observables]),
            allowed=0 * ones,
            softness=ones,
            counted=np.zeros(len(ones), bool),
            role=Role.MEASURED,
        )
    ]
