"""Each orbit's data cube: its mean of every product of a ring's, a sector's and a velocity's spline."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.density.view import View
from hpcfem.elements.splines import SplineSpace
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.guards import TINY_SQUARE
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lanes import (
    WIDTH,
    Lanes,
    add_to,
    aligned_zeros,
    in_lanes,
    load,
    log,
    maximum,
    minimum,
    sqrt,
    store,
    where_positive,
)
from hpcfem.observe.cube_axes import DEGREE, SkyAxes
from hpcfem.observe.folding import image_matrices

_SPLINES = DEGREE + 1
# The entries of one image's matrix.
_ENTRIES = 9
# The scratch array holds these rows, with the images of one star in the lanes.
_RINGS, _SECTORS, _STEPS = range(0, 3 * WIDTH, WIDTH)
# Keeps a place inside the last element.
_INSET = 1e-9


class _Velocities(NamedTuple):
    """The velocity axis in even steps: each step's first spline, and pieces[step, power] with splines in the lanes.

    The powers are those of the share of the step that has been crossed.
    """

    step: float
    size: int
    first: Integers
    pieces: Floats

    @classmethod
    def of(cls, splines: SplineSpace) -> "_Velocities":
        widths = np.diff(splines.edges)
        steps = round(widths.sum() / widths.min())
        shares = (np.arange(_SPLINES) + 0.5) / _SPLINES
        places = splines.edges[0] + widths.min() * (np.arange(steps)[:, None] + shares)
        elements, values = splines.local(places)
        pieces = np.zeros((steps, _SPLINES, WIDTH))
        pieces[:, :, :_SPLINES] = np.linalg.solve(
            np.vander(shares, increasing=True), values.reshape(steps, _SPLINES, -1)
        )
        return cls(float(widths.min()), splines.size, elements[::_SPLINES].copy(), pieces)


@helper
def _row(matrices: Floats, at: int, vector: Floats) -> Lanes:
    """One row of each image's matrix, times a vector."""
    return (
        load(matrices, at * WIDTH) * vector[0]
        + load(matrices, (at + 1) * WIDTH) * vector[1]
        + load(matrices, (at + 2) * WIDTH) * vector[2]
    )


@helper
def _place(sky: SkyAxes, velocities: _Velocities, x: Lanes, y: Lanes, v: Lanes, scratch: Floats) -> None:
    """As `SkyAxes.design` places a point."""
    y = y * (1 / sky.flattening)
    sign = where_positive(x if sky.is_mirrored else y, in_lanes(1.0), in_lanes(-1.0))
    m = sqrt(maximum(x * x + y * y, TINY_SQUARE))
    tangent = maximum(y, 0.0 - y) / (m + maximum(x, 0.0 - x))
    tangent = minimum(tangent, 1 - _INSET)
    folded = where_positive(0.0 - x * sign, minimum(2.0 - tangent, 2 - _INSET), tangent)
    steps = len(velocities.first)
    store(scratch, _RINGS, log(1.0 + m * (1 / sky.core)) * (1 / sky.ring_width))
    store(scratch, _SECTORS, folded * float(sky.sectors_in_quadrant))
    store(scratch, _STEPS, minimum(maximum(sign * v * (1 / velocities.step) + steps / 2, 0.0), steps - _INSET))


@helper
def _even_splines(share: float) -> tuple[float, float, float]:
    return (1 - share) ** 2 / 2, 0.5 + share * (1 - share), share**2 / 2


@helper
def _add_image(velocities: _Velocities, sectors: int, lane: int, scratch: Floats, start: int, cubes: Floats) -> None:
    ring = int(scratch[_RINGS + lane])
    sector = int(scratch[_SECTORS + lane])
    step = int(scratch[_STEPS + lane])
    share = scratch[_STEPS + lane] - step
    values = in_lanes(0.0)
    for power in range(DEGREE, -1, -1):
        values = values * share + load(velocities.pieces, (step * _SPLINES + power) * WIDTH)
    ring_values = _even_splines(scratch[_RINGS + lane] - ring)
    sector_values = _even_splines(scratch[_SECTORS + lane] - sector)
    first = start + (ring * sectors + sector) * velocities.size + velocities.first[step]
    for a in range(_SPLINES):
        for b in range(_SPLINES):
            # The lanes past the three splines add zero to what follows.
            add_to(cubes, first + (a * sectors + b) * velocities.size, values * (ring_values[a] * sector_values[b]))


@kernel
def _add_stars(
    sky: SkyAxes,
    velocities: _Velocities,
    shape: tuple[int, int, int],
    matrices: Floats,
    images: int,
    families: Integers,
    stars: Floats,
    cubes: Floats,
) -> None:
    """`shape` is that of one cube, and `cubes` is flat."""
    scratch = aligned_zeros(3 * WIDTH)
    rings, sectors, speeds = shape
    for orbit in range(len(stars)):
        for star in range(stars.shape[1]):
            at = (families[orbit] * stars.shape[1] + star) * _ENTRIES
            position = stars[orbit, star, :3]
            x = _row(matrices, at, position)
            y = _row(matrices, at + 3, position)
            v = _row(matrices, at + 6, stars[orbit, star, 3:])
            _place(sky, velocities, x, y, v, scratch)
            for lane in range(images):
                if scratch[_RINGS + lane] < rings - DEGREE:
                    _add_image(velocities, sectors, lane, scratch, orbit * rings * sectors * speeds, cubes)


@dataclass(frozen=True)
class Cube:
    """An orbit is seen as this many `stars`, spread evenly over its time."""

    view: View
    sky: SkyAxes
    velocities: SplineSpace
    stars: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.sky.space.shape, self.velocities.size)

    @functools.cached_property
    def _matrices(self) -> tuple[Floats, int]:
        """With the images in the lanes; and their number."""
        matrices = np.moveaxis(image_matrices(self.view, self.sky.is_mirrored, self.stars), 2, -1)
        images = matrices.shape[-1]
        in_lanes = np.zeros((*matrices.shape[:-1], WIDTH))
        in_lanes[..., :images] = matrices
        return in_lanes, images

    @functools.cached_property
    def _velocities(self) -> _Velocities:
        return _Velocities.of(self.velocities)

    def of_orbits(self, stars: Floats, families: Integers, senses: Floats) -> Floats:
        """With the axes (orbit, ring, sector, velocity), from finite stars with the axes (orbit, star, state).

        Each tube is made to turn in the positive sense. An orbit whose sense is 0 is averaged with its reverse.
        """
        matrices, images = self._matrices
        count = len(stars) * np.prod(self.shape)
        padded = np.zeros(count + WIDTH)
        _add_stars(self.sky, self._velocities, self.shape, matrices, images, families, stars, padded)
        cubes = padded[:count].reshape(len(stars), *self.shape)
        cubes *= 1 / (self.stars * images)
        cubes[senses < 0] = cubes[senses < 0, ..., ::-1]
        cubes[senses == 0] = (cubes[senses == 0] + cubes[senses == 0, ..., ::-1]) / 2
        return cubes
