"""N-body snapshots: Gadget-style HDF5, which SWIFT, Arepo and Gadget-4 also read, and plain text."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.sample import Chunk, Sample
from hpcfem.errors import InputError
from hpcfem.files.atomic import replacing
from hpcfem.files.tree import new_hdf5
from hpcfem.parallel.world import World
from hpcfem.units import Units, parse_unit

# Type 0 is gas, so tracer k, counted from 1, is type k.
_TYPES = 6
_TEXT_SEPARATORS = {".txt": " ", ".dat": " ", ".csv": ","}
Writer = Callable[[Chunk], None]


def _cgs_units(units: Units | None) -> tuple[float, float, float]:
    """Length, mass and velocity. With G = 1 they are a kiloparsec, a km/s, and the mass that keeps G at 1."""
    chosen = units or Units()
    length, mass, velocity = (
        float(parse_unit(unit).to(cgs))
        for unit, cgs in ((chosen.length, "cm"), (chosen.mass, "g"), (chosen.velocity, "cm/s"))
    )
    return length, mass if units else mass / chosen.gravity, velocity


def _write_header(file: Any, model: Equilibrium, sample: Sample) -> None:
    counts = np.zeros(_TYPES, np.uint64)
    counts[1 : 1 + len(sample.counts)] = sample.counts
    flags = ("Entropy_ICs", "Sfr", "Cooling", "StellarAge", "Metals", "Feedback")
    file.create_group("Header").attrs.update(
        NumPart_ThisFile=counts.astype(np.uint32 if counts.max() < 2**32 else np.uint64),
        NumPart_Total=(counts % 2**32).astype(np.uint32),
        NumPart_Total_HighWord=(counts // 2**32).astype(np.uint32),
        MassTable=np.zeros(_TYPES),
        NumFilesPerSnapshot=np.int32(1),
        Dimension=np.int32(3),
        Flag_DoublePrecision=np.int32(1),
        **{f"Flag_{flag}": np.int32(0) for flag in flags},
        **dict.fromkeys(("Time", "Redshift", "Omega0", "OmegaLambda"), 0.0),
        HubbleParam=1.0,
    )
    length, mass, velocity = _cgs_units(model.units)
    gadget = {"UnitLength_in_cm": length, "UnitMass_in_g": mass, "UnitVelocity_in_cm_per_s": velocity}
    swift = {"length": ("L", length), "mass": ("M", mass), "time": ("t", length / velocity)}
    swift |= {"current": ("I", 1.0), "temperature": ("T", 1.0)}
    file["Header"].attrs.update(gadget)
    file.create_group("Units").attrs.update(
        gadget | {f"Unit {name} in cgs (U_{symbol})": value for name, (symbol, value) in swift.items()},
        UnitTime_in_s=length / velocity,
    )
    file.create_group("hpcfem").attrs.update(seed=str(sample.seed), spin=sample.spin, tracers=list(model.components))


def _create_type(file: Any, number: int, count: int) -> None:
    group, units = file.create_group(f"PartType{number}"), file["Units"].attrs
    datasets = {
        "Coordinates": ((count, 3), "f8", "Position [U_L]", units["UnitLength_in_cm"]),
        "Velocities": ((count, 3), "f8", "Velocity [U_V]", units["UnitVelocity_in_cm_per_s"]),
        "Masses": ((count,), "f8", "Mass [U_M]", units["UnitMass_in_g"]),
        "ParticleIDs": ((count,), "u8", "Identifier", 1.0),
    }
    for name, (shape, dtype, description, factor) in datasets.items():
        # Without these, readers assume comoving units with factors of h.
        notes = {"VarDescription": description, "CGSConversionFactor": factor}
        group.create_dataset(name, shape, dtype).attrs.update(
            notes | {"aexp-scale-exponent": 0.0, "h-scale-exponent": 0.0}
        )


@contextlib.contextmanager
def _gadget_writer(path: Path, model: Equilibrium, sample: Sample) -> Iterator[Writer]:
    first_ids, extent = 1 + np.cumsum([0, *sample.counts], dtype=np.uint64), 0.0
    with new_hdf5(path) as file:
        _write_header(file, model, sample)
        for tracer in np.flatnonzero(sample.counts).tolist():
            _create_type(file, tracer + 1, sample.counts[tracer])

        def write(chunk: Chunk) -> None:
            nonlocal extent
            group, count = file[f"PartType{chunk.tracer + 1}"], chunk.phase.shape[1]
            rows = slice(chunk.start, chunk.start + count)
            group["Coordinates"][rows], group["Velocities"][rows] = chunk.phase[:3].T, chunk.phase[3:].T
            group["Masses"][rows] = np.full(count, sample.particle_masses[chunk.tracer])
            group["ParticleIDs"][rows] = first_ids[chunk.tracer] + np.arange(rows.start, rows.stop, dtype=np.uint64)
            extent = max(extent, np.abs(chunk.phase[:3]).max())

        yield write
        file["Header"].attrs["BoxSize"] = 2.01 * extent


@contextlib.contextmanager
def _text_writer(path: Path, model: Equilibrium, sample: Sample) -> Iterator[Writer]:
    separator = _TEXT_SEPARATORS[path.suffix.lower()]
    names = separator.join(("x", "y", "z", "vx", "vy", "vz", "mass", "type"))
    units = "G = 1" if model.units is None else f"{model.units.length}, {model.units.velocity}, {model.units.mass}"
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as stream:
        stream.write(f"{names}\n" if separator == "," else f"# units: {units}; seed: {sample.seed}\n# {names}\n")

        def write(chunk: Chunk) -> None:
            mass = float(sample.particle_masses[chunk.tracer])
            row = separator.join((*["%.17g"] * 6, repr(mass), f"{chunk.tracer + 1}\n"))
            stream.write(row * chunk.phase.shape[1] % tuple(chunk.phase.T.ravel().tolist()))

        yield write


def write_snapshot(
    path: Path, model: Equilibrium, sample: Sample, world: World, progress: Callable[[str, float], None]
) -> None:
    """The ranks draw chunks in turn, and the solver rank writes each as it comes. Collective."""
    is_text = path.suffix.lower() in _TEXT_SEPARATORS
    if not is_text and path.suffix.lower() not in (".hdf5", ".h5"):
        raise InputError(f"cannot tell a snapshot's format from the name {path}. End it in .hdf5, .txt or .csv.")
    if not is_text and len(sample.counts) >= _TYPES:
        raise InputError(f"a Gadget file has {_TYPES - 1} collisionless types, too few for these tracers. Write .txt.")
    rounds = sample.rounds(world)
    with world.shared_failure():
        try:
            if world.is_solver:
                with (_text_writer if is_text else _gadget_writer)(path, model, sample) as write:
                    done = 0
                    for chunk in (chunk for chunks in rounds for chunk in chunks):
                        write(chunk)
                        done += chunk.phase.shape[1]
                        progress("sampling", done / sum(sample.counts))
        finally:
            sample.cancelled = world.is_solver
            for _ in rounds:  # The other ranks do their drawing here, and after a failed write they learn to stop.
                pass
