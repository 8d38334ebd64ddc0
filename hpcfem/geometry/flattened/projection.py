"""A DF's moments as splines on the cells: its integrals against the test functions, and nothing finer."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.elements.records import space_from, space_record
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cells import Cells, Coordinates, moment_axes
from hpcfem.numerics.arrays import Floats


class Moments(NamedTuple):
    """ρ, ρ⟨v_i⟩ and ρ⟨v_i v_j⟩, in Cartesian components."""

    density: Floats
    flow: Floats
    stress: Floats


def unfolded(points: Floats, frames: Floats, spin_axis: int, values: dict[str, Floats]) -> Moments:
    """Cartesian moments at any points, from the named moments at their mirror images in the first octant."""
    signs = np.where(points < 0, -1.0, 1.0)
    frames, flow, stress = frames * signs[:, None], np.zeros((len(points), 3)), np.zeros((len(points), 3, 3))
    for name, value in values.items():
        axes = moment_axes(name)
        if len(axes) == 1:
            flow += frames[:, axes[0]] * (value * signs.prod(axis=1) * signs[:, spin_axis])[:, None]
        elif len(axes) == 2:
            part = value[:, None, None] * frames[:, axes[0], :, None] * frames[:, axes[1], None]
            stress += part if axes[0] == axes[1] else part + part.transpose(0, 2, 1)
    return Moments(values["density"], flow, stress)


@dataclass(frozen=True)
class Projection:
    """NaN outside the mesh."""

    coordinates: Coordinates
    space: TensorSpace
    coefficients: dict[str, Floats]
    envelope: Floats | None

    @classmethod
    def of(cls, cells: Cells, even: Floats, odd: Floats) -> "Projection":
        """From the matrix's columns summed with the DF's even part, and with its odd part."""
        cells = cells.enveloped(cells.select("density") @ even)
        even, odd = (cells.project(columns.reshape(cells.space.size, -1)).T for columns in (even, odd))
        coefficients = dict(zip(cells.moments, even, strict=True))
        coefficients = {name: each for name, each in coefficients.items() if name == "density" or moment_axes(name)}
        for name, momenta in zip(cells.moments, odd, strict=True):
            if name.startswith("flow"):
                speeds = cells.integrate(cells.trials @ momenta / cells.quadrature.flow_arms)
                coefficients[name] = cells.project(speeds[:, None])[:, 0]
        return cls(cells.coordinates, cells.space, coefficients, cells.envelope)

    def record(self) -> Tree:
        return {"mesh": space_record(self.space), "moments": self.coefficients, "envelope": self.envelope}

    @classmethod
    def from_record(cls, record: Tree, coordinates: Coordinates) -> "Projection":
        return cls(coordinates, space_from(record["mesh"]), record["moments"], record.get("envelope"))

    def moments(self, points: Floats) -> Moments:
        places, frames = self.coordinates.locate(np.abs(points))
        inside = np.where(places[0] <= self.space.axes[0].edges[-1], 1.0, np.nan)
        if self.envelope is not None:
            inside *= np.exp(self.space.axes[0].design(places[0]) @ self.envelope)
        values = {name: inside * self.space.evaluate(each, places) for name, each in self.coefficients.items()}
        return unfolded(points, frames, self.coordinates.spin_axis, values)
