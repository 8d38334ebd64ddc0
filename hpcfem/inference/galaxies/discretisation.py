"""The matrix of a fit to maps: for each of the DF's functions, its density in the cells and then its data cube."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.orbit_library.shapes import SHORT_AXIS_TUBE
from hpcfem.geometry.orbit_library.smooth.basis import Nodes
from hpcfem.geometry.orbit_library.smooth.discretisation import LibraryDiscretisation
from hpcfem.geometry.orbit_library.smooth.follower import Orbits
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.observe.cube import Cube

# So many orbits with like labels share a few hundred functions.
_GROUP = 256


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
        """The rows are long, so like orbits are summed in one product, for those functions that any of them has."""
        count = len(self.actions.local_functions)
        for run, first in zip(elements, self.actions.first_function(np.array(elements)), strict=True):
            parts = [(masses[:, first : first + count], self._columns(orbits)) for orbits, masses in self.batches(run)]
            if not parts:  # Every orbit escaped.
                continue
            design = sparse.csr_array(sparse.vstack([masses for masses, _ in parts]))
            design.eliminate_zeros()
            columns = np.vstack([columns for _, columns in parts])
            for group in self._groups(design):
                own = design[group]
                used = np.unique(own.indices)
                block.add_to_rows(first + used, own[:, used].toarray().T @ columns[group])

    def _groups(self, design: sparse.csr_array) -> Sequence[slice | Integers]:
        """Of a run's orbits. If they do not keep their energy they have too many functions for one product."""
        if self.library.keeps_energy:
            return [slice(None)]
        kept = np.flatnonzero(np.diff(design.indptr))
        in_order = kept[np.argsort(design.indices[design.indptr[kept]], kind="stable")]
        return [in_order[first : first + _GROUP] for first in range(0, len(kept), _GROUP)]

    def cubes(self, orbits: Orbits) -> Floats:
        """A lost orbit has no mass, but its stars must still be finite."""
        orbits.stars[orbits.is_lost] = 0
        # In a figure that turns, every orbit has the mirror images of a tube about z.
        families = orbits.family if self.library.keeps_energy else np.full_like(orbits.family, SHORT_AXIS_TUBE)
        return self.cube.of_orbits(orbits.stars, families, self.library.basis.senses(orbits))

    def _columns(self, orbits: Orbits) -> Floats:
        return np.hstack((orbits.averages[:, :, 0], self.cubes(orbits).reshape(len(orbits.stars), -1)))
