"""Tables and meshes as the plain arrays that a result file holds."""

from hpcfem.elements.splines import level_at_start, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.cells import Coordinates
from hpcfem.geometry.integrated.coordinates import Polar
from hpcfem.geometry.staeckel.coordinates import Confocal
from hpcfem.numerics.piecewise import Piecewise
from hpcfem.profiles.potential import Potential
from hpcfem.profiles.staeckel import StaeckelPotential
from hpcfem.storage.tree import Tree


def piecewise_from(record: Tree) -> Piecewise:
    return Piecewise(record["knots"], record["coefficients"])


def space_record(space: TensorSpace) -> Tree:
    return {
        f"axis_{k}": {"edges": axis.edges, "degree": axis.degree, "level": not axis.pieces[0, 0].any() or None}
        for k, axis in enumerate(space.axes)
    }


def space_from(record: Tree) -> TensorSpace:
    axes = [(spline_space(axis["edges"], axis["degree"]), axis.get("level")) for _, axis in sorted(record.items())]
    return TensorSpace(tuple(level_at_start(axis) if is_level else axis for axis, is_level in axes))


def potential_record(potential: Potential) -> Tree:
    return {"base": potential.base, "rest": potential.rest._asdict(), "pull": potential.pull._asdict()}


def potential_from(record: Tree) -> Potential:
    return Potential(record["base"], piecewise_from(record["rest"]), piecewise_from(record["pull"]))


def coordinates_of(potential: object) -> Coordinates:
    """The coordinates of the cells that suit a three-dimensional potential."""
    return Confocal(potential.gap, potential.span) if isinstance(potential, StaeckelPotential) else Polar()
