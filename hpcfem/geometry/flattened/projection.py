"""A DF's moments as splines on the cells: its integrals against the test functions, and nothing finer."""

from dataclasses import dataclass

import numpy as np

from hpcfem.elements.records import space_from, space_record
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cells import Cells, Coordinates, moment_axes
from hpcfem.geometry.moments import Moments
from hpcfem.numerics.arrays import Floats


def unfolded(points: Floats, frames: Floats, spin_axis: int, values: dict[str, Floats]) -> Moments:
    """Cartesian moments at any points, from the named moments at their mirror images in the first octant."""
    signs = np.where(points < 0, -1.0, 1.0)
    frames = frames * signs[:, None]
    # A mirror that holds an axis reverses the sense of rotation about it.
    senses = signs.prod(axis=1, keepdims=True) * signs
    flow = np.zeros((len(points), 3))
    stress = np.zeros((len(points), 3, 3))
    for name, value in values.items():
        match moment_axes(name):
            case (i,):
                sense = senses[:, 0 if name.endswith("about_x") else spin_axis]
                flow += frames[:, i] * (value * sense)[:, None]
            case (i, j):
                part = value[:, None, None] * frames[:, i, :, None] * frames[:, j, None]
                stress += part if i == j else part + part.transpose(0, 2, 1)
    return Moments(values["density"], flow, stress)


@dataclass(frozen=True)
class Projection:
    """NaN outside the mesh; but 0 outside a disc's or a bar's, which holds its mass and lies amid other tracers."""

    coordinates: Coordinates
    space: TensorSpace
    coefficients: dict[str, Floats]
    envelope: Floats | None

    @classmethod
    def of(cls, cells: Cells, even: Floats, odd: Floats, *, by_angle: bool = False) -> "Projection":
        """From the matrix's columns summed with the DF's even part, and with its odd part."""
        cells = cells.enveloped(cells.select("density") @ even, by_angle=by_angle)
        even_splines = cells.project(even.reshape(cells.space.size, -1))  # (test function, moment)
        odd_splines = cells.project(odd.reshape(cells.space.size, -1))
        coefficients = {}
        for k, name in enumerate(cells.moments):
            order = len(moment_axes(name))
            if order == 1:
                flows = cells.trials @ odd_splines[:, k] / cells.quadrature.flow_arms
                coefficients[name] = cells.project(cells.integrate(flows)[:, None])[:, 0]
            elif order == 2 or name == "density":
                coefficients[name] = even_splines[:, k].copy()
        return cls(cells.coordinates, cells.space, coefficients, cells.envelope)

    def record(self) -> Tree:
        return {"mesh": space_record(self.space), "moments": self.coefficients, "envelope": self.envelope}

    @classmethod
    def from_record(cls, record: Tree, coordinates: Coordinates) -> "Projection":
        return cls(coordinates, space_from(record["mesh"]), record["moments"], record.get("envelope"))

    def moments(self, points: Floats) -> Moments:
        places, frames = self.coordinates.locate(np.abs(points))
        outward, _, up = self.space.axes
        is_inside = places[0] <= outward.edges[-1]
        if self.coordinates.is_cylindrical:
            is_inside &= places[2] <= up.edges[-1]
        factor = np.where(is_inside, 1.0, 0.0 if self.coordinates.holds_every_star else np.nan)
        if self.envelope is not None:
            factor *= np.exp(
                self.space.evaluate(np.repeat(self.envelope, self.space.size // len(self.envelope)), places)
            )
        values = {name: factor * self.space.evaluate(each, places) for name, each in self.coefficients.items()}
        return unfolded(points, frames, self.coordinates.spin_axis, values)
