"""A finished DF in a potential whose orbits must be integrated."""

import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.geometry.flattened.spline_df import SplineDF, Splines
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.orbit_library.images import random_images
from hpcfem.geometry.orbit_library.shapes import FAMILIES
from hpcfem.geometry.orbit_library.weighted.integrator import WAYPOINTS, OrbitIntegrator, OrbitProperties
from hpcfem.geometry.orbit_library.weighted.stepper import moved
from hpcfem.geometry.sampling.favour import Favour
from hpcfem.geometry.sampling.rejection import Draw, alias_table, choose
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.potential.base import KernelTables

# A star starts from a waypoint of its orbit, and runs on for up to this many periods.
_SCATTER_PERIODS = 4.0


@dataclass(frozen=True)
class LibraryDF(SplineDF):
    """prior(E) × family bias × a weight for each orbit. Files may instead hold a spline in ln r(E) and the labels.

    Moments and stars come from the library, whose `orbits` have these `masses` and net `spins`.
    """

    integrator: OrbitIntegrator
    biases: Floats
    orbits: OrbitProperties
    masses: Floats
    spins: Floats
    is_axisymmetric: bool

    def record(self) -> Tree:
        return {
            "geometry": "integrated",
            "periods": self.integrator.periods,
            "biases": self.biases,
            "is_axisymmetric": self.is_axisymmetric,
            "library": {"notes": self.orbits.table(), "masses": self.masses, "spins": self.spins},
            **self.splines.record(),
        }

    @classmethod
    def from_record(cls, record: Tree, tables: KernelTables) -> "LibraryDF":
        assert tables.field is not None
        splines = Splines.from_record(record, Polar())
        library = record["library"]
        return cls(
            splines,
            OrbitIntegrator(tables.field, EnergyChart.make(splines.prior.axis, 1.0), record["periods"]),
            record["biases"],
            OrbitProperties.from_table(library["notes"]),
            library["masses"],
            library["spins"],
            record["is_axisymmetric"],
        )

    @property
    def mass(self) -> float:
        return float(self.masses.sum())

    @property
    def family_shares(self) -> dict[str, float]:
        """Chaotic orbits that do not circulate count as a family of their own."""
        names = (*FAMILIES, "chaotic")
        is_chaotic_box = (self.orbits.chaotic > 0) & (self.orbits.family == names.index("box"))
        kinds = np.where(is_chaotic_box, names.index("chaotic"), self.orbits.family).astype(np.int64)
        shares = np.bincount(kinds, self.masses / self.mass, len(names)).tolist()
        return {name: share for name, share in zip(names, shares, strict=True) if share}

    def moments(self, points: Floats) -> Moments:
        return self.splines.projection.moments(points)

    def at(self, points: Floats, velocities: Floats) -> Floats:
        """Each point's orbit is integrated to find its labels. NaN if that orbit is lost."""
        prior, space = self.splines.prior, self.splines.space
        if len(space.axes) == 1:
            raise InputError(
                'a Schwarzschild model has weights on its orbits and no values. Use solver.method = "smooth".'
            )
        states = np.hstack((points, velocities))
        log_radius = prior.axis.inverse(self.integrator.energies(states))
        bound = np.flatnonzero(log_radius < space.axes[0].edges[-1])
        values = np.zeros(len(points))
        if len(bound):
            _, orbits = self.integrator.follow(states[bound])
            design = space.design(np.column_stack((log_radius[bound], orbits.labels)))
            factors = np.exp(prior.log_value(log_radius[bound])) * self.biases[orbits.family.astype(np.int64)]
            splines = design @ self.splines.even + orbits.sense * (design @ self.splines.odd)
            values[bound] = np.where(orbits.lost, np.nan, factors * splines)
        return values

    @functools.cached_property
    def _alias_table(self) -> tuple[Floats, Integers]:
        return alias_table(self.masses)

    def _scattered(self, chosen: Integers, generator: np.random.Generator) -> Floats:
        """A state on each of these orbits, at a random time."""
        count = len(chosen)
        starts = self.orbits.waypoints.reshape(-1, WAYPOINTS, 6)[chosen, generator.integers(WAYPOINTS, size=count)]
        periods = _SCATTER_PERIODS * generator.random(count)
        # Stars of like duration share the lanes, so that none waits for another.
        order = np.argsort(periods)
        states = np.empty_like(starts)
        states[order] = moved(
            self.integrator.field, starts[order], self.integrator.settings(starts[order], periods[order])
        )
        return np.where(np.isfinite(states), states, starts)

    def sampler(self, favour: Favour | None = None) -> Draw:
        starts = self.orbits.waypoints.reshape(-1, WAYPOINTS, 6)[:, 0].T
        # A lost orbit has no mass, and may have no waypoints.
        table = self._alias_table if favour is None else alias_table(self.masses * np.nan_to_num(favour(starts)))

        def draw(count: int, generator: np.random.Generator) -> Floats:
            chosen = choose(table, count, generator)
            states = self._scattered(chosen, generator)
            return random_images(states, self.orbits.sense[chosen], self.spins[chosen], self.is_axisymmetric, generator)

        return draw
