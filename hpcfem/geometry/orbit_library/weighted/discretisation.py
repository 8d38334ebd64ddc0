"""An orbit library as a moment matrix: a row for each orbit, and an action element for each batch of like energy."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import TensorSpace, bundled
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.orbit_library.weighted.averages import MOMENTS
from hpcfem.geometry.orbit_library.weighted.integrator import TABLE_COLUMNS, OrbitIntegrator
from hpcfem.geometry.orbit_library.weighted.starts import Starts
from hpcfem.numerics.arrays import Floats

# The orbits of one action element, which are integrated together.
BATCH = 64
# A row starts with the orbit's properties, so that ranks and checkpoints carry them. They take the columns of this
# many test functions.
_PROPERTY_TESTS = math.ceil(TABLE_COLUMNS / len(MOMENTS))
PROPERTY_COLUMNS = _PROPERTY_TESTS * len(MOMENTS)

# The least Φ on the inner wall of a layer of cells is sought on this grid of each angle, and a little inside the wall.
_WALL_ANGLES = np.linspace(0, 1, 9)
_WALL_INSET = 0.99
# Costs in nanoseconds of one period of one orbit: a fixed part, and a part for each multipole term.
_PERIOD_COST = 3e4
_TERM_COST = 1e4


def _counting_axis(count: int) -> SplineSpace:
    """An axis with one function for each of `count` things."""
    return spline_space(np.arange(count + 1.0), 0)


def interleaved(starts: Starts) -> Starts:
    """Batches in an order that gives every run of them the same mix of energies, and so of costs and memory."""
    batches = np.arange(len(starts.half) // BATCH)
    # Multiples of the golden ratio fill the unit interval most evenly.
    order = np.argsort(batches * (math.sqrt(5) - 1) / 2 % 1)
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
        return bundled((_counting_axis(len(self.library.half) // BATCH), _counting_axis(BATCH)))

    @functools.cached_property
    def tests(self) -> TensorSpace:
        return TensorSpace((_counting_axis(_PROPERTY_TESTS + self.cells.space.size),))

    @property
    def ingredients(self) -> object:
        return self.integrator, self.library, self.cells.space

    @functools.cached_property
    def mask(self) -> VisitationMask:
        """Every layer of cells in which Φ is anywhere below the batch's energy."""
        space = self.cells.space
        radius_axis = space.axes[0]
        energies = self.integrator.energies(self.library.states).reshape(-1, BATCH).max(axis=1)
        wall_radii = _WALL_INSET * radius_axis.edges[1:-1]
        walls = self.cells.coordinates.points(*np.ix_(wall_radii, _WALL_ANGLES, _WALL_ANGLES))
        least_on_wall = self.integrator.field(walls).min(axis=(1, 2))
        least_from_wall_on = np.minimum.accumulate(least_on_wall[::-1])[::-1]
        layers = np.searchsorted(least_from_wall_on, energies) + 1
        tests = (layers + radius_axis.degree) * math.prod(space.shape[1:])
        stop = (_PROPERTY_TESTS + tests).astype(np.int32)
        return VisitationMask(np.zeros_like(stop), stop)

    def costs(self) -> Floats:
        """An orbit's steps depend on its periods, and hardly on its energy."""
        terms = self.integrator.field.pieces.shape[2]
        return np.full(len(self.mask.stop), BATCH * self.integrator.periods * (_PERIOD_COST + _TERM_COST * terms))

    def add_elements(self, elements: range, block: Block) -> None:
        padding = np.zeros((BATCH, PROPERTY_COLUMNS - TABLE_COLUMNS))
        for first in range(elements.start * BATCH, elements.stop * BATCH, BATCH):
            averages, properties = self.integrator.follow(self.library.states[first : first + BATCH], self.cells.space)
            block.add_rows(first, np.hstack((properties.table(), padding, averages.reshape(BATCH, -1))))
