"""A flattened model at one level of refinement."""

import abc
import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import check_mesh_size
from hpcfem.constraints.catalogue import all_rows
from hpcfem.constraints.context import Context, Softening
from hpcfem.constraints.maximum_entropy import MaximumEntropy
from hpcfem.constraints.objective import Solution
from hpcfem.constraints.rows import Rows
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.base import Attempt, Mesh, Solved
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.flattened.cell_edges import CellEdges
from hpcfem.geometry.flattened.cell_space import CellSpace
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.placed import PlacedDF
from hpcfem.geometry.flattened.projection import Projection
from hpcfem.geometry.flattened.spline_df import SplineDF, Splines
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.geometry.flattened.validation import validate_at_points
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import Validation
from hpcfem.numerics.arrays import Floats
from hpcfem.parallel.world import World
from hpcfem.potential.base import LONG_AXIS
from hpcfem.request.controls import net_spin
from hpcfem.request.settings import Settings

_SOFTENING = Softening(share=1e-3, buffer=0.5, rate=6.0, most=0.05)
# Each refinement has this many times the shells. The solver's work grows as the cube of the test functions.
_GROWTH = 1.3
_MOST_TESTS = 2200
# No row asks for less than this share of the density on the long axis at its radius, or at the valid range's end.
_FAINTEST, _EMPTY = 1e-4, 1e-100
# For estimating memory.
_UNKNOWNS_PER_TEST = 3
# The action mesh runs this far past the cells, in x = asinh(r / core).
ACTIONS_BEYOND = 0.6


@dataclass(frozen=True)
class FlattenedMesh(Mesh):
    edges: CellEdges
    settings: Settings
    shells: int
    world: World

    def __post_init__(self) -> None:
        tests = self.edges.count(self.shells, self.settings.element_degree)
        check_mesh_size(_UNKNOWNS_PER_TEST * tests, tests, self.world)

    @property
    @abc.abstractmethod
    def cells(self) -> Cells: ...

    @property
    def target(self) -> FlattenedTarget:
        return self.edges.target

    def _least_density(self, points: Floats) -> Floats:
        """Far above a thin Gaussian the density underflows. Rows relative to that would stop the solver."""
        _, outer = self.target.valid_range
        radii = np.maximum(np.linalg.norm(points, axis=1), outer)
        return np.maximum(_FAINTEST * self.target.density_at(radii[:, None] * LONG_AXIS), _EMPTY)

    @functools.cached_property
    def context(self) -> Context:
        points = self.cells.quadrature.points
        density = np.maximum(self.target.density_at(points), self._least_density(points))
        return Context(CellSpace(self.cells), self.target, density, self.settings, self.target.units, _SOFTENING)

    @functools.cached_property
    def rows(self) -> list[Rows]:
        return all_rows(self.context)

    @property
    def objective(self) -> MaximumEntropy:
        return MaximumEntropy.by_density(self.context, net_spin(self.target.tracer))

    def splines(self, space: TensorSpace, solution: Solution) -> Splines:
        projection = Projection.of(self.cells, solution.even_moments, solution.odd_moments)
        return Splines(self.target.prior, space, solution.even, solution.odd, projection)

    def solved(self, df: SplineDF) -> Solved:
        shells, *_ = element_counts = self.cells.space.element_shape
        figures = TracerSummary(
            geometry=df.record()["geometry"],
            symmetry=str(self.target.symmetry),
            shells=shells,
            cells=list(element_counts),
            actions=list(df.splines.space.element_shape),
            degree=self.cells.degree,
            families=df.family_shares,
        )
        return Solved(PlacedDF(df, self.target.scales, self.target.symmetry), figures)

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        return validate_at_points(self.target, self.cells, df, job)

    def refined(self, attempt: Attempt) -> Mesh | None:
        shells = math.ceil(self.shells * _GROWTH)
        is_too_large = self.edges.count(shells, self.settings.element_degree) > _MOST_TESTS
        return None if is_too_large else dataclasses.replace(self, shells=shells)
