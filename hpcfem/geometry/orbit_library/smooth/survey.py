"""The sums of a finished DF over fresh orbits. They form a matrix of one row, which ranks and checkpoints share."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import Demand
from hpcfem.constraints.objective import Solution
from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import RepeatedElements, TensorSpace
from hpcfem.geometry.orbit_library.smooth.basis import Nodes
from hpcfem.geometry.orbit_library.smooth.bins import FLOWS_ABOUT_X
from hpcfem.geometry.orbit_library.smooth.discretisation import Library
from hpcfem.geometry.orbit_library.smooth.lattice import DIMENSIONS
from hpcfem.numerics.arrays import Floats

# The mass is tallied in this many slabs across each coordinate of the lattice.
SLABS = 48


class Sums(NamedTuple):
    """`even` and `odd` are the matrix's columns, summed with those parts of the DF.

    `squares` sums the square of each orbit's mass in each test function. `families` and `slabs` hold masses, the latter
    for one coordinate after another. `kept` counts the orbits of each family, and `lost` those that failed to keep
    their energy.
    """

    even: Floats
    odd: Floats
    squares: Floats
    families: Floats
    slabs: Floats
    kept: Floats
    lost: Floats


@dataclass(frozen=True)
class Survey:
    """A `Discretisation` whose one shape function is the whole DF. Several DFs may share the orbits."""

    library: Library
    solutions: Sequence[Solution]
    moments = ("sum",)

    @property
    def _families(self) -> int:
        return len(self.library.basis.biases)

    @property
    def _lengths(self) -> list[int]:
        """Of the fields of `Sums`."""
        cells = self.library.cells
        columns = cells.space.size * len(cells.moments)
        return [columns, columns, cells.space.size, self._families, DIMENSIONS * SLABS, self._families, 1]

    @functools.cached_property
    def actions(self) -> TensorSpace:
        return RepeatedElements((spline_space([0, 1], 0),), np.zeros_like(self.library.intervals))

    @functools.cached_property
    def tests(self) -> TensorSpace:
        return TensorSpace((spline_space(np.arange(len(self.solutions) * sum(self._lengths) + 1.0), 0),))

    @property
    def mask(self) -> VisitationMask:
        return VisitationMask.whole(len(self.library.intervals), self.tests.size)

    @property
    def ingredients(self) -> object:
        return self.library.ingredients, [(each.even, each.odd) for each in self.solutions]

    def costs(self) -> Floats:
        return self.library.costs()

    def _sums(self, points: Floats, nodes: Nodes, solution: Solution) -> Sums:
        orbits = nodes.orbits
        masses = nodes.masses @ solution.even
        odd_masses = nodes.masses @ solution.odd
        senses_about_x = self.library.basis.senses(orbits) - orbits.sense
        parts = np.array([masses, orbits.sense * odd_masses, senses_about_x * odd_masses])
        moments = self.library.cells.moments
        even, about_z, about_x = np.tensordot(parts, orbits.averages, 1)[:, :, : len(moments)]
        odd = np.where(np.isin(moments, FLOWS_ABOUT_X), about_x, about_z)
        slabs = (points * SLABS).astype(np.int64) + SLABS * np.arange(DIMENSIONS)
        return Sums(
            even=even.ravel(),
            odd=odd.ravel(),
            squares=masses**2 @ orbits.averages[:, :, 0] ** 2,
            families=np.bincount(orbits.family, masses, self._families).astype(float),
            slabs=np.bincount(slabs.ravel(), np.repeat(masses, DIMENSIONS), DIMENSIONS * SLABS).astype(float),
            kept=np.bincount(orbits.family, ~orbits.is_lost, self._families).astype(float),
            lost=np.array([(orbits.is_lost & ~orbits.has_escaped).sum()], float),
        )

    def add_elements(self, elements: range, block: Block) -> None:
        for run in elements:
            for points, nodes in self.library.batches(run):
                sums = [field for each in self.solutions for field in self._sums(points, nodes, each)]
                block.add_rows(0, np.concatenate(sums)[None])

    def run(self, job: Job) -> list[Sums]:
        """Those of each solution. Collective."""
        with job.within("fresh orbits"):
            assembled = job.assemble(self, Demand(1, separable=False))
            row = assembled.run(lambda: assembled.matrix.moments(np.ones(1)))
        return [Sums(*np.split(own, np.cumsum(self._lengths)[:-1])) for own in np.split(row, len(self.solutions))]
