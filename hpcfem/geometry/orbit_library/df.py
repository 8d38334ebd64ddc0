"""A finished DF in a potential whose orbits must be integrated."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.elements.tensor import TensorSpace
from hpcfem.errors import InputError
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.geometry.flattened.projection import Moments
from hpcfem.geometry.flattened.spline_df import SplineDF
from hpcfem.geometry.orbit_library.integrator import FAMILIES, WAYPOINTS, OrbitIntegrator, OrbitProperties
from hpcfem.geometry.orbit_library.stepper import moved
from hpcfem.geometry.sampling.rejection import Draw, alias_table, choose
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.field import ForceField

# A star starts from a waypoint of its orbit, and runs on for up to this many periods.
_SCATTER_PERIODS = 4.0


def design_matrix(space: TensorSpace, labels: Floats) -> sparse.csr_array:
    """Every shape function at each row of labels."""
    first, values = np.zeros(len(labels), np.int64), np.ones((len(labels), 1))
    for axis, label in zip(space.axes, labels.T, strict=True):
        element, shapes = axis.local(label)
        first, values = first * axis.size + element, (values[:, :, None] * shapes[:, None]).reshape(len(labels), -1)
    columns, pointers = first[:, None] + space.local_functions, np.arange(len(labels) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), pointers), shape=(len(labels), space.size))


@dataclass(frozen=True)
class LibraryDF(SplineDF):
    """prior(E) × family bias × a spline in ln r(E) and the orbit's labels; or, with one axis, a weight for each orbit.

    Moments and stars come from the library, whose orbits have these `masses` and net `spins`.
    """

    survey: OrbitIntegrator
    biases: Floats
    notes: OrbitProperties
    masses: Floats
    spins: Floats
    is_axisymmetric: bool
    geometry = "integrated"

    def record(self) -> Tree:
        library = {"notes": self.notes.table(), "masses": self.masses, "spins": self.spins}
        own = {"periods": self.survey.periods, "biases": self.biases, "is_axisymmetric": self.is_axisymmetric}
        return own | {"library": library} | self.spline_record()

    @classmethod
    def from_record(cls, record: Tree, field: ForceField) -> "LibraryDF":
        spline, library = cls.spline_from(record, Polar()), record["library"]
        survey, notes = (
            OrbitIntegrator(field, EnergyChart.make(spline[0].axis, 1.0), record["periods"]),
            OrbitProperties.from_table(library["notes"]),
        )
        return cls(
            *spline, survey, record["biases"], notes, library["masses"], library["spins"], record["is_axisymmetric"]
        )

    @property
    def family_shares(self) -> dict[str, float]:
        kinds = np.where((self.notes.chaotic > 0) & (self.notes.family == 0), len(FAMILIES), self.notes.family).astype(
            np.int64
        )
        shares = np.bincount(kinds, self.masses / self.masses.sum()).tolist()
        return {name: share for name, share in zip((*FAMILIES, "chaotic"), shares, strict=False) if share}

    def moments(self, points: Floats) -> Moments:
        return self.projection.moments(points)

    def at(self, points: Floats, velocities: Floats) -> Floats:
        """Each point's orbit is integrated to find its labels. NaN if that orbit is lost."""
        if len(self.space.axes) == 1:
            raise InputError(
                'a Schwarzschild model has weights on its orbits and no values. Use solver.method = "smooth".'
            )
        states, values = np.hstack((points, velocities)), np.zeros(len(points))
        log_radius = self.prior.axis.inverse(self.survey.energies(states))
        if len(bound := np.flatnonzero(log_radius < self.space.axes[0].edges[-1])):
            notes = self.survey.follow(states[bound])[1]
            design = design_matrix(self.space, np.column_stack((log_radius[bound], notes.labels)))
            factors = np.exp(self.prior.log_value(log_radius[bound])) * self.biases[notes.family.astype(np.int64)]
            values[bound] = np.where(
                notes.lost, np.nan, factors * (design @ self.even + notes.sense * (design @ self.odd))
            )
        return values

    @functools.cached_property
    def _table(self) -> tuple[Floats, np.ndarray]:
        return alias_table(self.masses)

    def sampler(self) -> Draw:
        def draw(count: int, generator: np.random.Generator) -> Floats:
            orbits = choose(self._table, count, generator)
            starts = self.notes.waypoints.reshape(-1, WAYPOINTS, 6)[orbits, generator.integers(WAYPOINTS, size=count)]
            # Stars of like duration share the lanes, so that none waits for another.
            order = np.argsort(periods := _SCATTER_PERIODS * generator.random(count))
            states = np.empty_like(starts)
            states[order] = moved(self.survey.field, starts[order], self.survey.settings(starts[order], periods[order]))
            states = np.where(np.isfinite(states), states, starts)
            mirror, prograde = (
                generator.choice([-1.0, 1.0], (count, 3)),
                2 * generator.random(count) - 1 < self.spins[orbits],
            )
            sense = (
                np.where(self.notes.sense[orbits] < 0, -1, 1) * mirror[:, 0] * mirror[:, 1] * np.where(prograde, 1, -1)
            )
            phase = np.hstack((states[:, :3] * mirror, states[:, 3:] * mirror * sense[:, None])).T
            if self.is_axisymmetric:
                turned = (phase[[0, 3]] + 1j * phase[[1, 4]]) * np.exp(2j * np.pi * generator.random(count))
                phase[[0, 3]], phase[[1, 4]] = turned.real, turned.imag
            return phase

        return draw
