"""What the DFs of three-dimensional models share. They work in the units of the potential's tables."""

import abc
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.records import piecewise_from, space_from, space_record
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cells import Coordinates
from hpcfem.geometry.flattened.projection import Projection
from hpcfem.geometry.flattened.target import EnergyPrior
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.sampling.favour import Favour
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.numerics.arrays import Floats, broadcast
from hpcfem.potential.tabulated import radial_from, radial_record


@dataclass(frozen=True)
class Splines:
    """prior(E) × (even spline ± odd spline), with the sign of a rotating tube's circulation."""

    prior: EnergyPrior
    space: TensorSpace
    even: Floats
    odd: Floats
    projection: Projection

    @property
    def is_piecewise_constant(self) -> bool:
        """As in Schwarzschild's method, where each element stands for one orbit."""
        return self.space.axes[0].degree == 0

    def at(self, *labels: Floats, odd_space: TensorSpace | None = None) -> tuple[Floats, Floats]:
        """The even and the odd spline."""
        labels = broadcast(*labels)
        even = self.space.evaluate(self.even, labels).reshape(labels[0].shape)
        if not self.odd.any():
            return even, np.zeros_like(even)
        return even, (odd_space or self.space).evaluate(self.odd, labels).reshape(even.shape)

    def record(self) -> Tree:
        return {
            "prior": {"axis": radial_record(self.prior.axis), "log_value": self.prior.log_value._asdict()},
            "mesh": space_record(self.space),
            "coefficients": self.even,
            "odd_coefficients": self.odd,
            "projection": self.projection.record(),
        }

    @classmethod
    def from_record(cls, record: Tree, coordinates: Coordinates) -> "Splines":
        prior = EnergyPrior(radial_from(record["prior"]["axis"]), piecewise_from(record["prior"]["log_value"]))
        projection = Projection.from_record(record["projection"], coordinates)
        return cls(prior, space_from(record["mesh"]), record["coefficients"], record["odd_coefficients"], projection)


@dataclass(frozen=True)
class SplineDF(abc.ABC):
    """The methods are those of a DistributionFunction, which `PlacedDF` makes of it."""

    splines: Splines

    @property
    @abc.abstractmethod
    def mass(self) -> float: ...

    @property
    @abc.abstractmethod
    def family_shares(self) -> dict[str, float]:
        """The fraction of the mass on each family of orbits."""

    @abc.abstractmethod
    def at(self, points: Floats, velocities: Floats) -> Floats: ...

    @abc.abstractmethod
    def moments(self, points: Floats) -> Moments: ...

    @abc.abstractmethod
    def sampler(self, favour: Favour | None = None) -> Draw:
        """With a `favour`, it draws from the DF times that."""

    @abc.abstractmethod
    def record(self) -> Tree: ...

    def of_integrals(self, energy: Floats, momentum: Floats) -> Floats | None:
        """f(E, L_z), if the DF has two integrals."""
        return None
