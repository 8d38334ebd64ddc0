"""Following orbits until their averages settle, and telling what kind each is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.orbit_library.dormand_prince import tableau
from hpcfem.geometry.orbit_library.scales import PERIOD, TIGHTENING, energies, is_lost, orbit_scales
from hpcfem.geometry.orbit_library.shapes import (
    DIVERGED,
    NUDGE,
    SETTLED,
    SHAPE_SUMS,
    TIME,
    family_and_sense,
    shape_labels,
)
from hpcfem.geometry.orbit_library.weighted.averages import MOMENTS, PADDED_MOMENTS
from hpcfem.geometry.orbit_library.weighted.stepper import (
    DURATION,
    NO_AXES,
    SIZE,
    SPEED,
    STATE_COLUMNS,
    Runs,
    advance,
    moved,
)
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.guards import TINY
from hpcfem.potential.field import ForceField

# A run is made in this many legs. The states at the ends of the first run's legs are kept, for stars to start from.
WAYPOINTS = 4
# The lengths of the first run, and of those that follow while an orbit is unsettled. Each doubles its total time.
_RUN_LENGTHS = (1, 1, 2)

# The error allowed in a step.
_TOLERANCE = 1e-6

# A table of properties holds four labels, five flags and the waypoints.
_FLAGS_COLUMN = 4
_WAYPOINTS_COLUMN = 9
TABLE_COLUMNS = _WAYPOINTS_COLUMN + STATE_COLUMNS * WAYPOINTS


class OrbitProperties(NamedTuple):
    """One row an orbit. The labels are time averages from 0 to 1: see `shape_labels`.

    `family` is a place in FAMILIES. `sense` is the sign of L_z for a short-axis tube, and otherwise 0. The next three
    are 0 or 1.
    """

    labels: Floats
    family: Floats
    sense: Floats
    chaotic: Floats
    unsettled: Floats
    lost: Floats
    waypoints: Floats

    def table(self) -> Floats:
        return np.column_stack(self)

    @classmethod
    def from_table(cls, table: Floats) -> "OrbitProperties":
        family, sense, chaotic, unsettled, lost = table[:, _FLAGS_COLUMN:_WAYPOINTS_COLUMN].T
        waypoints = table[:, _WAYPOINTS_COLUMN:TABLE_COLUMNS]
        return cls(table[:, :_FLAGS_COLUMN], family, sense, chaotic, unsettled, lost, waypoints)


def _lengthened(settings: Floats, factor: int) -> Floats:
    """A copy of the settings, with the durations multiplied by a factor."""
    longer = settings.copy()
    longer[:, DURATION] *= factor
    return longer


@dataclass(frozen=True)
class OrbitIntegrator:
    """Each orbit runs for `periods` circular periods of its energy, and up to four times that if it has not settled."""

    field: ForceField
    chart: EnergyChart
    periods: float

    def energies(self, states: Floats) -> Floats:
        return energies(self.field, states)

    def settings(self, states: Floats, periods: Floats | float, tolerance: float = _TOLERANCE) -> Floats:
        """The settings of `Runs`."""
        size, speed = orbit_scales(self.chart.plane, self.energies(states))
        return np.column_stack((periods * PERIOD * size / speed, size, speed, np.full(len(size), tolerance)))

    def _is_chaotic(self, starts: Floats, ends: Floats, leg_settings: Floats) -> NDArray[np.bool_]:
        """Whether a twin of each orbit has left it by the end of the first run."""
        twins = moved(self.field, starts * (1 + NUDGE), _lengthened(leg_settings, WAYPOINTS))
        return np.linalg.norm(twins[:, :3] - ends[:, :3], axis=1) > DIVERGED * leg_settings[:, SIZE]

    def _follow(
        self, starts: Floats, tests: TensorSpace | None, tolerance: float, is_brief: bool
    ) -> tuple[Floats, OrbitProperties]:
        count = len(starts)
        leg_settings = self.settings(starts, self.periods / WAYPOINTS, tolerance)
        l_circular = np.exp(self.chart.log_circular(np.log(leg_settings[:, SIZE])))
        axes = NO_AXES if tests is None else tests.axes
        cells = np.zeros((0, 0, 0) if tests is None else (count, tests.size, PADDED_MOMENTS))
        # The shape sums of the first halves of an orbit's runs, and of the second halves.
        early = np.zeros((count, SHAPE_SUMS))
        late = np.zeros((count, SHAPE_SUMS))

        states = starts.copy()
        leg_ends = []
        running = np.arange(count)
        for length in _RUN_LENGTHS[:1] if is_brief else _RUN_LENGTHS:
            runs = Runs(states, _lengthened(leg_settings, length))
            for leg in range(WAYPOINTS):
                drift_sign, half = (1.0, early) if leg < WAYPOINTS / 2 else (-1.0, late)
                advance(self.field, tableau(), runs, running, axes, drift_sign, cells, half)
                leg_ends.append(states.copy())
            is_unsettled = (
                np.abs(shape_labels(early, l_circular) - shape_labels(late, l_circular)).max(axis=1) > 2 * SETTLED
            )
            running = np.flatnonzero(is_unsettled & np.isfinite(states[:, 0]))

        shapes = early + late
        waypoints = leg_ends[:WAYPOINTS]
        family, sense = family_and_sense(shapes)
        is_chaotic = np.zeros(count) if is_brief else self._is_chaotic(starts, waypoints[-1], leg_settings)
        properties = OrbitProperties(
            labels=shape_labels(shapes, l_circular),
            family=family,
            sense=sense,
            chaotic=is_chaotic.astype(float),
            unsettled=is_unsettled.astype(float),
            lost=is_lost(self.field, starts, states, leg_settings[:, SPEED]).astype(float),
            waypoints=np.hstack(waypoints),
        )
        if tests is None:
            return np.zeros((count, 0, len(MOMENTS))), properties
        averages = cells[:, :, : len(MOMENTS)] / np.maximum(shapes[:, TIME], TINY)[:, None, None]
        averages[:, :, MOMENTS.index("flow_radial") :] *= sense[:, None, None]
        return averages, properties

    def follow(
        self, starts: Floats, tests: TensorSpace | None = None, is_brief: bool = False
    ) -> tuple[Floats, OrbitProperties]:
        """Time averages with the axes (orbit, test function, moment), and properties. Flows are for prograde motion.

        An orbit that loses its energy is run again more tightly. If it is still lost, its averages are zero. If
        `is_brief`, no orbit runs on to settle, and none is tested for chaos.
        """
        averages, properties = self._follow(starts, tests, _TOLERANCE, is_brief)
        table = properties.table()
        lost = np.flatnonzero(properties.lost)
        if len(lost):
            new_averages, new_properties = self._follow(starts[lost], tests, _TOLERANCE / TIGHTENING, is_brief)
            averages[lost] = new_averages
            table[lost] = new_properties.table()
        properties = OrbitProperties.from_table(np.nan_to_num(table))
        averages[properties.lost > 0] = 0
        return averages, properties
