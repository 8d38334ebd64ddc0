"""A smooth DF on one mesh of cells, with one library of orbits for the solver and another for its moments."""

import abc
import dataclasses
import functools
import math
from typing import ClassVar

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.context import Context
from hpcfem.constraints.maximum_entropy import MaximumEntropy
from hpcfem.constraints.objective import Solution
from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.base import Attempt, Basis, Mesh, Refinement, Solved
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.flattened.cell_edges import AROUND, OUTWARD, UP
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.mesh import FlattenedMesh
from hpcfem.geometry.flattened.projection import Projection
from hpcfem.geometry.orbit_library.coverage import lost_orbits, poor_coverage
from hpcfem.geometry.orbit_library.shapes import BOX, FAMILIES
from hpcfem.geometry.orbit_library.smooth.basis import OrbitBasis
from hpcfem.geometry.orbit_library.smooth.bins import AXISYMMETRIC_MOMENTS, FLOWS_ABOUT_X, MOMENTS
from hpcfem.geometry.orbit_library.smooth.chaos import measure_chaos
from hpcfem.geometry.orbit_library.smooth.df import WindowedDF
from hpcfem.geometry.orbit_library.smooth.discretisation import Library, LibraryDiscretisation
from hpcfem.geometry.orbit_library.smooth.follower import Follower
from hpcfem.geometry.orbit_library.smooth.labelling import Labelling
from hpcfem.geometry.orbit_library.smooth.lattice import DIMENSIONS, Crowding, Lattice
from hpcfem.geometry.orbit_library.smooth.survey import SLABS, Sums, Survey
from hpcfem.geometry.orbit_library.smooth.validation import ElementMeans
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import Validation
from hpcfem.numerics.arrays import Floats
from hpcfem.request.controls import family_biases

# Splines of a higher degree are narrower, and so noisier.
HIGHEST_DEGREE = 2
# The DF needs more freedom than the cells have constraints: this many times their elements.
EXCESS = 1.3
# The moments are kept on this many times the solver's shells, so that they show what its test functions cannot.
_FRESH_FINENESS = 1.25
LIBRARY_SEED, FRESH_SEED = 0, 1
# By default a library has at least this many orbits.
_FEWEST_ORBITS = 2048
# Refinement stops short of a library that costs this many nanoseconds, or more as the tolerance falls below this.
_MOST_COST, _USUAL_TOLERANCE = 1.2e11, 2e-2
_GROWTH = 1.3
# The fresh orbits' noise only adds to the error, so it needs no headroom.
REFINEMENT = Refinement(headroom=1.0, most_rounds=3)
# The measured noise of a row is about this factor times (test functions / orbits) to this power.
_NOISE_FACTOR, _NOISE_POWER = 0.5, 0.8
# Too few orbits cross a cell with less than this share of the mass for it to be judged alone. The valid range leaves
# out as much at the centre.
LEAST_SHARE = 1e-3
# A function that adds less than this share to any row stays near the prior. Few of its orbits were seen in the cells.
_EXTRA_WEIGHT = 2e-3

# The starts' energies are spread over this many intervals.
_INTERVALS = 200
# Further in than this, a multipole expansion has lost its digits. Starts begin there, or at this share of the core.
_INNERMOST, _INNERMOST_SHARE = 2e-4, 0.02
# Past the valid range, the starts thin out as 1/r, down to this share.
_THINNEST = 0.15


class WindowedMesh(FlattenedMesh):
    # Whether the DF's odd part turns the long-axis tubes too.
    turns_about_x: ClassVar[bool] = False
    families: ClassVar[tuple[str, ...]] = FAMILIES

    @property
    @abc.abstractmethod
    def labelling(self) -> Labelling: ...

    @property
    @abc.abstractmethod
    def label_edges(self) -> list[Floats | None]:
        """The knots along each label. None marks one on which the DF does not depend."""

    @property
    @abc.abstractmethod
    def energy_reach(self) -> tuple[float, float]:
        """A factor and some e-folds. Stars at r have about the energy Φ(factor × r), and end so far past the cells."""

    @property
    @abc.abstractmethod
    def usual_orbits(self) -> float:
        """The size of the library that suits these cells."""

    def start_density(self, log_radius: Floats) -> Floats | float:
        """A factor on the number of starts at each energy."""
        return 1.0

    @property
    def orbits(self) -> int:
        return self.settings.mesh.orbits or max(round(self.usual_orbits), _FEWEST_ORBITS)

    def _splines(self, edges: Floats | None) -> SplineSpace:
        return (
            spline_space([0, 1], 0) if edges is None else spline_space(edges, min(self.settings.degree, HIGHEST_DEGREE))
        )

    def _cells(self, shells: int, moments: tuple[str, ...]) -> Cells:
        degree = self.settings.degree
        across = (self.edges.splines(axis, shells, min(degree, HIGHEST_DEGREE)) for axis in (AROUND, UP))
        space = TensorSpace((self.edges.splines(OUTWARD, shells, degree), *across))
        return Cells(self.target.coordinates, space, moments)

    @property
    def _all_moments(self) -> tuple[str, ...]:
        if self.target.symmetry.about_z:
            return AXISYMMETRIC_MOMENTS
        return MOMENTS + FLOWS_ABOUT_X if self.turns_about_x else MOMENTS

    @functools.cached_property
    def cells(self) -> Cells:
        """Rows on the density or on σ_R alone need no other moment, which saves time and memory."""
        motions = self.target.motions._replace(free_radius=0.0)
        if any(motions._replace(sigma_R=None)) or self.settings.jeans is not None:
            return self._cells(self.shells, self._all_moments)
        return self._cells(self.shells, MOMENTS[: MOMENTS.index("radial" if motions.sigma_R else "density") + 1])

    @functools.cached_property
    def context(self) -> Context:
        noise = _NOISE_FACTOR * (self.cells.space.size / self.orbits) ** _NOISE_POWER
        return dataclasses.replace(super().context, noise=noise, least_share=LEAST_SHARE)

    @property
    def objective(self) -> MaximumEntropy:
        return dataclasses.replace(super().objective, extra_weight=_EXTRA_WEIGHT)

    def _x_edges(self, shells: float) -> Floats:
        """Values of x that follow the cells' edges, and then run on in steps as long as the last."""
        factor, efolds_beyond = self.energy_reach
        x = np.arcsinh(factor * self.edges.along(OUTWARD, shells) / self.edges.core)
        steps = math.ceil(efolds_beyond / (x[-1] - x[-2]))
        return np.append(x, x[-1] + np.linspace(0, efolds_beyond, steps + 1)[1:])

    @property
    def _energies(self) -> Crowding:
        factor, _ = self.energy_reach
        core = self.edges.core
        x = self._x_edges(_INTERVALS)
        least = math.asinh(min(_INNERMOST / core, _INNERMOST_SHARE))
        x = np.append(least, x[x > least])
        _, outer = self.target.valid_range
        radii = core * np.sinh(x[1:])
        weights = self.start_density(np.log(radii)) * np.clip(factor * outer / radii, _THINNEST, 1)
        weights[0] *= (x[1] - x[0]) / (x[2] - x[1])
        return Crowding.of(x, weights)

    def follower(self, chart: EnergyChart) -> Follower:
        assert self.target.tables.field is not None
        return Follower(self.target.tables.field, chart, self.settings.quadrature.periods)

    @functools.cached_property
    def orbit_basis(self) -> OrbitBasis:
        target = self.target
        axes = (self._x_edges(EXCESS * self.shells), *self.label_edges)
        return OrbitBasis(
            self.follower(EnergyChart.make(target.tables.axis, self.edges.core)),
            self.labelling,
            target.prior.log_value,
            family_biases(target.tracer, self.families),
            TensorSpace(tuple(map(self._splines, axes))),
            self._energies,
            target.symmetry.about_z,
            self.turns_about_x,
        )

    def library(self, seed: int, cells: Cells) -> Library:
        return Library(self.orbit_basis, Lattice.shifted(self.orbits, np.random.default_rng(seed)), cells)

    @functools.cached_property
    def discretisation(self) -> LibraryDiscretisation:
        return LibraryDiscretisation(self.library(LIBRARY_SEED, self.cells))

    def basis(self, matrix: MomentMatrix) -> Basis:
        def draft(solution: Solution) -> Solved:
            """With the library's own moments, and no mass as yet."""
            splines = self.splines(self.orbit_basis.space, solution)
            return self.solved(WindowedDF(splines, self.orbit_basis, {}, np.zeros((DIMENSIONS, SLABS))))

        return Basis(matrix, np.ones(self.orbit_basis.space.size), draft)

    @functools.cached_property
    def _fresh_cells(self) -> Cells:
        return self._cells(math.ceil(_FRESH_FINENESS * self.shells), self._all_moments)

    @functools.cached_property
    def means(self) -> ElementMeans:
        return ElementMeans(self.target, self.cells, LEAST_SHARE)

    def _cautions(self, sums: Sums) -> tuple[str, ...]:
        cells = self._fresh_cells
        is_valid = self.target.distance_outside(cells.centres) == 0
        masses = cells.select("density") @ sums.even
        poor = poor_coverage(
            cells.centres[is_valid] * self.target.scales.length, masses[is_valid], sums.squares[is_valid]
        )
        return *lost_orbits(int(sums.lost[0]), self.orbits), *poor

    def census(self, sums: Sums, solution: Solution, job: Job) -> tuple[dict[str, float], TracerSummary]:
        """The mass in each family, and the counts of orbits."""
        with job.timed("check"):
            chaos = measure_chaos(self.orbit_basis, solution.even, self.orbits)
        families = dict(zip(FAMILIES, sums.families.tolist(), strict=True))
        families["chaotic"] = chaos.of_boxes * families[FAMILIES[BOX]]
        families[FAMILIES[BOX]] -= families["chaotic"]
        return families, TracerSummary(
            geometry="integrated",
            chaotic_orbits=round(chaos.chaotic * self.orbits),
            unsettled_orbits=round(chaos.unsettled * self.orbits),
        )

    def _summed(self, solution: Solution, sums: Sums, families: dict[str, float]) -> Solved:
        projection = Projection.of(self._fresh_cells, sums.even, sums.odd, by_angle=True)
        splines = dataclasses.replace(self.splines(self.orbit_basis.space, solution), projection=projection)
        return self.solved(WindowedDF(splines, self.orbit_basis, families, sums.slabs.reshape(DIMENSIONS, SLABS)))

    def parts(self, draft: Solved, solution: Solution) -> dict[str, Solution]:
        """By the name of each tracer, if the DF is that of several."""
        return {}

    def finished(self, draft: Solved, solution: Solution, job: Job) -> Solved:
        parts = self.parts(draft, solution)
        sums, *part_sums = Survey(self.library(FRESH_SEED, self._fresh_cells), [solution, *parts.values()]).run(job)
        cautions = self._cautions(sums)
        families, counts = self.census(sums, solution, job)
        solved = self._summed(solution, sums, families)
        solved_parts = {
            name: self._summed(part, own, self.census(own, part, job)[0])
            for (name, part), own in zip(parts.items(), part_sums, strict=True)
        }
        figures = TracerSummary(orbits=self.orbits) | counts | TracerSummary(lost_orbits=int(sums.lost[0]))
        # The rows hold the density's shape. Its means over elements, on the solver's own orbits, are a residual too.
        figures["residuals"] = draft.figures["residuals"] | {
            "density": self.means.largest_miss(draft.df),
            "density's shape": draft.figures["residuals"]["density"],
        }
        figures = draft.figures | solved.figures | figures | self.means.noise(draft.df, solved.df)
        return Solved(solved.df, figures, draft.arrays, draft.cautions + cautions, solved_parts)

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        return self.means.validation(df)

    def refined(self, attempt: Attempt) -> Mesh | None:
        """Finer cells need more orbits, and do not help with rows that cannot be met."""
        if self.settings.mesh.orbits or attempt.unmet:
            return None
        finer = dataclasses.replace(self, shells=math.ceil(_GROWTH * self.shells))
        most_cost = _MOST_COST * max(1, _USUAL_TOLERANCE / self.settings.solver.tolerance) ** 4
        return finer if finer.discretisation.costs().sum() <= most_cost else None
