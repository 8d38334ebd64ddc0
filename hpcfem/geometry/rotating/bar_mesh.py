"""The mesh of a bar that stands alone: ellipsoidal cells, which its orbits may not leave."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.constraints.rows import Rows
from hpcfem.geometry.rotating.meshes import SpheroidEdges, SpheroidMesh
from hpcfem.geometry.rotating.targets import BarTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import LONG_AXIS

# A bar's cells are this much finer along its angles. Its density may be even along them, but its orbits' is not.
_BAR_ANGLES = 1.7
# The softness of a bar's moments of inertia, times the number of test functions, with which the entropy grows.
_INERTIA_SOFTNESS = 2e-5
# Near and past an edge, rows are relative to this share of the density at the end of the valid range.
_FAINTEST = 1e-2


@dataclass(frozen=True)
class BarEdges(SpheroidEdges):
    target: BarTarget

    @functools.cached_property
    def _outer_end(self) -> float:
        return self.target.reach

    @property
    def arc_lengths(self) -> list[float]:
        outward, around, up = super().arc_lengths
        return [outward, _BAR_ANGLES * around, _BAR_ANGLES * up]


@dataclass(frozen=True)
class BarMesh(SpheroidMesh):
    edges: BarEdges
    energy_reach = (1.0, 0.3)
    orbits_per_test = 300
    usual_width = 0.6
    by_jacobi = True
    needs_pilot = True
    # A thin bar has only the orbits of a narrow range of shapes.
    azimuth_excess = 2

    @property
    def reach(self) -> Floats:
        target = self.edges.target
        return target.reach * np.array([1, *target.coordinates.axis_ratios])

    def _least_density(self, points: Floats) -> Floats:
        if self.target.density_at(points).all():
            return super()._least_density(points)
        _, outer = self.target.valid_range
        return np.full(len(points), _FAINTEST * self.target.density_at(outer * LONG_AXIS))

    def _inertia_rows(self, masses: Floats) -> Rows:
        """The mass and the moments of inertia have little noise, so they are held tightly. They fix the streaming."""
        cells = self.cells
        points = cells.quadrature.points
        integrals = np.column_stack([cells.integrate(each) for each in (np.ones(len(points)), *(points**2).T)])
        weights = cells.project(integrals).T  # (moment, test function)
        operator = sparse.csr_array(weights / (weights @ masses)[:, None]) @ cells.select("density")
        places = np.tile(self.target.surface(0.5) * LONG_AXIS, (len(weights), 1))
        rows = self.context.rows("moments of inertia", places, operator, 1.0)
        return dataclasses.replace(rows, softness=np.full(len(weights), _INERTIA_SOFTNESS / cells.space.size))

    @functools.cached_property
    def rows(self) -> list[Rows]:
        """The least density only scales the rows. They ask for the true one, which may be 0."""
        masses = self.cells.integrate(self.target.density_at(self.cells.quadrature.points))
        shares = masses / self.context.masses
        groups = [dataclasses.replace(rows, target=shares) if rows.name == "density" else rows for rows in super().rows]
        return [*groups, self._inertia_rows(masses)]
