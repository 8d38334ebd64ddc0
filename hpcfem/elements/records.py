"""Tables and meshes as the plain arrays that a result file holds."""

from hpcfem.elements.splines import level_at_start, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cells import Coordinates
from hpcfem.geometry.flattened.confocal import Confocal
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.numerics.piecewise import Piecewise
from hpcfem.potential.radial import RadialPotential
from hpcfem.potential.staeckel import StaeckelPotential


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


def potential_record(potential: RadialPotential) -> Tree:
    return {"base": potential.base, "rest": potential.rest._asdict(), "pull": potential.v_circ_squared._asdict()}


def potential_from(record: Tree) -> RadialPotential:
    return RadialPotential(record["base"], piecewise_from(record["rest"]), piecewise_from(record["pull"]))


def coordinates_of(potential: object) -> Coordinates:
    """The coordinates of the cells that suit a three-dimensional potential."""
    return Confocal(potential.gap, potential.span) if isinstance(potential, StaeckelPotential) else Polar()
