"""A library of orbits on one mesh of cells."""

import dataclasses
import functools
import math

import numpy as np
from scipy import sparse

from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.maximum_entropy import MaximumEntropy
from hpcfem.constraints.objective import Solution
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.base import Attempt, Basis, Mesh, Solved
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.flattened.cells import Cells, Elements
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.mesh import FlattenedMesh
from hpcfem.geometry.orbit_library.coverage import lost_orbits
from hpcfem.geometry.orbit_library.shapes import FAMILIES
from hpcfem.geometry.orbit_library.weighted.averages import MOMENTS
from hpcfem.geometry.orbit_library.weighted.df import LibraryDF
from hpcfem.geometry.orbit_library.weighted.discretisation import (
    BATCH,
    PROPERTY_COLUMNS,
    LibraryDiscretisation,
    interleaved,
)
from hpcfem.geometry.orbit_library.weighted.integrator import OrbitIntegrator, OrbitProperties
from hpcfem.geometry.orbit_library.weighted.starts import Starts, make_starts
from hpcfem.geometry.orbit_library.weighted.validation import ElementCheck
from hpcfem.geometry.validation import Validation
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.threads import ordered_map
from hpcfem.parallel.matrices import Matrix
from hpcfem.request.controls import family_biases

_AXISYMMETRIC_ORBITS, _TRIAXIAL_ORBITS = 8192, 16384
# Orbits have the energies of radii from this fraction of the valid range's inner end, to this multiple of the mesh's.
_INNER_REACH, _OUTER_REACH = 1 / 8, 3
# Further in than this, a multipole expansion has lost its digits.
_INNERMOST = 2e-4
# Orbits of like energy are summed this many at a time.
_ORBITS_AT_ONCE = 256
# The orbits that validate a model run for this share of the periods, though for no fewer than it takes to tell a tube
# from a box.
_FRESH_SHARE = 1 / 6
_FEWEST_FRESH_PERIODS = 16.0


def _dense(values: Matrix) -> Floats:
    return values if isinstance(values, np.ndarray) else values.toarray()


class LibraryMesh(FlattenedMesh):
    @functools.cached_property
    def cells(self) -> Cells:
        return Cells(self.target.coordinates, self.edges.tests(self.shells, 0), MOMENTS)

    @functools.cached_property
    def _integrator(self) -> OrbitIntegrator:
        tables = self.target.tables
        assert tables.field is not None
        return OrbitIntegrator(tables.field, EnergyChart.make(tables.axis, 1.0), self.settings.quadrature.periods)

    def _starts(self) -> Starts:
        is_axisymmetric = self.target.symmetry.about_z
        wanted = self.settings.mesh.orbits or (_AXISYMMETRIC_ORBITS if is_axisymmetric else _TRIAXIAL_ORBITS)
        inner, _ = self.target.valid_range
        radii = max(_INNER_REACH * inner, _INNERMOST), _OUTER_REACH * self.cells.space.axes[0].edges[-1]
        count = BATCH * math.ceil(wanted / BATCH)
        return interleaved(make_starts(self._integrator.field, self._integrator.chart, radii, count, is_axisymmetric))

    @functools.cached_property
    def discretisation(self) -> LibraryDiscretisation:
        return LibraryDiscretisation(self._integrator, self._starts(), self.cells)

    @property
    def objective(self) -> MaximumEntropy:
        """Its matrix has a row for each orbit, which the solver rank weighs by its properties."""
        return dataclasses.replace(super().objective, is_distributable=False)

    @functools.cached_property
    def _space(self) -> TensorSpace:
        return TensorSpace((spline_space(np.arange(len(self.discretisation.library.volumes) + 1.0), 0),))

    @functools.cached_property
    def _biases(self) -> Floats:
        return family_biases(self.target.tracer, FAMILIES)

    def _design(self, starts: Starts, orbits: OrbitProperties, numbers: Floats) -> sparse.csr_array:
        """Takes the DF's coefficients to the masses of these orbits. `numbers` counts them in their library."""
        masses = starts.volumes * np.exp(self.target.prior.log_value(starts.log_radius))
        masses *= self._biases[orbits.family.astype(np.int64)] * (1 - orbits.lost)
        return sparse.csr_array(self._space.design(numbers[:, None] + 0.5) * masses[:, None])

    def _summed(self, design: sparse.csr_array, rows: Matrix) -> Floats:
        """The moment matrix of the DF's coefficients, from that of the orbits."""
        values = np.zeros((self._space.size, rows.shape[1] - PROPERTY_COLUMNS))
        by_energy = np.argsort(self.discretisation.library.log_radius)
        for part in np.array_split(by_energy, len(by_energy) // _ORBITS_AT_ONCE):
            used = np.unique(design[part].indices)
            values[used] += design[part][:, used].toarray().T @ _dense(rows[part])[:, PROPERTY_COLUMNS:]
        return values

    def basis(self, matrix: MomentMatrix) -> Basis:
        library = self.discretisation.library
        orbits = OrbitProperties.from_table(_dense(matrix.values[:, :PROPERTY_COLUMNS]))
        lost_orbits(int(orbits.lost.sum()), len(orbits.lost))  # Stops here if most are lost.
        design = self._design(library, orbits, np.arange(len(library.volumes), dtype=float))

        def solved(solution: Solution) -> Solved:
            masses = design @ solution.even
            spins = np.abs(orbits.sense) * (design @ solution.odd) / np.maximum(masses, TINY)
            splines = self.splines(self._space, solution)
            df = LibraryDF(splines, self._integrator, self._biases, orbits, masses, spins, self.target.symmetry.about_z)
            times = _dense(matrix.values[:, PROPERTY_COLUMNS + self._check.elements.columns("inside")])
            figures, cautions = self._check.graininess(orbits, masses, times, library.half)
            plain = self.solved(df)
            return dataclasses.replace(plain, figures=plain.figures | figures, cautions=cautions)

        summed = dataclasses.replace(matrix, values=self._summed(design, matrix.values))
        return Basis(summed, np.ones(self._space.size), solved)

    @functools.cached_property
    def _check(self) -> ElementCheck:
        return ElementCheck(self.target, Elements(self.cells), self.context.density)

    def _fresh_starts(self) -> Starts:
        """This DF has no other orbits, so its own are followed backwards."""
        library = self.discretisation.library
        return library._replace(states=library.states * [1, 1, 1, -1, -1, -1])

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        starts = self._fresh_starts()
        periods = self._integrator.periods
        fresh_periods = max(_FRESH_SHARE * periods, min(periods, _FEWEST_FRESH_PERIODS))
        integrator = dataclasses.replace(self._integrator, periods=fresh_periods)

        def sums_over(numbers: Floats) -> Floats:
            batch = Starts(*(each[numbers.astype(np.int64)] for each in starts))
            averages, orbits = integrator.follow(batch.states, self._check.elements.space, is_brief=True)
            parts = self._design(batch, orbits, numbers) @ np.column_stack((solution.even, solution.odd))
            return np.tensordot(parts.T, averages, 1)  # (even or odd, element, moment)

        def share_of_rank(batches: Floats) -> Floats:
            total = np.zeros((2, self._check.elements.space.size, len(MOMENTS)))
            for done, sums in enumerate(ordered_map(sums_over, batches, threads), 1):
                total += sums
                job.report("validation on fresh orbits", done / len(batches))
            return total

        threads = job.threads.shared
        batches = np.arange(len(starts.volumes), dtype=float).reshape(-1, BATCH)
        even, odd = np.sum(job.shared(share_of_rank, batches), axis=0)
        return self._check.validation(even, odd)

    def refined(self, attempt: Attempt) -> Mesh | None:
        """Finer cells would only be noisier."""
        return None
