"""The likelihood of kinematic maps, as a function of the DF's modes and of the factor on every speed."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.splines import SplineSpace
from hpcfem.inference.galaxies.modes import Coefficients, Modes
from hpcfem.inference.map_data import KinematicMap, Misfits
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.cube_bins import inverse_gram
from hpcfem.solvers.laplace import LogLikelihood

# The slopes of this many bins are found at a time, which bounds the memory.
_BINS_AT_ONCE = 256
# The slopes in ln speed are differences over this step.
_LOG_SPEED_STEP = 1e-5


def _reversed(cubes: Floats) -> Floats:
    return cubes[..., ::-1]


def mean_over_senses(cubes: Floats, senses: tuple[int, ...]) -> Floats:
    """From the axes (sense, sky, velocity). The reverse of an orbit has the opposite velocities."""
    return np.mean([cube[:, ::sense] for cube, sense in zip(cubes, senses, strict=True)], axis=0)


def _in_one_row(misfits: Sequence[Misfits]) -> Floats:
    return np.concatenate([each.values.ravel() for each in misfits])


@dataclass(frozen=True, eq=False)
class BinnedMap:
    """A map, with the (side, bin, sky spline) weights that take a cube to its bins."""

    data: KinematicMap
    sides: Floats

    def in_bins(self, cube: Floats) -> Floats:
        """From the axes (sky, velocity) to (bin, velocity)."""
        return self.sides[0] @ cube + _reversed(self.sides[1] @ cube)

    def on_sky(self, by_bin: Floats) -> Floats:
        """The transpose of `in_bins`."""
        return self.sides[0].T @ by_bin + self.sides[1].T @ _reversed(by_bin)

    def slopes(self, by_velocity: Floats, cube_slopes: Floats) -> Floats:
        """(datum of every bin, mode), from (bin, datum, velocity) and (sky, velocity, mode)."""
        sky, speeds, modes = cube_slopes.shape
        sides = self.sides.astype(cube_slopes.dtype)
        by_velocity = by_velocity.astype(cube_slopes.dtype)
        parts = []
        for first in range(0, len(by_velocity), _BINS_AT_ONCE):
            bins = slice(first, first + _BINS_AT_ONCE)
            near, far = (sides[:, bins] @ cube_slopes.reshape(sky, -1)).reshape(2, -1, speeds, modes)
            parts.append(by_velocity[bins] @ near + _reversed(by_velocity[bins]).copy() @ far)
        return np.concatenate(parts, dtype=float).reshape(-1, modes)


@dataclass(frozen=True, eq=False)
class MapLikelihood:
    """`cubes` has the axes (function, sky, velocity), for the first sense. `velocities` are in the model's units."""

    maps: Sequence[BinnedMap]
    cubes: Floats
    velocities: SplineSpace
    modes: Modes

    @functools.cached_property
    def _inverse_gram(self) -> Floats:
        return inverse_gram(self.velocities)

    @property
    def _matrix(self) -> Floats:
        return self.cubes.reshape(len(self.cubes), -1)

    def cube(self, coefficients: Floats) -> Floats:
        """The DF's, with the axes (sky, velocity), from coefficients with the axes (sense, function)."""
        sums = [each @ self._matrix for each in coefficients.astype(self.cubes.dtype)]
        return mean_over_senses(np.array(sums, dtype=float).reshape(-1, *self.cubes.shape[1:]), self.modes.senses)

    def amplitudes(self, each: BinnedMap, cube: Floats) -> Floats:
        """Of each bin's 𝓛, whose integral is the model's light as a share of the tracer's."""
        return each.in_bins(cube) @ self._inverse_gram

    def weights(self, speed: float) -> list[Floats]:
        """For each map, what takes a bin's part of the cube to its integrals."""
        splines = self.velocities._replace(edges=speed * self.velocities.edges)
        return [each.data.velocity_weights(splines) @ (self._inverse_gram / speed) for each in self.maps]

    def misfits(self, cube: Floats, weights: list[Floats]) -> list[Misfits]:
        return [
            each.data.misfits((own @ each.in_bins(cube)[:, :, None])[:, :, 0])
            for each, own in zip(self.maps, weights, strict=True)
        ]

    def residuals(self, cube: Floats, weights: list[Floats]) -> Floats:
        """The misfits of every datum of every map, in one row."""
        return _in_one_row(self.misfits(cube, weights))

    def _slopes(self, coefficients: Coefficients, by_velocity: list[Floats]) -> Floats:
        """Of every misfit, in the modes."""
        shape = (len(self.modes), *self.cubes.shape[1:])
        senses = self.modes.senses
        sums = np.zeros(shape, self.cubes.dtype)
        for place, sense in enumerate(senses):
            sums += self.modes.slopes(coefficients, place, self._matrix).reshape(shape)[..., ::sense]
        cube_slopes = np.ascontiguousarray(np.moveaxis(sums, 0, -1))
        return np.vstack(
            [each.slopes(own / len(senses), cube_slopes) for each, own in zip(self.maps, by_velocity, strict=True)]
        )

    def at(
        self, coefficients: Coefficients, weights: list[Floats], faster: list[Floats] | None = None
    ) -> LogLikelihood:
        """Given the weights of a slightly `faster` model too, ln speed is one more parameter after the modes."""
        cube = self.cube(coefficients.values)
        misfits = self.misfits(cube, weights)
        values = _in_one_row(misfits)
        by_velocity = [each.slopes @ own for each, own in zip(misfits, weights, strict=True)]
        by_cube = np.zeros_like(cube)
        for each, own, slopes in zip(self.maps, misfits, by_velocity, strict=True):
            by_cube -= each.on_sky((own.values[:, None] @ slopes)[:, 0])
        senses = self.modes.senses
        by_columns = np.array([by_cube[:, ::sense].ravel() for sense in senses], self.cubes.dtype) / len(senses)
        by_sense = np.array([self._matrix @ each for each in by_columns])
        by_speed = np.empty((len(values), 0))
        if faster is not None:
            shifted = self.residuals(cube, faster)
            by_speed = ((shifted - values) / _LOG_SPEED_STEP)[:, None]

        def information() -> Floats:
            slopes = np.hstack((self._slopes(coefficients, by_velocity), by_speed))
            return slopes.T @ slopes

        gradient = np.append(self.modes.gradient(coefficients, by_sense), -values @ by_speed)
        return LogLikelihood(-float(values @ values) / 2, gradient, information)

    def with_free_speed(self, coefficients: Coefficients, log_speed: float) -> LogLikelihood:
        weights, faster = (self.weights(math.exp(log_speed + step)) for step in (0, _LOG_SPEED_STEP))
        return self.at(coefficients, weights, faster)
