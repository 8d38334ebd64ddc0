"""Following a batch of short orbits, and what is learnt of each."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.orbit_library.dormand_prince import tableau
from hpcfem.geometry.orbit_library.scales import PERIOD, TIGHTENING, energies, is_lost, momenta_about_z, orbit_scales
from hpcfem.geometry.orbit_library.shapes import SHAPE_SUMS, TIME, family_and_sense
from hpcfem.geometry.orbit_library.smooth import window
from hpcfem.geometry.orbit_library.smooth.bins import NO_BINS, Bins
from hpcfem.geometry.orbit_library.turning import Turning
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.guards import TINY
from hpcfem.numerics.lanes import WIDTH
from hpcfem.potential.field import ForceField

# The error allowed in a step. Over a short orbit it keeps the energy to about 1e-4 of v_circ².
_TOLERANCE = 7e-5
# An orbit this many times wider than it is high is as good as flat, and its steps are not shortened any further.
_MOST_THINNESS = 1e4
# In a figure that turns, no orbit counts as larger than this multiple of the distance at which it escapes.
_MOST_REACHES = 3.0


class Orbits(NamedTuple):
    """One row an orbit. Φ = E at exp(log_radius) on the long axis, and `l_z` is that of the start.

    `shapes` are windowed means, `family` and `sense` are those of `family_and_sense`, and `return_time` is the mean
    time between upward crossings of the plane z = 0. `averages` has the axes (orbit, test function, moment), with zeros
    or more moments after those that were asked for, and `stars` the axes (orbit, star, state).
    Only in a figure that turns is `mean_y` summed, or may an orbit escape. One that does counts as lost too.
    """

    log_radius: Floats
    l_circular: Floats
    l_z: Floats
    shapes: Floats
    family: Integers
    sense: Floats
    return_time: Floats
    is_lost: NDArray[np.bool_]
    ends: Floats
    averages: Floats
    stars: Floats
    mean_y: Floats
    has_escaped: NDArray[np.bool_]


@dataclass(frozen=True)
class Follower:
    """Each orbit runs for `periods` circular periods of its energy."""

    field: ForceField
    chart: EnergyChart
    periods: float
    turning: Turning | None = None
    # How many times it does so.
    windows: ClassVar[int] = 1

    @property
    def pattern_speed(self) -> float:
        return 0.0 if self.turning is None else self.turning.pattern_speed

    def record(self) -> Tree:
        return {"periods": self.periods, "core": self.chart.core}

    def _thinness(self, states: Floats, speeds: Floats) -> Floats:
        """The orbit's speed over its vertical speed at the plane. Errors in z count that much more."""
        in_plane = states[:, :3] * [1, 1, 0]
        v_z_squared = states[:, 5] ** 2 + 2 * (self.field(states[:, :3]) - self.field(in_plane))
        return np.clip(speeds / np.sqrt(np.maximum(v_z_squared, TINY)), 1, _MOST_THINNESS)

    def _runs(self, states: Floats, star_offsets: Floats | float) -> Floats:
        energy = energies(self.field, states)
        if self.turning is not None:  # A bar can fling a star out, and an unbound orbit has no size.
            energy = np.minimum(energy, self.chart.plane(_MOST_REACHES * self.turning.reach.max()))
        size, speed = orbit_scales(self.chart.plane, energy)
        runs = np.empty((len(states), window.RUN_COLUMNS))
        runs[:, : window.STATE_COLUMNS] = states
        runs[:, window.DURATION] = self.periods * PERIOD * size / speed
        runs[:, window.SIZE] = size
        runs[:, window.SPEED] = speed
        runs[:, window.TOLERANCE] = _TOLERANCE
        runs[:, window.THINNESS] = self._thinness(states, speed)
        runs[:, window.STAR_OFFSET] = star_offsets
        return runs

    def _followed(self, runs: Floats, cells: Cells | None, stars: int) -> tuple[window.Results, Floats]:
        """The results, and the last states."""
        count = len(runs)
        tests, moments = (0, 0) if cells is None else (cells.space.size, len(cells.moments))
        results = window.Results(
            sums=np.empty((count, window.SUMS)),
            cells=np.zeros((count, tests, WIDTH if moments <= WIDTH else 2 * WIDTH)),
            stars=np.empty((count, stars, window.STATE_COLUMNS)),
        )
        ends = runs.copy()
        bins = NO_BINS if cells is None else Bins.of(cells)
        window.follow(self.field, self.turning, tableau(), ends, bins, results)
        return results, ends[:, : window.STATE_COLUMNS]

    def stays(self, states: Floats) -> NDArray[np.bool_]:
        """False for an orbit that is seen at once to escape, which saves following it in full."""
        return np.ones(len(states), bool)

    def follow(
        self, states: Floats, cells: Cells | None = None, stars: int = 0, star_offsets: Floats | float = 0.5
    ) -> Orbits:
        """An orbit that loses its energy is run again more tightly. If it is still lost, its averages are zero."""
        runs = self._runs(states, star_offsets)
        speeds = runs[:, window.SPEED]
        results, ends = self._followed(runs, cells, stars)
        lost = is_lost(self.field, states, ends, speeds, self.pattern_speed, runs[:, window.SIZE])
        retried = lost & ~(results.sums[:, window.FARTHEST] > 1)
        if retried.any():
            runs[:, window.TOLERANCE] /= TIGHTENING
            again, ends[retried] = self._followed(runs[retried], cells, stars)
            for whole, part in zip(results, again, strict=True):
                whole[retried] = part
            lost = is_lost(self.field, states, ends, speeds, self.pattern_speed, runs[:, window.SIZE])
        has_escaped = results.sums[:, window.FARTHEST] > 1
        lost |= has_escaped

        sums = np.nan_to_num(results.sums)
        times = np.maximum(sums[:, TIME], TINY)
        shapes = sums[:, :SHAPE_SUMS] / times[:, None]
        family, sense = family_and_sense(shapes)
        results.cells[lost] = 0
        # Half of the crossings are upward. An orbit that was seen to make none counts as making one.
        return_time = 2 * runs[:, window.DURATION] / np.maximum(sums[:, window.CROSSINGS], 1.0)
        log_radius = np.log(runs[:, window.SIZE])
        return Orbits(
            log_radius=log_radius,
            l_circular=np.exp(self.chart.log_circular(log_radius)),
            l_z=momenta_about_z(states),
            shapes=shapes,
            family=family.astype(np.int64),
            sense=sense,
            return_time=return_time,
            is_lost=lost,
            ends=ends,
            averages=results.cells,
            stars=results.stars,
            mean_y=sums[:, window.Y] / times,
            has_escaped=has_escaped,
        )
