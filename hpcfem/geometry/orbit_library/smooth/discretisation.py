"""The moment matrix as a sum over orbits. An action element is a run of the lattice within one interval of energy."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import RepeatedElements, TensorSpace, bundled
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.orbit_library.smooth.basis import Nodes, OrbitBasis
from hpcfem.geometry.orbit_library.smooth.follower import Orbits
from hpcfem.geometry.orbit_library.smooth.lattice import Lattice
from hpcfem.geometry.orbit_library.smooth.section import Starts
from hpcfem.numerics.arrays import Floats, Integers

# The most orbits in a run, whose starts are found together. They are followed in batches whose averages fit the cache.
_RUN = 1024
_BATCH = 128
# A run that may add to any row has a whole matrix to clear and to add, so it is longer.
_UNBANDED_RUN = 4096
# The least Φ on the inner wall of a layer of cells is sought at this many values of each other coordinate, and a
# little inside the wall.
_WALL_POINTS = 9
_WALL_INSET = 0.99
# Costs in nanoseconds of one period of one orbit: a fixed part, and a part for each multipole term.
_PERIOD_COST = 4e3
_TERM_COST = 1.2e3
# A bar adds this for its harmonics, its shorter steps and its finer cells.
_BAR_COST = 2e4


@dataclass(frozen=True)
class Library:
    """The orbits that start from the points of a lattice, in runs that each keep to one interval of energy."""

    basis: OrbitBasis
    lattice: Lattice
    cells: Cells

    @property
    def keeps_energy(self) -> bool:
        """In a figure that turns an orbit's labels do not follow from its start, so a run may add to any row."""
        return self.basis.follower.turning is None

    @functools.cached_property
    def _interval_bounds(self) -> Integers:
        """The first point in each interval of energy, and then the number of points."""
        shares = self.basis.energies.shares_below(self.basis.space.axes[0].edges[1:-1])
        inner = np.ceil(shares * self.lattice.size - self.lattice.shift[0]).astype(np.int64)
        return np.concatenate(([0], inner.clip(0, self.lattice.size), [self.lattice.size]))

    @functools.cached_property
    def bounds(self) -> Integers:
        """The first point of each run, and then the number of points."""
        starts, stops = self._interval_bounds[:-1], self._interval_bounds[1:]
        longest = _RUN if self.keeps_energy else _UNBANDED_RUN
        cuts = [np.linspace(a, b, math.ceil((b - a) / longest) + 1) for a, b in zip(starts, stops, strict=True)]
        return np.unique(np.concatenate(cuts).round().astype(np.int64))

    @property
    def intervals(self) -> Integers:
        """The interval of energy in which each run lies."""
        return np.searchsorted(self._interval_bounds, self.bounds[:-1], side="right") - 1

    def costs(self) -> Floats:
        """An orbit's steps depend on its periods, and little on its energy."""
        follower = self.basis.follower
        periods = follower.periods * follower.windows
        cost = _PERIOD_COST + _TERM_COST * follower.field.pieces.shape[2] + (0 if self.keeps_energy else _BAR_COST)
        return np.diff(self.bounds) * periods * cost

    def batches(self, run: int, stars: int = 0) -> Iterator[tuple[Floats, Nodes]]:
        """The points of the lattice and their orbits, a batch at a time, with so many stars on each."""
        points = self.lattice.points(np.arange(self.bounds[run], self.bounds[run + 1]))
        states, fluxes = self.basis.starts(points, 1 / self.lattice.size)
        staying = np.flatnonzero(self.basis.follower.stays(states))
        for batch in np.array_split(staying, math.ceil(len(staying) / _BATCH)) if len(staying) else ():
            # At one time on every orbit, the first stars would share their phase, as all starts lie in one plane.
            offsets = (self.bounds[run] + batch) * math.sqrt(2) % 1
            yield points[batch], self.basis.nodes(Starts(states[batch], fluxes[batch]), self.cells, stars, offsets)

    @property
    def ingredients(self) -> object:
        return self.basis, self.lattice, self.cells.space, len(self.cells.moments)


@dataclass(frozen=True)
class LibraryDiscretisation:
    library: Library

    @functools.cached_property
    def actions(self) -> TensorSpace:
        library = self.library
        if library.keeps_energy:
            return RepeatedElements(bundled(library.basis.space.axes).axes, library.intervals)
        one_element = bundled((spline_space([0, 1], 0), *library.basis.space.axes))
        return RepeatedElements(one_element.axes, np.zeros_like(library.intervals))

    @property
    def tests(self) -> TensorSpace:
        return self.library.cells.space

    @property
    def moments(self) -> tuple[str, ...]:
        return self.library.cells.moments

    @property
    def ingredients(self) -> object:
        return self.library.ingredients

    def costs(self) -> Floats:
        return self.library.costs()

    @functools.cached_property
    def mask(self) -> VisitationMask:
        """Every layer of cells in which Φ is anywhere below the run's greatest energy."""
        library = self.library
        if not library.keeps_energy:
            return VisitationMask.whole(len(library.intervals), math.prod(self.tests.element_shape))
        follower = library.basis.follower
        outward, around, up = self.tests.axes
        across = (np.linspace(0, axis.edges[-1], _WALL_POINTS) for axis in (around, up))
        walls = library.cells.coordinates.points(*np.ix_(_WALL_INSET * outward.edges[1:-1], *across))
        least_on_wall = follower.field(walls).min(axis=(1, 2))
        least_from_wall_on = np.minimum.accumulate(least_on_wall[::-1])[::-1]
        greatest_x, _ = library.basis.energies(library.bounds[1:] / library.lattice.size)
        layers = np.searchsorted(follower.chart.x_of(least_from_wall_on), greatest_x) + 1
        stop = (layers * around.elements * up.elements).astype(np.int32)
        return VisitationMask(np.zeros_like(stop), stop)

    def _columns(self, orbits: Orbits) -> Floats:
        """Each orbit's averages, with flows for prograde motion."""
        columns = np.ascontiguousarray(orbits.averages[:, :, : len(self.moments)])
        if not self.library.basis.is_axisymmetric:  # There, every orbit starts prograde and stays so.
            columns[:, :, [name.startswith("flow") for name in self.moments]] *= orbits.sense[:, None, None]
        return columns.reshape(len(columns), -1)

    def add_elements(self, elements: range, block: Block) -> None:
        count = len(self.actions.local_functions)
        for run, first in zip(elements, self.actions.first_function(np.array(elements)), strict=True):
            for _, (orbits, masses) in self.library.batches(run):
                own = masses[:, first : first + count]
                used = np.unique(own.indices[own.data != 0])
                block.add_to_rows(first + used, own[:, used].toarray().T @ self._columns(orbits))
