"""Following orbits until their averages settle, and telling what kind each is."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.orbit_library.averages import (
    ABS_L_X,
    ABS_L_Z,
    L_SQUARED,
    L_X,
    L_Z,
    MOMENTS,
    PADDED_MOMENTS,
    SHAPE_SUMS,
    TIME,
    X_SQUARED,
    Y_SQUARED,
    Z_SQUARED,
)
from hpcfem.geometry.orbit_library.dormand_prince import tableau
from hpcfem.geometry.orbit_library.stepper import DURATION, NO_AXES, SIZE, SPEED, STATE_COLUMNS, Runs, advance, moved
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.guards import TINY
from hpcfem.potential.field import ForceField

FAMILIES = ("box", "short_axis_tube", "long_axis_tube")
_BOX, _SHORT_AXIS_TUBE, _LONG_AXIS_TUBE = range(len(FAMILIES))
# An orbit is a tube if its mean angular momentum about an axis is this share of the mean of its magnitude.
_TUBE_SHARE = 0.99

# A run is made in this many legs. The states at the ends of the first run's legs are kept, for stars to start from.
WAYPOINTS = 4
# The lengths of the first run, and of those that follow while an orbit is unsettled. Each doubles its total time.
_RUN_LENGTHS = (1, 1, 2)
# A circular period in units of size / speed: a circular orbit of the same energy is about six tenths of the size.
_PERIOD = 3.5

# The error allowed in a step, and the factor by which it is cut for an orbit that was lost.
_TOLERANCE = 1e-6
_TIGHTENING = 1000
# An orbit is lost if its energy changes by this share of the circular speed squared.
_ENERGY_LIMIT = 1e-3
# It has settled if the labels of both halves of its time are within this of their mean.
_SETTLED = 0.02
# It is chaotic if a twin, whose state starts off by these shares, ends this share of its size away.
_NUDGE = 1e-5 * np.array([1, -1, 1, 0, 0, 0])
_DIVERGED = 0.1

# A table of properties holds four labels, five flags and the waypoints.
_FLAGS_COLUMN = 4
_WAYPOINTS_COLUMN = 9
TABLE_COLUMNS = _WAYPOINTS_COLUMN + STATE_COLUMNS * WAYPOINTS


class OrbitProperties(NamedTuple):
    """One row an orbit. The labels are time averages from 0 to 1: see `_labels`.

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


def _labels(shapes: Floats, l_circular: Floats) -> Floats:
    """The latitude and azimuth of the rms coordinates over π/2, and rms L and mean |L_z| over L_circular."""
    roots = np.sqrt(np.abs(shapes.T)) + math.sqrt(TINY)
    latitude = np.arctan2(roots[Z_SQUARED], np.hypot(roots[X_SQUARED], roots[Y_SQUARED]))
    azimuth = np.arctan2(roots[Y_SQUARED], roots[X_SQUARED])
    rms_l = roots[L_SQUARED] / roots[TIME]
    mean_l_z = (roots[ABS_L_Z] / roots[TIME]) ** 2
    return np.column_stack((2 / np.pi * latitude, 2 / np.pi * azimuth, rms_l / l_circular, mean_l_z / l_circular))


def _family_and_sense(shapes: Floats) -> tuple[Floats, Floats]:
    """Those two fields of `OrbitProperties`, from the orbits' shape sums."""
    circles_x = np.abs(shapes[:, L_X]) > _TUBE_SHARE * shapes[:, ABS_L_X]
    circles_z = np.abs(shapes[:, L_Z]) > _TUBE_SHARE * shapes[:, ABS_L_Z]
    family = np.select([circles_z, circles_x], [_SHORT_AXIS_TUBE, _LONG_AXIS_TUBE], _BOX)
    return family.astype(float), np.where(circles_z, np.sign(shapes[:, L_Z]), 0.0)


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
        return self.field(states[:, :3]) + (states[:, 3:] ** 2).sum(axis=1) / 2

    def settings(self, states: Floats, periods: Floats | float, tolerance: float = _TOLERANCE) -> Floats:
        """The settings of `Runs`. An orbit's size is where Φ = E on the long axis, and its speed is v_circ there."""
        log_size = self.chart.plane.inverse(self.energies(states))
        size = np.exp(log_size)
        speed = np.sqrt(self.chart.plane.v_circ_squared(log_size))
        return np.column_stack((periods * _PERIOD * size / speed, size, speed, np.full(len(size), tolerance)))

    def _is_chaotic(self, starts: Floats, ends: Floats, leg_settings: Floats) -> NDArray[np.bool_]:
        """Whether a twin of each orbit has left it by the end of the first run."""
        twins = moved(self.field, starts * (1 + _NUDGE), _lengthened(leg_settings, WAYPOINTS))
        return np.linalg.norm(twins[:, :3] - ends[:, :3], axis=1) > _DIVERGED * leg_settings[:, SIZE]

    def _is_lost(self, starts: Floats, ends: Floats, speeds: Floats) -> NDArray[np.bool_]:
        """Whether each orbit failed to finish, or to keep its energy."""
        with np.errstate(invalid="ignore"):
            change = np.abs(self.energies(np.nan_to_num(ends)) - self.energies(starts))
            return ~(np.isfinite(ends[:, 0]) & (change < _ENERGY_LIMIT * speeds**2))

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
            is_unsettled = np.abs(_labels(early, l_circular) - _labels(late, l_circular)).max(axis=1) > 2 * _SETTLED
            running = np.flatnonzero(is_unsettled & np.isfinite(states[:, 0]))

        shapes = early + late
        waypoints = leg_ends[:WAYPOINTS]
        family, sense = _family_and_sense(shapes)
        is_chaotic = np.zeros(count) if is_brief else self._is_chaotic(starts, waypoints[-1], leg_settings)
        properties = OrbitProperties(
            labels=_labels(shapes, l_circular),
            family=family,
            sense=sense,
            chaotic=is_chaotic.astype(float),
            unsettled=is_unsettled.astype(float),
            lost=self._is_lost(starts, states, leg_settings[:, SPEED]).astype(float),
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
            new_averages, new_properties = self._follow(starts[lost], tests, _TOLERANCE / _TIGHTENING, is_brief)
            averages[lost] = new_averages
            table[lost] = new_properties.table()
        properties = OrbitProperties.from_table(np.nan_to_num(table))
        averages[properties.lost > 0] = 0
        return averages, properties
