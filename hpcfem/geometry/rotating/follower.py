"""Following orbits in a figure that turns: their mean energy, their family, and whether they are chaotic."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.orbit_library.scales import energies
from hpcfem.geometry.orbit_library.shapes import DIVERGED, L_Z, NUDGE, X_SQUARED, Z_SQUARED
from hpcfem.geometry.orbit_library.smooth.follower import Follower, Orbits
from hpcfem.numerics.arrays import TINY, Floats, Integers

FAMILIES = ("x1", "x2", "prograde", "retrograde", "corotating", "chaotic")
X1, X2, PROGRADE, RETROGRADE, COROTATING, CHAOTIC = range(len(FAMILIES))
# An orbit inside corotation follows the bar, or lies across it, if its rms x and y differ by this factor.
_ELONGATION = 1.25
# One that circles L4 or L5 keeps to one side of the bar: its mean y is over this share of its rms radius.
_ONE_SIDED = 0.5
# A twin is followed if the two halves of an orbit differ in rms x or y by this share of its size, or in rms z by this
# share of that. A height counts as at least the last share of the size, as a flat orbit's change is harmless.
_UNSETTLED_IN_PLANE, _UNSETTLED_IN_HEIGHT, _LEAST_HEIGHT = 0.04, 0.15, 0.05
_HALVES = 2
# Most orbits that leave a bar do so within these periods.
_SCREENING_PERIODS = 1.5


def rms_coordinates(orbits: Orbits) -> Floats:
    """With the axes (orbit, coordinate)."""
    return np.sqrt(orbits.shapes[:, X_SQUARED : Z_SQUARED + 1] + TINY)


def _is_unsettled(first: Orbits, second: Orbits) -> NDArray[np.bool_]:
    before = rms_coordinates(first)
    after = rms_coordinates(second)
    size = np.linalg.norm(before, axis=1)
    height = np.maximum((before[:, 2] + after[:, 2]) / 2, _LEAST_HEIGHT * size)
    changes = np.abs(after - before)
    return (changes[:, :2].max(axis=1) > _UNSETTLED_IN_PLANE * size) | (changes[:, 2] > _UNSETTLED_IN_HEIGHT * height)


def _joined(first: Orbits, second: Orbits, stars: int) -> Orbits:
    """The means over both halves. The arrays of the first are reused."""
    is_lost = first.is_lost | second.is_lost
    averages = first.averages
    averages += second.averages
    averages *= np.where(is_lost, 0, 1 / _HALVES)[:, None, None]
    return first._replace(
        shapes=(first.shapes + second.shapes) / _HALVES,
        return_time=_HALVES / (1 / first.return_time + 1 / second.return_time),
        is_lost=is_lost,
        ends=second.ends,
        averages=averages,
        stars=np.concatenate((first.stars, second.stars), axis=1)[:, :stars],
        mean_y=(first.mean_y + second.mean_y) / _HALVES,
        has_escaped=first.has_escaped | second.has_escaped,
    )


@dataclass(frozen=True, kw_only=True)
class TurningFollower(Follower):
    """An orbit is followed through two windows, each of `periods`. Its `l_z` is its mean, and its `sense` is 1.

    Its `log_radius` is that of its mean energy; or of its Jacobi integral, if it is chaotic or `by_jacobi` is set.
    `corotation` is a radius, which may be infinite.
    """

    corotation: float
    by_jacobi: bool
    windows = _HALVES

    def record(self) -> Tree:
        assert self.turning is not None
        return super().record() | {
            "reach": self.turning.reach,
            "corotation": self.corotation,
            "by_jacobi": self.by_jacobi,
        }

    def stays(self, states: Floats) -> NDArray[np.bool_]:
        if not self.by_jacobi:  # Only a bar is left by many.
            return super().stays(states)
        return ~Follower(self.field, self.chart, _SCREENING_PERIODS, self.turning).follow(states).has_escaped

    def _halves(self, states: Floats, cells: Cells | None, stars: int, offsets: Floats | float) -> list[Orbits]:
        stars_in_each = -(-stars // _HALVES)
        first = super().follow(states, cells, stars_in_each, offsets)
        # One that is lost starts again, and is soon lost again.
        onward = np.where(first.is_lost[:, None], states, first.ends)
        return [first, super().follow(onward, cells, stars_in_each, offsets)]

    def _parts_from_twin(self, states: Floats, orbits: Orbits, is_tried: NDArray[np.bool_]) -> NDArray[np.bool_]:
        has_parted = np.zeros(len(states), bool)
        if is_tried.any():
            _, twins = self._halves(states[is_tried] * (1 + NUDGE), None, 0, 0.5)
            distances = np.linalg.norm(twins.ends[:, :3] - orbits.ends[is_tried, :3], axis=1)
            has_parted[is_tried] = ~(distances < DIVERGED * np.linalg.norm(rms_coordinates(orbits)[is_tried], axis=1))
        return has_parted

    def _families(self, orbits: Orbits, is_inside: NDArray[np.bool_], is_chaotic: NDArray[np.bool_]) -> Integers:
        x, y, _ = rms_coordinates(orbits).T
        is_retrograde = self.pattern_speed * orbits.shapes[:, L_Z] < 0
        tests = {
            CHAOTIC: is_chaotic,
            COROTATING: np.abs(orbits.mean_y) > _ONE_SIDED * np.hypot(x, y),
            X1: is_inside & (x > _ELONGATION * y),
            RETROGRADE: is_retrograde,
            X2: is_inside & (y > _ELONGATION * x),
        }
        return np.select(list(tests.values()), list(tests), PROGRADE)

    def follow(
        self, states: Floats, cells: Cells | None = None, stars: int = 0, star_offsets: Floats | float = 0.5
    ) -> Orbits:
        first, second = self._halves(states, cells, stars, star_offsets)
        is_unsettled = _is_unsettled(first, second)
        orbits = _joined(first, second, stars)
        # Further out E_J bounds no region, so a chaotic orbit there has no value to share, and keeps its own labels.
        is_inside = np.linalg.norm(rms_coordinates(orbits), axis=1) < self.corotation
        is_chaotic = self._parts_from_twin(states, orbits, is_unsettled & is_inside & ~orbits.is_lost)

        l_z = orbits.shapes[:, L_Z]
        jacobi = energies(self.field, states, self.pattern_speed)
        mean_log_radius = self.chart.plane.inverse(jacobi + self.pattern_speed * l_z)
        return orbits._replace(
            log_radius=np.where(is_chaotic | self.by_jacobi, self.chart.plane.inverse(jacobi), mean_log_radius),
            l_circular=np.exp(self.chart.log_circular(mean_log_radius)),
            l_z=l_z,
            family=self._families(orbits, is_inside, is_chaotic),
            sense=np.ones(len(states)),
        )
