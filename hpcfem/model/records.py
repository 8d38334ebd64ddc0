"""Tables and meshes as the plain arrays that a result file holds."""

from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.numerics.piecewise import Piecewise
from hpcfem.profiles.potential import Potential
from hpcfem.storage.tree import Tree


def piecewise_from(record: Tree) -> Piecewise:
    return Piecewise(record["knots"], record["coefficients"])


def space_record(space: TensorSpace) -> Tree:
    return {f"axis_{k}": {"edges": axis.edges, "degree": axis.degree} for k, axis in enumerate(space.axes)}


def space_from(record: Tree) -> TensorSpace:
    return TensorSpace(tuple(spline_space(record[key]["edges"], record[key]["degree"]) for key in sorted(record)))


def potential_record(potential: Potential) -> Tree:
    return {"base": potential.base, "rest": potential.rest._asdict(), "pull": potential.pull._asdict()}


def potential_from(record: Tree) -> Potential:
    return Potential(record["base"], piecewise_from(record["rest"]), piecewise_from(record["pull"]))
