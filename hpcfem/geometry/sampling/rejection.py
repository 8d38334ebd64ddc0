"""Exact draws from a density on a box, by rejection under a ceiling that is constant on each cell of a grid."""

import math
from collections.abc import Callable

import numpy as np

from hpcfem.numerics.arrays import Floats, Integers, subdivide
from hpcfem.numerics.jit import kernel

# Takes one array a coordinate, which broadcast together. Returns the density, and then the values to keep.
Density = Callable[..., tuple[Floats, ...]]
Draw = Callable[[int, np.random.Generator], Floats]

_CELLS = 150_000
_BATCH = 8192


def _over_corners(values: Floats) -> Floats:
    """The greatest value at the corners of each cell."""
    for axis in range(values.ndim):
        values = np.moveaxis(values, axis, 0)
        values = np.moveaxis(np.maximum(values[1:], values[:-1]), 0, axis)
    return values


def _along(vector: Floats, axis: int, dimensions: int) -> Floats:
    return vector.reshape([-1 if k == axis else 1 for k in range(dimensions)])


def _ceilings(values: Floats, edges: list[Floats]) -> Floats:
    """The greatest corner, plus twice the bulge that the curvature along each axis allows between corners."""
    bulge = np.zeros_like(values)
    for axis, points in enumerate(edges):
        if len(points) > 2:
            widths = _along(np.diff(points), 0, values.ndim)
            slopes = np.diff(np.moveaxis(values, axis, 0), axis=0) / widths
            bending = np.maximum(slopes[:-1] - slopes[1:], 0) / (widths[:-1] + widths[1:])
            bending *= np.maximum(widths[:-1], widths[1:]) ** 2 / 2
            bulge += np.moveaxis(np.concatenate((bending[:1], bending, bending[-1:])), 0, axis)
    return _over_corners(values) + _over_corners(bulge)


def _volumes(edges: list[Floats]) -> Floats:
    return math.prod(_along(np.diff(points), axis, len(edges)) for axis, points in enumerate(edges))  # type: ignore[return-value]


def _refined(values: Floats, edges: list[Floats], cells: float) -> list[Floats]:
    """Cut each slab of the grid into a number of parts that grows with the draws that it wastes."""
    volumes, roots = _volumes(edges), []
    for axis in range(len(edges)):
        jumps = np.abs(np.diff(values, axis=axis))
        jumps = _over_corners(np.concatenate((jumps, np.take(jumps, [-1], axis)), axis)[...]) * volumes
        roots.append(np.sqrt(jumps.sum(axis=tuple(k for k in range(len(edges)) if k != axis))))
    scale = 1 / max(root.max() for root in roots)

    def counts(factor: float) -> list[Integers]:
        return [np.maximum(np.round(root * scale * factor), 1).astype(np.int64) for root in roots]

    fitting = [factor for factor in np.geomspace(1, 16, 25) if math.prod(int(n.sum()) for n in counts(factor)) <= cells]
    return [subdivide(points, n) for points, n in zip(edges, counts(max(fitting, default=1.0)), strict=True)]


@kernel
def alias_table(weights: Floats) -> tuple[Floats, Integers]:
    """Walker's table: item i keeps the share keep[i] of its slot, and gives the rest to other[i]."""
    count = len(weights)
    keep, other = weights * (count / weights.sum()), np.arange(count)
    large = 0
    for first in range(count):
        small = first
        while keep[small] < 1 and other[small] == small:
            while large < count and keep[large] < 1:
                large += 1
            if large == count:
                break
            other[small] = large
            keep[large] -= 1 - keep[small]
            if large > first:
                break
            small = large
    return keep, other


def choose(table: tuple[Floats, Integers], count: int, generator: np.random.Generator) -> Integers:
    keep, other = table
    slots = generator.integers(len(keep), size=count)
    return np.where(generator.random(count) < keep[slots], slots, other[slots])


class RejectionSampler:
    """The ceiling is checked at every trial. If it is ever too low it is raised, and the draw starts again."""

    def __init__(self, density: Density, edges: tuple[Floats, ...], cells: int = _CELLS, margin: float = 1.02) -> None:
        self.density, self.edges = density, list(edges)
        self.edges = _refined(self._on_grid(), self.edges, cells)
        self.ceilings = margin * _ceilings(self._on_grid(), self.edges)
        self.volumes = _volumes(self.edges)
        self.table = alias_table((self.ceilings * self.volumes).ravel())

    def _on_grid(self) -> Floats:
        first, *others = np.ix_(*self.edges)
        parts = np.array_split(first, math.ceil(math.prod(map(len, self.edges)) / 10**6))
        shape = [len(points) for points in self.edges[1:]]
        return np.concatenate([np.broadcast_to(self.density(part, *others)[0], (len(part), *shape)) for part in parts])

    def draw(self, count: int, generator: np.random.Generator) -> Floats:
        """The kept values of `count` draws, one row a value. The result depends on the generator alone."""
        ceilings, table = self.ceilings.ravel(), self.table
        batches: list[Floats] = []
        while sum(batch.shape[1] for batch in batches) < count:
            cells = choose(table, _BATCH, generator)
            points = [
                edges[index] + np.diff(edges)[index] * generator.random(_BATCH)
                for edges, index in zip(self.edges, np.unravel_index(cells, self.ceilings.shape), strict=True)
            ]
            density, *values = self.density(*points)
            limits = ceilings[cells]
            if (too_low := density > limits).any():
                ceilings, batches = ceilings.copy(), []
                np.maximum.at(ceilings, cells[too_low], 2 * density[too_low])
                table = alias_table(ceilings * self.volumes.ravel())
                continue
            accepted = np.flatnonzero(generator.random(_BATCH) * limits < density)
            batches.append(np.array([value[accepted] for value in values]))
        return np.concatenate(batches, axis=1)[:, :count]
