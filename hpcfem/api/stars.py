"""A sample in memory, which can be tilted, moved, joined to others and saved."""

import dataclasses
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcfem.equilibrium.placement import Placement, shift, tilt
from hpcfem.equilibrium.sample import CHUNK, Sample
from hpcfem.equilibrium.sample import Stars as DrawnStars
from hpcfem.errors import AccuracyWarning, InputError
from hpcfem.files.atomic import check_writable
from hpcfem.numerics.arrays import Floats
from hpcfem.report.snapshots.codes import code_for
from hpcfem.report.snapshots.contents import Particles
from hpcfem.report.snapshots.drawing import part_of
from hpcfem.report.snapshots.parts import Part, names_of, scales_between
from hpcfem.report.snapshots.remarks import rigid_cautions
from hpcfem.report.snapshots.snapshot import Snapshot, check_room
from hpcfem.units import Units


class PointMasses(NamedTuple):
    """A row for each model that has one."""

    masses: Floats
    positions: Floats
    velocities: Floats


def _warn(cautions: Iterable[str], stacklevel: int) -> None:
    """`stacklevel` counts from the caller."""
    for caution in cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=stacklevel + 1)


@dataclass(frozen=True, kw_only=True)
class Stars(DrawnStars):
    """Particles, as numbers in `units`. Methods give a new sample, and leave this one as it is.

    `tracers` holds each particle's place in `names`. The point masses are not among the particles: `point_mass` is
    their sum, and `point_masses` has each. `outer_radii` and `masses_left_out` give each sampled tracer's outer
    limit, and the mass beyond its limits, by its name.
    """

    units: Units | None
    _parts: tuple[Part, ...] = field(repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        return names_of(self._parts)

    @property
    def parts(self) -> NDArray[np.int32]:
        """Which of the joined samples each particle came from, counted from 0."""
        counts = [sum(run.size for run in part.runs) for part in self._parts]
        return np.repeat(np.arange(len(counts), dtype=np.int32), counts)

    @property
    def point_masses(self) -> PointMasses:
        parts = [part for part in self._parts if part.point_mass]
        return PointMasses(
            np.array([part.point_mass for part in parts]),
            np.reshape([part.placement.position for part in parts], (-1, 3)),
            np.reshape([part.placement.velocity for part in parts], (-1, 3)),
        )

    def tilted(self, inclination: float, azimuth: float = 0.0, twist: float = 0.0) -> "Stars":
        """Turned about the origin, so that the z axis has this polar angle and azimuth, in degrees.

        `twist` first turns the sample about z, which matters to a bar or a triaxial body.
        """
        return self._placed(tilt(inclination, azimuth, twist))

    def moved(self, position: ArrayLike = (0, 0, 0), velocity: ArrayLike = (0, 0, 0)) -> "Stars":
        """With these added to every position and velocity."""
        return self._placed(shift(position, velocity, self.units))

    def joined(self, *others: "Stars") -> "Stars":
        """These particles and then the others', all in this sample's units. Tracers of one name count as one."""
        if not all(isinstance(other, Stars) for other in others):
            raise InputError("joined takes samples, as in first.joined(second, third).")
        samples = [self, *(other._converted(self.units) for other in others)]
        parts = tuple(part for sample in samples for part in sample._parts)
        names = names_of(parts)
        tracers = [np.array([names.index(name) for name in each.names], np.int16)[each.tracers] for each in samples]
        sampled = [name for name in names if any(name in each.outer_radii for each in samples)]
        return Stars(
            np.concatenate([each.positions for each in samples]),
            np.concatenate([each.velocities for each in samples]),
            np.concatenate([each.masses for each in samples]),
            np.concatenate(tracers),
            sum(each.point_mass for each in samples),
            {name: max(each.outer_radii.get(name, 0.0) for each in samples) for name in sampled},
            {name: sum(each.masses_left_out.get(name, 0.0) for each in samples) for name in sampled},
            units=self.units,
            _parts=parts,
        )

    def save(self, path: str | PathLike[str], code: str | None = None, types: Mapping[str, int] | None = None) -> None:
        """Write a snapshot, with the point masses, in the format that the ending names or for a code such as "swift".

        `types` gives the particle type of any tracer, or of "point_mass".
        """
        target = Path(path)
        if not isinstance(code, str | None) or not isinstance(types, Mapping | None):
            raise InputError('save takes a name and a table, as in save(path, code="swift", types={"stars": 4}).')
        if {len(self.positions), len(self.velocities), len(self.masses)} != {len(self.parts)}:
            raise InputError("particles were added to this sample or taken from it, so it cannot be saved.")
        snapshot = Snapshot(self._parts, self.units, code_for(target, code), types or {})
        check_writable(target)
        check_room(target, snapshot.code, snapshot.contents.count)
        snapshot.write(target, self._particles(), lambda *_: None, "saving")
        _warn(snapshot.cautions, stacklevel=2)

    def _placed(self, placement: Placement) -> "Stars":
        positions, velocities = placement.applied(self.positions, self.velocities)
        parts = tuple(part.placed(placement) for part in self._parts)
        _warn(rigid_cautions(parts, self.units), stacklevel=3)
        return dataclasses.replace(self, positions=positions, velocities=velocities, _parts=parts)

    def _converted(self, units: Units | None) -> "Stars":
        if units == self.units:
            return self
        length, mass, speed = scales = scales_between(self.units, units)
        return Stars(
            self.positions * length,
            self.velocities * speed,
            self.masses * mass,
            self.tracers,
            self.point_mass * mass,
            {name: radius * length for name, radius in self.outer_radii.items()},
            {name: left_out * mass for name, left_out in self.masses_left_out.items()},
            units=units,
            _parts=tuple(part.scaled(scales) for part in self._parts),
        )

    def _particles(self) -> Iterator[Particles]:
        first = 0
        for block, run in enumerate(run for part in self._parts for run in part.runs):
            for start in range(0, run.size, CHUNK):
                rows = slice(first + start, first + min(start + CHUNK, run.size))
                yield Particles(block, start, self.positions[rows], self.velocities[rows], self.masses[rows])
            first += run.size


def stars_of(sample: Sample) -> Stars:
    return Stars(**vars(sample.stars()), units=sample.model.units, _parts=(part_of(sample),))
