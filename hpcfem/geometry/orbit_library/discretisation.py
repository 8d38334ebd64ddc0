"""An orbit library as a moment matrix: a row for each orbit, and an action element for each batch of like energy."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace, bundled
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.orbit_library.averages import MOMENTS
from hpcfem.geometry.orbit_library.integrator import OrbitIntegrator
from hpcfem.geometry.orbit_library.starts import Starts
from hpcfem.numerics.arrays import Floats

BATCH = 64
# A row starts with the orbit's notes, in the columns of this many test functions, so that ranks and checkpoints carry
# them.
NOTE_TESTS = 3
PROPERTY_COLUMNS = NOTE_TESTS * len(MOMENTS)


def _counting(count: int) -> TensorSpace:
    return TensorSpace((spline_space(np.arange(count + 1.0), 0),))


def interleaved(starts: Starts) -> Starts:
    """Batches in an order that gives every run of them the same mix of energies, and so of costs and memory."""
    order = np.argsort(np.arange(len(starts.half) // BATCH) * (math.sqrt(5) - 1) / 2 % 1)
    rows = (order[:, None] * BATCH + np.arange(BATCH)).ravel()
    return Starts(*(each[rows] for each in starts))


@dataclass(frozen=True)
class LibraryDiscretisation:
    """Entries are time averages, with no weight."""

    integrator: OrbitIntegrator
    library: Starts
    cells: Cells
    moments = MOMENTS

    @functools.cached_property
    def actions(self) -> TensorSpace:
        return bundled((*_counting(len(self.library.half) // BATCH).axes, *_counting(BATCH).axes))

    @functools.cached_property
    def tests(self) -> TensorSpace:
        return _counting(NOTE_TESTS + self.cells.space.size)

    @property
    def ingredients(self) -> object:
        return self.integrator, self.library, self.cells.space

    @functools.cached_property
    def mask(self) -> VisitationMask:
        """Every layer of cells in which Φ is anywhere below the batch's energy."""
        space, energies = self.cells.space, self.integrator.energies(self.library.states).reshape(-1, BATCH).max(axis=1)
        angles = np.linspace(0, 1, 9)
        walls = self.integrator.field(
            self.cells.coordinates.points(*np.ix_(0.99 * space.axes[0].edges[1:-1], angles, angles))
        )
        layers = (
            np.searchsorted(np.minimum.accumulate(walls.min(axis=(1, 2))[::-1])[::-1], energies)
            + 1
            + space.axes[0].degree
        )
        stop = (NOTE_TESTS + layers * math.prod(space.shape[1:])).astype(np.int32)
        return VisitationMask(np.zeros_like(stop), stop)

    def costs(self) -> Floats:
        """An orbit's steps depend on its periods, and hardly on its energy."""
        return np.full(
            len(self.mask.stop), BATCH * self.integrator.periods * (3e4 + 1e4 * self.integrator.field.pieces.shape[2])
        )

    def add_elements(self, elements: range, block: Block) -> None:
        for first in range(elements.start * BATCH, elements.stop * BATCH, BATCH):
            averages, notes = self.integrator.follow(self.library.states[first : first + BATCH], self.cells.space)
            table = np.pad(notes.table(), ((0, 0), (0, PROPERTY_COLUMNS - notes.table().shape[1])))
            block.add_rows(first, np.hstack((table, averages.reshape(BATCH, -1))))
