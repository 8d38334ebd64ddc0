"""Following orbits until their averages settle, and telling what kind each is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.orbit_library.averages import MOMENTS, PADDED_MOMENTS, SHAPE_SUMS
from hpcfem.geometry.orbit_library.stepper import NO_AXES, Runs, advance, moved, tableau
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.field import ForceField

FAMILIES = ("box", "short_axis_tube", "long_axis_tube")
WAYPOINTS = 4
TOLERANCE = 1e-6
# As fractions of the circular speed squared, of a label's range, and of the orbit's size.
_ENERGY_LIMIT, _SETTLED, _NUDGE, _DIVERGED = 1e-3, 0.02, 1e-5, 0.1


class OrbitProperties(NamedTuple):
    """One row an orbit. The labels are time averages from 0 to 1: see `_labels`. Flags are 0 or 1."""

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
        family, sense, chaotic, unsettled, lost = table[:, 4:9].T
        return cls(table[:, :4], family, sense, chaotic, unsettled, lost, table[:, 9 : 9 + 6 * WAYPOINTS])


def _labels(shapes: Floats, circular: Floats) -> Floats:
    """The latitude and azimuth of the rms coordinates over π/2, and rms L and mean |L_z| over L_circular."""
    time, x, y, z, momentum, *_, spin = np.sqrt(np.abs(shapes.T)) + 1e-150
    angles = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    return np.column_stack(
        (*(2 / np.pi * angle for angle in angles), momentum / time / circular, (spin / time) ** 2 / circular)
    )


@dataclass(frozen=True)
class OrbitIntegrator:
    """Each orbit runs for `periods` circular periods of its energy, and up to four times that if it has not settled."""

    field: ForceField
    chart: EnergyChart
    periods: float

    def energies(self, states: Floats) -> Floats:
        return self.field(states[:, :3]) + (states[:, 3:] ** 2).sum(axis=1) / 2

    def settings(self, states: Floats, periods: Floats | float, tolerance: float = TOLERANCE) -> Floats:
        log_radius = self.chart.plane.inverse(self.energies(states))
        size, speed = np.exp(log_radius), np.sqrt(self.chart.plane.v_circ_squared(log_radius))
        # A circular orbit of this energy is about six tenths of the size.
        return np.column_stack((periods * 3.5 * size / speed, size, speed, np.full(len(size), tolerance)))

    def _follow(self, starts: Floats, tests: TensorSpace | None, tolerance: float) -> tuple[Floats, OrbitProperties]:
        count, settings = len(starts), self.settings(starts, self.periods / WAYPOINTS, tolerance)
        runs, circular = Runs(starts.copy(), settings), np.exp(self.chart.log_circular(np.log(settings[:, 1])))
        cells = np.zeros((0, 0, 0) if tests is None else (count, tests.size, PADDED_MOMENTS))
        axes = NO_AXES if tests is None else tests.axes
        halves, waypoints, going = np.zeros((2, count, SHAPE_SUMS)), [], np.arange(count)
        for doubling in range(3):
            for part in range(WAYPOINTS):
                half = 2 * part // WAYPOINTS
                advance(self.field, tableau(), runs, going, axes, 1.0 - 2 * half, cells, halves[half])
                waypoints.append(runs.states.copy())
            if doubling == 0:
                twins = moved(
                    self.field, starts * (1 + _NUDGE * np.array([1, -1, 1, 0, 0, 0])), settings * [WAYPOINTS, 1, 1, 1]
                )
                chaotic = np.linalg.norm(twins[:, :3] - runs.states[:, :3], axis=1) > _DIVERGED * settings[:, 1]
            unsettled = np.abs(_labels(halves[0], circular) - _labels(halves[1], circular)).max(axis=1) > 2 * _SETTLED
            going = np.flatnonzero(unsettled & np.isfinite(runs.states[:, 0]))
            settings[:, 0] *= 2 if doubling else 1
        shapes = halves.sum(axis=0)
        with np.errstate(invalid="ignore"):
            lost = ~(
                np.abs(self.energies(np.nan_to_num(runs.states)) + 0 * runs.states[:, 0] - self.energies(starts))
                < _ENERGY_LIMIT * settings[:, 2] ** 2
            )
        about_x, about_z = (np.abs(shapes[:, k]) > 0.99 * shapes[:, k + 1] for k in (5, 7))
        family, sense = np.where(about_z, 1.0, 2.0 * about_x), about_z * np.sign(shapes[:, 7])
        notes = OrbitProperties(
            _labels(shapes, circular),
            family,
            sense,
            1.0 * chaotic,
            1.0 * unsettled,
            lost.astype(float),
            np.hstack(waypoints[:WAYPOINTS]),
        )
        if tests is None:
            return np.zeros((count, 0, len(MOMENTS))), notes
        averages = cells[:, :, : len(MOMENTS)] / np.maximum(shapes[:, 0], 1e-300)[:, None, None]
        averages[:, :, MOMENTS.index("flow_radial") :] *= sense[:, None, None]
        return averages, notes

    def follow(self, starts: Floats, tests: TensorSpace | None = None) -> tuple[Floats, OrbitProperties]:
        """Time averages of each test function × moment, with flows for prograde motion; and notes.

        An orbit that loses its energy is run again more tightly. If it is still lost, its averages are zero.
        """
        averages, notes = self._follow(starts, tests, TOLERANCE)
        table = notes.table()
        if len(again := np.flatnonzero(notes.lost)):
            averages[again], second = self._follow(starts[again], tests, TOLERANCE / 1000)
            table[again] = second.table()
        notes = OrbitProperties.from_table(np.nan_to_num(table))
        averages[notes.lost > 0] = 0
        return averages, notes
