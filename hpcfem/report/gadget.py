"""Snapshots in Gadget's HDF5 layout, which SWIFT, Arepo and Gadget-4 also read."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.sample import Chunk, Sample
from hpcfem.files.tree import new_hdf5
from hpcfem.units import Units, parse_unit

# Gadget has six types of particle. Type 0 is gas, so the tracers start at 1.
_TYPES = 6
FIRST_TYPE = 1
MOST_TRACERS = _TYPES - FIRST_TYPE
# The header holds each total in two 32-bit words.
_WORD = 2**32
# Physics that these particles lack. Some readers insist on being told.
_ABSENT_FLAGS = ("Entropy_ICs", "Sfr", "Cooling", "StellarAge", "Metals", "Feedback")
# The side of the box over the largest coordinate, so that no particle lies on its wall.
_BOX_OVER_EXTENT = 2.01


class _Cgs(NamedTuple):
    """The model's units in cm, g and cm/s."""

    length: float
    mass: float
    velocity: float


def _cgs(units: Units | None) -> _Cgs:
    """With G = 1 the units are a kiloparsec, a km/s, and the mass that keeps G at 1."""
    chosen = units or Units()
    length = float(parse_unit(chosen.length).to("cm"))
    mass = float(parse_unit(chosen.mass).to("g"))
    velocity = float(parse_unit(chosen.velocity).to("cm/s"))
    return _Cgs(length, mass if units else mass / chosen.gravity, velocity)


def _write_header(file: h5py.File, tracer_counts: list[int]) -> None:
    counts = np.zeros(_TYPES, np.uint64)
    counts[FIRST_TYPE : FIRST_TYPE + len(tracer_counts)] = tracer_counts
    header = file.create_group("Header").attrs
    header.update(
        NumPart_ThisFile=counts.astype(np.uint32 if counts.max() < _WORD else np.uint64),
        NumPart_Total=(counts % _WORD).astype(np.uint32),
        NumPart_Total_HighWord=(counts // _WORD).astype(np.uint32),
        MassTable=np.zeros(_TYPES),
        NumFilesPerSnapshot=np.int32(1),
        Dimension=np.int32(3),
        Flag_DoublePrecision=np.int32(1),
    )
    header.update({f"Flag_{flag}": np.int32(0) for flag in _ABSENT_FLAGS})
    header.update(Time=0.0, Redshift=0.0, Omega0=0.0, OmegaLambda=0.0, HubbleParam=1.0)  # No cosmology.


def _write_units(file: h5py.File, cgs: _Cgs) -> None:
    """Under the names, and in the groups, that each reader looks for."""
    time = cgs.length / cgs.velocity
    gadget = {"UnitLength_in_cm": cgs.length, "UnitMass_in_g": cgs.mass, "UnitVelocity_in_cm_per_s": cgs.velocity}
    swift = {
        "Unit length in cgs (U_L)": cgs.length,
        "Unit mass in cgs (U_M)": cgs.mass,
        "Unit time in cgs (U_t)": time,
        "Unit current in cgs (U_I)": 1.0,
        "Unit temperature in cgs (U_T)": 1.0,
    }
    file["Header"].attrs.update(gadget)
    file.create_group("Units").attrs.update(gadget | swift, UnitTime_in_s=time)


def _create_type(file: h5py.File, number: int, count: int, cgs: _Cgs) -> h5py.Group:
    group = file.create_group(f"PartType{number}")

    def create(name: str, shape: tuple[int, ...], dtype: str, description: str, to_cgs: float) -> None:
        notes = group.create_dataset(name, shape, dtype).attrs
        notes.update(VarDescription=description, CGSConversionFactor=to_cgs)
        # Without these, readers assume comoving units with factors of h.
        notes.update({"aexp-scale-exponent": 0.0, "h-scale-exponent": 0.0})

    create("Coordinates", (count, 3), "f8", "Position [U_L]", cgs.length)
    create("Velocities", (count, 3), "f8", "Velocity [U_V]", cgs.velocity)
    create("Masses", (count,), "f8", "Mass [U_M]", cgs.mass)
    create("ParticleIDs", (count,), "u8", "Identifier", 1.0)
    return group


@contextlib.contextmanager
def gadget_writer(path: Path, model: Equilibrium, sample: Sample) -> Iterator[Callable[[Chunk], None]]:
    """A function that writes one chunk. The file takes its place when the block ends."""
    cgs = _cgs(model.units)
    first_ids = 1 + np.cumsum([0, *sample.counts], dtype=np.uint64)
    extent = 0.0
    with new_hdf5(path) as file:
        _write_header(file, sample.counts)
        _write_units(file, cgs)
        origin = file.create_group("hpcfem").attrs
        origin.update(seed=str(sample.seed), spin=sample.spin, tracers=list(model.components))
        groups = {
            tracer: _create_type(file, FIRST_TYPE + tracer, count, cgs)
            for tracer, count in enumerate(sample.counts)
            if count
        }

        def write(chunk: Chunk) -> None:
            nonlocal extent
            positions, velocities = np.hsplit(chunk.phase.T, 2)  # (particle, axis)
            count = len(positions)
            rows = slice(chunk.start, chunk.start + count)
            group = groups[chunk.tracer]
            group["Coordinates"][rows] = positions
            group["Velocities"][rows] = velocities
            group["Masses"][rows] = np.full(count, sample.particle_masses[chunk.tracer])
            group["ParticleIDs"][rows] = first_ids[chunk.tracer] + np.arange(rows.start, rows.stop, dtype=np.uint64)
            extent = max(extent, np.abs(positions).max())

        yield write
        file["Header"].attrs["BoxSize"] = _BOX_OVER_EXTENT * extent
