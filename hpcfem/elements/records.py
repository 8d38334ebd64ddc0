"""Piecewise polynomials and spline spaces as the plain arrays that a result file holds."""

from hpcfem.elements.splines import SplineSpace, level_at_start, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.numerics.piecewise import Piecewise


def piecewise_from(record: Tree) -> Piecewise:
    return Piecewise(record["knots"], record["coefficients"])


def _axis_record(axis: SplineSpace) -> Tree:
    is_level = not axis.pieces[0, 0].any()
    return {"edges": axis.edges, "degree": axis.degree, "level": is_level or None}


def _axis_from(record: Tree) -> SplineSpace:
    axis = spline_space(record["edges"], record["degree"])
    return level_at_start(axis) if record.get("level") else axis


def space_record(space: TensorSpace) -> Tree:
    return {f"axis_{k}": _axis_record(axis) for k, axis in enumerate(space.axes)}


def space_from(record: Tree) -> TensorSpace:
    return TensorSpace(tuple(_axis_from(record[name]) for name in sorted(record)))
