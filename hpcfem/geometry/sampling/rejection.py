"""Exact draws from a density on a box, by rejection under a ceiling that is constant on each cell of a grid."""

import math
from collections.abc import Callable

import numpy as np

from hpcfem.numerics.arrays import Floats, Integers, outer_product, subdivide
from hpcfem.numerics.jit import kernel

# Takes one array a coordinate, which broadcast together. Returns the density, and then the values to keep.
Density = Callable[..., tuple[Floats, ...]]
# Takes a count and a generator. Returns a row for each kept value, and a column for each draw.
Draw = Callable[[int, np.random.Generator], Floats]

# The default size of the grid, and the factor by which its ceilings are raised for safety.
_CELLS = 150_000
_MARGIN = 1.02
# The choices for the most parts into which refinement cuts a slab of the grid.
_REFINEMENTS = np.geomspace(1, 16, 25)
# The grid points that are evaluated at once, which bounds the memory.
_POINTS_AT_ONCE = 10**6
# The trials that are made at once. Changing it changes the stars of every seed.
_BATCH = 8192
# A ceiling that proves too low becomes this many times the density that broke it.
_HEADROOM = 2


def _greatest_corner(values: Floats) -> Floats:
    """The greatest value at the corners of each cell."""
    for axis in range(values.ndim):
        values = np.moveaxis(values, axis, 0)
        values = np.moveaxis(np.maximum(values[1:], values[:-1]), 0, axis)
    return values


def _ceilings(values: Floats, edges: list[Floats]) -> Floats:
    """The greatest corner, plus twice the bulge that the curvature along each axis allows between corners."""
    total_bulge = np.zeros_like(values)
    for axis, points in enumerate(edges):
        if len(points) > 2:
            widths = np.diff(points)
            slopes = np.diff(np.moveaxis(values, axis, -1)) / widths
            # Half the downward curvature, at each inner point.
            bending = np.maximum(slopes[..., :-1] - slopes[..., 1:], 0) / (widths[:-1] + widths[1:])
            bulge = bending * (np.maximum(widths[:-1], widths[1:]) ** 2 / 2)
            with_ends = np.concatenate((bulge[..., :1], bulge, bulge[..., -1:]), axis=-1)
            total_bulge += np.moveaxis(with_ends, -1, axis)
    return _greatest_corner(values) + _greatest_corner(total_bulge)


def _volumes(edges: list[Floats]) -> Floats:
    """The volume of each cell."""
    widths = [np.diff(points) for points in edges]
    return outer_product(widths).reshape([len(each) for each in widths])


def _wasted_draws(values: Floats, volumes: Floats, axis: int) -> Floats:
    """For each slab across an axis: the mass between its ceiling and the density that is due to change on that axis."""
    jumps = np.abs(np.diff(values, axis=axis))
    at_corners = np.concatenate((jumps, np.take(jumps, [-1], axis)), axis)
    other_axes = tuple(k for k in range(values.ndim) if k != axis)
    return (_greatest_corner(at_corners) * volumes).sum(axis=other_axes)


def _refined(values: Floats, edges: list[Floats], most_cells: float) -> list[Floats]:
    """Finer edges, which cut each slab into a number of parts that grows as the root of the draws that it wastes."""
    volumes = _volumes(edges)
    needs = [np.sqrt(_wasted_draws(values, volumes, axis)) for axis in range(len(edges))]
    scale = 1 / max(need.max() for need in needs)

    def parts(most_parts: float) -> list[Integers]:
        return [np.maximum(np.round(need * scale * most_parts), 1).astype(np.int64) for need in needs]

    def cells(most_parts: float) -> int:
        return math.prod(int(counts.sum()) for counts in parts(most_parts))

    finest = max((most_parts for most_parts in _REFINEMENTS if cells(most_parts) <= most_cells), default=1.0)
    return [subdivide(points, counts) for points, counts in zip(edges, parts(finest), strict=True)]


@kernel
def alias_table(weights: Floats) -> tuple[Floats, Integers]:
    """Walker's table: item i keeps the share keep[i] of its slot, and gives the rest to alias[i]."""
    count = len(weights)
    keep = weights * (count / weights.sum())
    alias = np.arange(count)
    large = 0
    for first in range(count):
        small = first
        while keep[small] < 1 and alias[small] == small:
            while large < count and keep[large] < 1:
                large += 1
            if large == count:
                break
            alias[small] = large
            keep[large] -= 1 - keep[small]
            # The donor may now be small itself. If the outer loop has passed it, it is filled at once.
            if large > first:
                break
            small = large
    return keep, alias


def choose(table: tuple[Floats, Integers], count: int, generator: np.random.Generator) -> Integers:
    """Random items, in proportion to the weights of an `alias_table`."""
    keep, alias = table
    slots = generator.integers(len(keep), size=count)
    return np.where(generator.random(count) < keep[slots], slots, alias[slots])


class RejectionSampler:
    """Draws from a density on the grid `edges`, which is first refined to at most `cells` cells.

    The ceiling is checked at every trial. If it is ever too low it is raised, and the draw starts again.
    """

    def __init__(
        self, density: Density, edges: tuple[Floats, ...], cells: int = _CELLS, margin: float = _MARGIN
    ) -> None:
        self.density = density
        self.edges = _refined(self._on_grid(list(edges)), list(edges), cells)
        self.ceilings = margin * _ceilings(self._on_grid(self.edges), self.edges)
        self.volumes = _volumes(self.edges)
        self.table = alias_table((self.ceilings * self.volumes).ravel())

    def _on_grid(self, edges: list[Floats]) -> Floats:
        """The density at the corners of the cells."""
        shape = [len(points) for points in edges]
        first, *others = np.ix_(*edges)
        slabs = []
        for part in np.array_split(first, math.ceil(math.prod(shape) / _POINTS_AT_ONCE)):
            density, *_ = self.density(part, *others)
            slabs.append(np.broadcast_to(density, (len(part), *shape[1:])))
        return np.concatenate(slabs)

    def _points_in(self, cells: Integers, generator: np.random.Generator) -> list[Floats]:
        """A uniform random point in each of the cells, as one array a coordinate."""
        indices = np.unravel_index(cells, self.ceilings.shape)
        return [
            edges[index] + np.diff(edges)[index] * generator.random(len(cells))
            for edges, index in zip(self.edges, indices, strict=True)
        ]

    def draw(self, count: int, generator: np.random.Generator) -> Floats:
        """The kept values of `count` draws, one row a value. The result depends on the generator alone."""
        ceilings = self.ceilings.ravel()
        table = self.table
        batches: list[Floats] = []
        while sum(batch.shape[1] for batch in batches) < count:
            cells = choose(table, _BATCH, generator)
            density, *values = self.density(*self._points_in(cells, generator))
            limits = ceilings[cells]
            is_too_low = density > limits
            if is_too_low.any():
                # A copy, so that this draw does not change the next.
                ceilings = ceilings.copy()
                np.maximum.at(ceilings, cells[is_too_low], _HEADROOM * density[is_too_low])
                table = alias_table(ceilings * self.volumes.ravel())
                batches = []
                continue
            accepted = np.flatnonzero(generator.random(_BATCH) * limits < density)
            batches.append(np.array([value[accepted] for value in values]))
        return np.concatenate(batches, axis=1)[:, :count]
