"""Snapshots in Gadget's HDF5 layout, of which each code has a dialect."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcfem.files.tree import Group, new_hdf5
from hpcfem.report.snapshots.contents import (
    FIRST_TYPE,
    TYPES,
    Cgs,
    Contents,
    Format,
    Particles,
    Write,
    cgs_of,
    first_ids,
)
from hpcfem.report.snapshots.parts import names_of, parts_as_json
from hpcfem.units import Units

KIND = "snapshot"
FORMAT_VERSION = 1
# The header's names for the units of length, mass and velocity.
UNIT_NAMES = ("UnitLength_in_cm", "UnitMass_in_g", "UnitVelocity_in_cm_per_s")
# The header holds each total in two 32-bit words.
_WORD = 2**32
# Physics that these particles lack. Some readers insist on being told.
_ABSENT_FLAGS = ("Entropy_ICs", "Sfr", "Cooling", "StellarAge", "Metals", "Feedback")
# The side of the box over the largest coordinate, so that no particle lies on its wall.
_BOX_OVER_EXTENT = 2.01
# The same for a code that confines particles to the box, where the outermost need room to reach their apocentres.
_CONFINING_BOX_OVER_EXTENT = 4.0
# Coordinates are moved into the box this many rows at a time.
_SHIFT_ROWS = 1 << 20
# Seven doubles and an identifier.
_BYTES_PER_PARTICLE = 64
# Those of the codes' own examples.
_CUSTOMARY_UNITS = Units("kpc", "1e10 Msun", "km/s")


@dataclass(frozen=True)
class Field:
    """A dataset of each type of particle, with the powers of length, mass and velocity in its unit."""

    name: str
    description: str
    length: int = 0
    mass: int = 0
    velocity: int = 0
    shape: tuple[int, ...] = ()
    dtype: str = "f8"

    def to_cgs(self, cgs: Cgs) -> float:
        return cgs.length**self.length * cgs.mass**self.mass * cgs.velocity**self.velocity


_FIELDS = (
    Field("Coordinates", "Position [U_L]", length=1, shape=(3,)),
    Field("Velocities", "Velocity [U_V]", velocity=1, shape=(3,)),
    Field("Masses", "Mass [U_M]", mass=1),
    Field("ParticleIDs", "Identifier", dtype="u8"),
)


def _gadget_units(cgs: Cgs) -> dict[str, float]:
    return dict(zip(UNIT_NAMES, cgs, strict=True))


def swift_units(cgs: Cgs) -> dict[str, float]:
    return {
        "Unit length in cgs (U_L)": cgs.length,
        "Unit mass in cgs (U_M)": cgs.mass,
        "Unit time in cgs (U_t)": cgs.time,
        "Unit current in cgs (U_I)": 1.0,
        "Unit temperature in cgs (U_T)": 1.0,
    }


def _write_header(file: Group, counts_by_type: list[int], *, splits_totals: bool) -> None:
    counts = np.array(counts_by_type, np.uint64)
    whole_counts = counts.astype(np.uint32 if counts.max() < _WORD else np.uint64)
    header = file.create_group("Header").attrs
    header.update(
        NumPart_ThisFile=whole_counts,
        NumPart_Total=(counts % _WORD).astype(np.uint32) if splits_totals else whole_counts,
        NumPart_Total_HighWord=(counts // _WORD * splits_totals).astype(np.uint32),
        MassTable=np.zeros(TYPES),
        NumFilesPerSnapshot=np.int32(1),
        Dimension=np.int32(3),
        Flag_DoublePrecision=np.int32(1),
    )
    header.update({f"Flag_{flag}": np.int32(0) for flag in _ABSENT_FLAGS})
    header.update(Time=0.0, Redshift=0.0, Omega0=0.0, OmegaLambda=0.0, HubbleParam=1.0)  # No cosmology.


def _write_header_units(file: Group, cgs: Cgs) -> None:
    file["Header"].attrs.update(_gadget_units(cgs))
    # yt reads them only from a file with this mark of Arepo's. Otherwise it assumes kpc and 1e10 Msun.
    file.create_group("Config").attrs["VORONOI"] = np.bytes_("")


def _write_origin(file: Group, contents: Contents) -> Group:
    """Our own group, in the model's units. Names are values here and never paths, since they may hold a slash."""
    file.attrs.update(format=f"hpcfem {KIND}", format_version=FORMAT_VERSION)
    group = file.create_group("hpcfem")
    parts = contents.parts
    if len(parts) == 1:
        group.attrs.update(parts[0].origin)
    group.attrs.update(tracers=list(names_of(parts)), seed=contents.seed, units=contents.units_text)
    group.attrs["remarks"] = "\n".join(contents.remarks)
    group.attrs["parts"] = parts_as_json(parts, contents.units)
    blocks = [
        {"name": each.name, "type": each.type, "count": each.count, "first_id": first, "part": each.part + 1}
        for each, first in zip(contents.blocks, first_ids(contents.blocks), strict=True)
    ]
    group.attrs["blocks"] = json.dumps(blocks)
    rigid = [(place, source) for place, part in enumerate(parts) for source in part.rigid]
    for number, (place, source) in enumerate(rigid, 1):
        entry = group.create_group(f"rigid_potential/{number}")
        entry.attrs.update(keys=json.dumps(source.keys), part=place + 1, units=parts[place].model_units)
        if source.pattern_speed:
            entry.attrs["pattern_speed"] = source.pattern_speed
        if source.curve is not None:
            entry["rotation_curve"] = source.curve
    return group


@dataclass(frozen=True)
class Gadget:
    """A dialect. If it `confines`, the system lies at the centre of the box from 0 to BoxSize, not at the origin."""

    has_customary_units: bool = False
    confines: bool = False
    splits_totals: bool = True

    def format(self, suffixes: tuple[str, ...], types: tuple[int, ...] = tuple(range(FIRST_TYPE, TYPES))) -> Format:
        return Format(self.writer, suffixes, _BYTES_PER_PARTICLE, types)

    def units(self, model_units: Units | None) -> Cgs:
        """A model with G = 1 keeps its numbers."""
        return cgs_of(_CUSTOMARY_UNITS if self.has_customary_units and model_units else model_units)

    def label_field(self, dataset: Group, field: Field, cgs: Cgs) -> None:
        """As Arepo and Gadget-4 do, and as Gadget-3 did. Without these, readers assume comoving units with h."""
        notes = dataset.attrs
        notes.update(length_scaling=field.length, mass_scaling=field.mass, velocity_scaling=field.velocity)
        notes.update(to_cgs=field.to_cgs(cgs), a_scaling=0.0, h_scaling=0.0)
        notes.update(VarDescription=field.description, CGSConversionFactor=field.to_cgs(cgs))
        notes.update({"aexp-scale-exponent": 0.0, "h-scale-exponent": 0.0})

    def finish(self, file: Group, contents: Contents, cgs: Cgs, box_size: float) -> None:
        """The box and the units, under the names and in the groups that each reader looks for."""
        file["Header"].attrs["BoxSize"] = box_size
        file.create_group("Units").attrs.update(_gadget_units(cgs) | swift_units(cgs), UnitTime_in_s=cgs.time)

    def _create_type(self, file: Group, number: int, count: int, cgs: Cgs) -> Group:
        group = file.create_group(f"PartType{number}")
        for field in _FIELDS:
            self.label_field(group.create_dataset(field.name, (count, *field.shape), field.dtype), field, cgs)
        return group

    @contextlib.contextmanager
    def writer(self, path: Path, contents: Contents) -> Iterator[Write]:
        model_cgs = cgs_of(contents.units)
        cgs = self.units(contents.units)
        counts = contents.counts_by_type()
        first_rows = contents.first_rows(lambda block: block.type)
        ids = first_ids(contents.blocks)
        extent = 0.0
        with new_hdf5(path) as file:
            _write_header(file, counts, splits_totals=self.splits_totals)
            _write_header_units(file, cgs)
            origin = _write_origin(file, contents)
            groups = {
                number: self._create_type(file, number, count, cgs) for number, count in enumerate(counts) if count
            }

            def write(particles: Particles) -> None:
                nonlocal extent
                block, start, positions, velocities, masses = particles.converted(model_cgs, cgs)
                rows = slice(first_rows[block] + start, first_rows[block] + start + len(masses))
                group = groups[contents.blocks[block].type]
                group["Coordinates"][rows] = positions
                group["Velocities"][rows] = velocities
                group["Masses"][rows] = masses
                group["ParticleIDs"][rows] = ids[block] + start + np.arange(len(masses), dtype=np.uint64)
                extent = max(extent, np.abs(positions).max())

            yield write
            box_size = extent * (_CONFINING_BOX_OVER_EXTENT if self.confines else _BOX_OVER_EXTENT)
            centre = box_size / 2 if self.confines else 0.0
            origin.attrs["centre"] = np.full(3, centre)
            if self.confines:
                for group in groups.values():
                    _shift(group["Coordinates"], centre)
            self.finish(file, contents, cgs, box_size)


def _shift(coordinates: Group, distance: float) -> None:
    for first in range(0, len(coordinates), _SHIFT_ROWS):
        coordinates[first : first + _SHIFT_ROWS] += distance
