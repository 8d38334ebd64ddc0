"""What the finished DFs of three-dimensional models share."""

import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.records import piecewise_from, potential_from, potential_record, space_from, space_record
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cells import Coordinates
from hpcfem.geometry.flattened.projection import Projection
from hpcfem.geometry.flattened.target import EnergyPrior
from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class SplineDF:
    """prior(E) × (even spline ± odd spline), with the sign of a rotating tube's circulation."""

    prior: EnergyPrior
    space: TensorSpace
    even: Floats
    odd: Floats
    projection: Projection

    @functools.cached_property
    def odd_space(self) -> TensorSpace:
        return self.space

    def splines(self, *labels: Floats) -> tuple[Floats, Floats]:
        labels = tuple(np.broadcast_arrays(*labels))
        even = self.space.evaluate(self.even, labels).reshape(labels[0].shape)
        return even, self.odd_space.evaluate(self.odd, labels).reshape(even.shape) if self.odd.any() else 0 * even

    def spline_record(self) -> Tree:
        return {
            "prior": {"axis": potential_record(self.prior.axis), "log_value": self.prior.log_value._asdict()},
            "mesh": space_record(self.space),
            "coefficients": self.even,
            "odd_coefficients": self.odd,
            "projection": self.projection.record(),
        }

    @staticmethod
    def spline_from(
        record: Tree, coordinates: Coordinates
    ) -> tuple[EnergyPrior, TensorSpace, Floats, Floats, Projection]:
        prior = EnergyPrior(potential_from(record["prior"]["axis"]), piecewise_from(record["prior"]["log_value"]))
        projection = Projection.from_record(record["projection"], coordinates)
        return prior, space_from(record["mesh"]), record["coefficients"], record["odd_coefficients"], projection
