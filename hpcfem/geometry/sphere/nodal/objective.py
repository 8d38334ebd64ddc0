"""The user's C and W, as one value for each DF coefficient or as a matrix."""

import numbers

import numpy as np
from scipy import sparse

from hpcfem.density.functions import vectorised
from hpcfem.errors import InputError, located
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.formula import formula
from hpcfem.request.file_inputs import objective_file
from hpcfem.request.settings import ObjectiveSection
from hpcfem.solvers.programs import Objective

# An eigenvalue of W counts as negative only below this fraction of its largest entry.
_ROUNDING = 1e-10


def _evaluated(value: object, name: str, a: Floats, e: Floats) -> Floats:
    """An array of any shape; an empty one if the value is of no known kind."""
    if isinstance(value, str):
        with located(name):
            return formula(value, ("a", "e"))(a, e)
    if isinstance(value, dict):
        return objective_file(value, name).values[0]
    if callable(value):
        return vectorised(value, name)(a, e)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return np.full(a.shape, float(value))
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        return np.zeros(0)


def _values(value: object, name: str, a: Floats, e: Floats, *, may_be_negative: bool) -> Floats:
    values = _evaluated(value, name, a, e)
    if values.shape not in (a.shape, (a.size,)):
        raise InputError(
            f'{name} must be a number, a formula such as "1 - e^2", or {a.shape[0]} × {a.shape[1]} values, '
            "one for each DF coefficient with e running fastest."
        )
    values = values.ravel()
    wrong = ~np.isfinite(values) if may_be_negative else ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        place = int(np.argmax(wrong))
        raise InputError(
            f"{name} is {values[place]:g} at a = {a.flat[place]:.4g}, e = {e.flat[place]:.4g}. "
            f"Make it {'finite' if may_be_negative else 'finite and not negative'} everywhere."
        )
    return values


def _matrix(value: object, size: int) -> sparse.csr_array:
    from scipy.sparse.linalg import splu

    matrix = sparse.csr_array(value, dtype=float)
    if matrix.shape != (size, size) or not np.isfinite(matrix.data).all():
        raise InputError(
            f"objective.quadratic must be a finite {size} × {size} matrix, but its shape is {matrix.shape}."
        )
    matrix = (matrix + matrix.T) / 2
    shifted = sparse.csc_array(matrix + sparse.eye_array(size) * (_ROUNDING * abs(matrix).max() + 1e-300))
    # Without pivoting, the pivots of a symmetric matrix have the signs of its eigenvalues.
    if (splu(shifted, diag_pivot_thresh=0, options={"SymmetricMode": True}).U.diagonal() <= 0).any():
        raise InputError("objective.quadratic has a negative eigenvalue. Make it positive semi-definite.")
    return sparse.csr_array(matrix)


def build_costs(section: ObjectiveSection | None, axes: Floats, eccentricities: Floats) -> Objective:
    """With neither C nor W given, C = 1."""
    section = section or ObjectiveSection()
    quadratic = section.quadratic
    default_linear = 1.0 if quadratic is None else 0.0
    a, e = np.meshgrid(axes, eccentricities, indexing="ij")
    linear = default_linear if section.linear is None else section.linear
    costs = _values(linear, "objective.linear", a, e, may_be_negative=True)
    if quadratic is None:
        return Objective(costs)
    if sparse.issparse(quadratic) or getattr(quadratic, "shape", None) == (a.size, a.size):
        return Objective(costs, _matrix(quadratic, a.size))
    return Objective(costs, _values(quadratic, "objective.quadratic", a, e, may_be_negative=False))
