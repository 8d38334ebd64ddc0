"""A finished smooth DF in a potential whose orbits must be integrated."""

from dataclasses import dataclass

import numpy as np

from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cells import Coordinates
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.spline_df import SplineDF, Splines
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.orbit_library.scales import energies
from hpcfem.geometry.orbit_library.smooth.basis import OrbitBasis
from hpcfem.geometry.orbit_library.smooth.follower import Follower
from hpcfem.geometry.orbit_library.smooth.labelling import Labelling
from hpcfem.geometry.orbit_library.smooth.lattice import Crowding
from hpcfem.geometry.orbit_library.smooth.sampler import OrbitSampler
from hpcfem.geometry.sampling.favour import Favour
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import KernelTables

# Values are found for this many orbits at a time, which bounds the memory.
_ORBITS_AT_ONCE = 4096


@dataclass(frozen=True)
class WindowedDF(SplineDF):
    """Its moments, the masses of its `families` and its `slabs` are sums over orbits that the solver did not see."""

    basis: OrbitBasis
    families: dict[str, float]
    slabs: Floats

    def record(self) -> Tree:
        basis = self.basis
        return {
            **basis.follower.record(),
            "biases": basis.biases,
            "energies": basis.energies._asdict(),
            "is_axisymmetric": basis.is_axisymmetric,
            "turns_about_x": basis.turns_about_x,
            "crowding": basis.crowding,
            "families": self.families,
            "slabs": self.slabs,
            **basis.labelling.record(),
            **self.splines.record(),
        }

    @classmethod
    def from_record(
        cls, record: Tree, tables: KernelTables, labelling: Labelling, coordinates: Coordinates
    ) -> "WindowedDF":
        assert tables.field is not None
        splines = Splines.from_record(record, coordinates)
        basis = OrbitBasis(
            Follower(tables.field, EnergyChart.make(splines.prior.axis, record["core"]), record["periods"]),
            labelling,
            splines.prior.log_value,
            record["biases"],
            splines.space,
            Crowding(**record["energies"]),
            record["is_axisymmetric"],
            bool(record.get("turns_about_x", False)),
            record.get("crowding"),
        )
        return cls(splines, basis, record["families"], record["slabs"])

    @property
    def mass(self) -> float:
        return float(self.slabs[0].sum())

    @property
    def family_shares(self) -> dict[str, float]:
        return {name: mass / self.mass for name, mass in self.families.items() if mass}

    def moments(self, points: Floats) -> Moments:
        return self.splines.projection.moments(points)

    def at(self, points: Floats, velocities: Floats) -> Floats:
        """Each point's orbit is integrated to find its labels. NaN if that orbit is lost, and 0 if it escapes."""
        follower = self.basis.follower
        states = np.hstack((points, velocities))
        bound = np.flatnonzero(follower.chart.x_of(energies(follower.field, states)) < self.basis.energies.places[-1])
        values = np.zeros(len(points))
        for first in range(0, len(bound), _ORBITS_AT_ONCE):
            chosen = bound[first : first + _ORBITS_AT_ONCE]
            orbits = follower.follow(states[chosen])
            design = self.basis.values(orbits)
            found = design @ self.splines.even + self.basis.senses(orbits) * (design @ self.splines.odd)
            values[chosen] = np.where(orbits.is_lost & ~orbits.has_escaped, np.nan, found)
        return values

    def sampler(self, favour: Favour | None = None) -> Draw:
        return OrbitSampler(self.basis, self.splines.even, self.splines.odd, self.slabs, favour)
