"""The user's C and W, as one value for each DF coefficient or as a matrix."""

import numbers
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import StrictInt
from scipy import sparse

from hpcfem.density.functions import vectorised
from hpcfem.errors import InputError, located
from hpcfem.files.text_table import read_table
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.formula import formula
from hpcfem.request import settings
from hpcfem.solvers.programs import Objective


class _File(settings.Section):
    file: Path
    column: StrictInt | str = 3


def _values(value: Any, name: str, a: Floats, e: Floats) -> Floats:
    if isinstance(value, str):
        with located(name):
            value = formula(value, ("a", "e"))
    if isinstance(value, dict):
        source = settings.validated(_File, value, name)
        value = read_table(source.file).numbers(source.column)
    elif callable(value):
        value = vectorised(value, name)(a, e)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        value = np.full(a.shape, float(value))
    try:
        values = np.array(value, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape not in (a.shape, (a.size,)):
        raise InputError(
            f'{name} must be a number, a formula such as "1 - e^2", or {a.shape[0]} × {a.shape[1]} values, '
            "one for each DF coefficient with e running fastest."
        )
    values = values.ravel()
    wrong = ~np.isfinite(values) | ((values < 0) & name.endswith("quadratic"))
    if wrong.any():
        place = int(np.argmax(wrong))
        raise InputError(
            f"{name} is {values[place]:g} at a = {a.flat[place]:.4g}, e = {e.flat[place]:.4g}. "
            f"Make it finite{' and not negative' if name.endswith('quadratic') else ''} everywhere."
        )
    return values


def _matrix(value: Any, size: int) -> sparse.csr_array:
    from scipy.sparse.linalg import splu

    matrix = sparse.csr_array(value, dtype=float)
    if matrix.shape != (size, size) or not np.isfinite(matrix.data).all():
        raise InputError(
            f"objective.quadratic must be a finite {size} × {size} matrix, but its shape is {matrix.shape}."
        )
    matrix = (matrix + matrix.T) / 2
    shifted = sparse.csc_array(matrix + sparse.eye_array(size) * (1e-10 * abs(matrix).max() + 1e-300))
    # Without pivoting, the pivots of a symmetric matrix have the signs of its eigenvalues.
    if (splu(shifted, diag_pivot_thresh=0, options={"SymmetricMode": True}).U.diagonal() <= 0).any():
        raise InputError("objective.quadratic has a negative eigenvalue. Make it positive semi-definite.")
    return sparse.csr_array(matrix)


def build_objective(section: settings.Objective | None, axes: Floats, eccentricities: Floats) -> Objective:
    """With neither C nor W given, C = 1."""
    linear, quadratic = (None, None) if section is None else (section.linear, section.quadratic)
    a, e = np.meshgrid(axes, eccentricities, indexing="ij")
    costs = _values(float(quadratic is None) if linear is None else linear, "objective.linear", a, e)
    if sparse.issparse(quadratic) or getattr(quadratic, "shape", None) == (a.size, a.size):
        return Objective(costs, _matrix(quadratic, a.size))
    return Objective(costs, None if quadratic is None else _values(quadratic, "objective.quadratic", a, e))
