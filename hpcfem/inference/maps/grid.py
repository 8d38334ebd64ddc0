"""The grid that a table's pixels lie on, found from their rounded centres."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.observe.apertures import turned

# The steps are first guessed from so many pixels near the middle of the field.
_SAMPLE = 200
# So many neighbours include the next row's, even if the pixels are ten times as tall as they are wide.
_NEIGHBOURS = 24
# An offset between two pixels is rounding, and no step, below this share of the usual distance.
_LEAST_STEP = 0.45
# The first fit takes the pixels within so many steps, and each later one reaches twice as far.
_FIRST_REACH = 3
# A pixel's centre may miss the grid by this share of a step: positions written to 0.01″ on a grid of 0.05″ do.
TOLERANCE = 0.15
# A grid counts as straight if turning it moves no pixel by this share of a step.
_LEAST_TURN = 0.05


class Grid(NamedTuple):
    """Pixel (i, j) is centred at origin + (i, j) × size, on axes at `angle` radians from the table's +x towards +y."""

    indices: Integers
    origin: Floats
    size: Floats
    angle: float = 0.0

    @property
    def centres(self) -> Floats:
        """On the grid's own axes."""
        return self.origin + self.indices * self.size

    def misses(self, positions: Floats) -> Floats:
        """How far each pixel's position in the table is from its centre, in steps."""
        return np.abs((turned(positions, self.angle) - self.centres) / self.size).max(axis=1)


def _first_guess(positions: Floats) -> tuple[Floats, Floats, float]:
    """The position of one pixel, the two steps, and the angle. A single row of pixels is taken to have square ones."""
    distinct = np.unique(positions, axis=0)
    nearness = np.linalg.norm(distinct - np.median(distinct, axis=0), axis=1)
    sample = distinct[np.argsort(nearness, kind="stable")[:_SAMPLE]]
    ranks = list(range(2, min(_NEIGHBOURS + 1, len(sample)) + 1))
    # Axes: (pixel, neighbour), with the nearest first.
    distances, neighbours = KDTree(sample).query(sample, k=ranks)
    links = sample[neighbours] - sample[:, None]
    spacing = float(np.quantile(distances[:, 0], 0.5, method="higher"))
    is_one_step = np.abs(distances / spacing - 1) < 2 * TOLERANCE
    # Links along a grid's axes differ by right angles.
    angle = float(np.angle(np.sum((links[is_one_step] @ np.array([1, 1j])) ** 4)) / 4)
    offsets = np.abs(turned(links, angle))
    shortest = np.where(offsets > _LEAST_STEP * spacing, offsets, np.inf).min(axis=1)
    guesses = np.quantile(shortest, 0.5, axis=0, method="lower")
    steps = np.empty(2)
    for axis, guess in enumerate(guesses):
        # Rounding makes the shortest offset too short, but not the mean of those like it.
        alike = offsets[..., axis][np.abs(offsets[..., axis] / guess - 1) < 2 * TOLERANCE]
        steps[axis] = alike.mean() if len(alike) else spacing
    return sample[is_one_step[:, 0]][0], steps, angle


def _fitted(positions: Floats, grid: Grid) -> Grid:
    """The origin and steps that fit the positions best, at the grid's angle."""
    offsets = grid.indices - grid.indices.mean(axis=0)
    along = turned(positions, grid.angle)
    spread = np.sum(offsets**2, axis=0)
    size = np.divide(np.sum(offsets * along, axis=0), spread, out=grid.size.copy(), where=spread > 0)
    return grid._replace(origin=np.mean(along - grid.indices * size, axis=0), size=size)


def _fitted_angle(positions: Floats, grid: Grid) -> float:
    on_grid = (grid.indices - grid.indices.mean(axis=0)) * grid.size @ np.array([1, 1j])
    return float(np.angle(np.vdot(on_grid, positions @ np.array([1, 1j])))) if on_grid.any() else grid.angle


def find_grid(positions: Floats, size: Floats | None = None) -> Grid:
    """The nearest grid to two or more distinct positions, whose `misses` tell whether they lie on it.

    The fit spreads out from the middle, as the error of a rounded step would add up to whole pixels across the field.
    """
    start, guessed_size, angle = _first_guess(positions)
    grid = Grid(np.empty((0, 2), np.int64), turned(start, angle), guessed_size if size is None else size, angle)
    distances = np.linalg.norm(positions - start, axis=1)
    steps_away = distances / grid.size.max()
    reach = _FIRST_REACH / 2
    while reach <= steps_away.max() or not len(grid.indices):
        reach *= 2
        indices = np.round((turned(positions, grid.angle) - grid.origin) / grid.size).astype(np.int64)
        grid = grid._replace(indices=indices)
        # A stray pixel must not pull the grid away from the others.
        is_used = (steps_away <= reach) & (grid.misses(positions) < 2 * TOLERANCE)
        if not is_used.any():
            break
        near = grid._replace(indices=indices[is_used])
        angle = _fitted_angle(positions[is_used], near)
        if abs(angle) * distances[is_used].max() < _LEAST_TURN * grid.size.min():
            angle = 0.0
        grid = _fitted(positions[is_used], near._replace(angle=angle))._replace(indices=indices)
    return grid._replace(indices=np.round((turned(positions, grid.angle) - grid.origin) / grid.size).astype(np.int64))
