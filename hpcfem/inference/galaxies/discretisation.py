"""The matrix of a fit to maps: for each of the DF's functions, its density in the cells and then its data cube."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.orbit_library.smooth.basis import Nodes
from hpcfem.geometry.orbit_library.smooth.discretisation import LibraryDiscretisation
from hpcfem.geometry.orbit_library.smooth.follower import Orbits
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.cube import Cube


@dataclass(frozen=True)
class CubeDiscretisation(LibraryDiscretisation):
    cube: Cube

    @property
    def cell_count(self) -> int:
        return self.library.cells.space.size

    @functools.cached_property
    def tests(self) -> TensorSpace:
        return TensorSpace((spline_space(np.arange(self.cell_count + math.prod(self.cube.shape) + 1.0), 0),))

    @property
    def ingredients(self) -> object:
        return self.library.ingredients, self.cube

    @functools.cached_property
    def mask(self) -> VisitationMask:
        return VisitationMask.whole(len(self.library.intervals), self.tests.size)

    def batches(self, run: int) -> Iterator[Nodes]:
        return (nodes for _, nodes in self.library.batches(run, self.cube.stars))

    def add_elements(self, elements: range, block: Block) -> None:
        """The rows are long, so a run's orbits are summed in one product, for those functions that any of them has."""
        count = len(self.actions.local_functions)
        for run, first in zip(elements, self.actions.first_function(np.array(elements)), strict=True):
            parts = [(masses[:, first : first + count], self._columns(orbits)) for orbits, masses in self.batches(run)]
            design = np.vstack([masses.toarray() for masses, _ in parts])
            used = np.flatnonzero(design.any(axis=0))
            block.add_to_rows(first + used, design[:, used].T @ np.vstack([columns for _, columns in parts]))

    def cubes(self, orbits: Orbits) -> Floats:
        """A lost orbit has no mass, but its stars must still be finite."""
        orbits.stars[orbits.is_lost] = 0
        return self.cube.of_orbits(orbits.stars, orbits.family, self.library.basis.senses(orbits))

    def _columns(self, orbits: Orbits) -> Floats:
        return np.hstack((orbits.averages[:, :, 0], self.cubes(orbits).reshape(len(orbits.stars), -1)))
