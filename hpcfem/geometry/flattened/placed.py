"""A three-dimensional DF, brought from its own units into the model's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.projection import Moments
from hpcfem.geometry.flattened.target import Scales
from hpcfem.geometry.orbit_library.df import LibraryDF
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.geometry.staeckel.df import StaeckelDF
from hpcfem.geometry.two_integral.df import TwoIntegralDF
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.total import Gravity

_TYPES: dict[str, Any] = {df.geometry: df for df in (LibraryDF, StaeckelDF, TwoIntegralDF)}


@dataclass(frozen=True)
class PlacedDF:
    """`kind` is the method that built it."""

    df: Any
    scales: Scales
    kind: str

    def record(self) -> Tree:
        return {"geometry": self.df.geometry, "mass_unit": self.scales.mass, **self.df.record()}

    @classmethod
    def from_record(cls, record: Tree, gravity: Gravity, kind: str) -> "PlacedDF":
        scales = Scales(gravity.length, gravity.speed, record["mass_unit"])
        return cls(_TYPES[record["geometry"]].from_record(record, gravity.field), scales, kind)

    @property
    def _phase_density(self) -> float:
        return self.scales.mass / (self.scales.length * self.scales.speed) ** 3

    def moments(self, points: Floats, *, rough: bool = False) -> Moments:
        """`rough` takes the projection on the cells, which is quick."""
        length, speed, mass = self.scales
        moments = (self.df.projection if rough else self.df).moments(points / length)
        return Moments(*(moment * (mass / length**3 * speed**order) for order, moment in enumerate(moments)))

    def at(self, points: Floats, velocities: Floats) -> Floats:
        return self._phase_density * self.df.at(points / self.scales.length, velocities / self.scales.speed)

    def value(self, energy: Floats, momentum: Floats) -> Floats | None:
        """f(E, L_z), if the DF has two integrals."""
        length, speed, _ = self.scales
        if not hasattr(self.df, "value"):
            return None
        return self._phase_density * self.df.value(energy / speed**2, momentum / (length * speed))

    def sampler(self) -> Draw:
        draw, factors = self.df.sampler(), np.repeat(self.scales[:2], 3)[:, None]
        return lambda count, generator: factors * draw(count, generator)
