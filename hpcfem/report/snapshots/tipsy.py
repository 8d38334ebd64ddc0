"""Snapshots in Tipsy's standard, big-endian format. It has G = 1 and no room for units, which go in another file."""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.atomic import check_writable, replacing
from hpcfem.report.snapshots.contents import (
    BLACK_HOLE_TYPE,
    FIRST_TYPE,
    STAR_TYPE,
    TYPES,
    Block,
    Contents,
    Format,
    Particles,
    Write,
    cgs_of,
)
from hpcfem.units import Units

# The time; the numbers of particles, dimensions, gas, dark and star particles; and padding.
_HEADER = struct.Struct(">d6i")
_MOST_PARTICLES = 2**31 - 1
_COMMON = [("mass", ">f4"), ("position", ">f4", 3), ("velocity", ">f4", 3)]
_DARK = np.dtype([*_COMMON, ("softening", ">f4"), ("potential", ">f4")])
_STAR = np.dtype([*_COMMON, ("metals", ">f4"), ("formed", ">f4"), ("softening", ">f4"), ("potential", ">f4")])
# Every particle must have a softening. This fraction of the mean spacing is only a start, which dSoft overrides.
_SOFTENING_OVER_SPACING = 0.1
_MARK = "# Written by hpcfem sample, which replaces this file. Copy its settings into your own."


def _is_star(block: Block) -> bool:
    return block.type >= STAR_TYPE


def _check_parameter_file(path: Path) -> None:
    check_writable(path)
    if path.exists():
        with contextlib.suppress(OSError), path.open(errors="replace") as stream:
            if stream.read(len(_MARK)) == _MARK:
                return
        raise InputError(f"the snapshot's units would replace {path}, which is not ours. Move it, or change -o.")


def _parameters(contents: Contents) -> str:
    """A kiloparsec and a km/s. Readers take any parameter file in the folder, so all of ours give the same units."""
    settings = {"dKpcUnit": 1.0, "dMsolUnit": 1 / Units().gravity, "bComove": 0, "bPeriodic": 0}
    remarks = [f"# {remark}" for remark in (f"seed: {contents.seed}", *contents.remarks)]
    return "\n".join((_MARK, *remarks, *(f"{name} = {value!r}" for name, value in settings.items()), ""))


@contextlib.contextmanager
def _writer(path: Path, contents: Contents) -> Iterator[Write]:
    if contents.count > _MOST_PARTICLES:
        raise InputError(f"a Tipsy file holds {_MOST_PARTICLES:,} particles at most. Ask for fewer, or write .hdf5.")
    parameter_path = path.with_name(f"{path.name}.param")
    _check_parameter_file(parameter_path)
    model_cgs = cgs_of(contents.units)
    cgs = cgs_of(None)
    stars = sum(block.count for block in contents.blocks if _is_star(block))
    dark = contents.count - stars
    first_rows = contents.first_rows(_is_star)
    with replacing(path) as draft, draft.open("wb") as stream:
        stream.write(_HEADER.pack(0.0, contents.count, 3, 0, dark, stars, 0))

        def write(particles: Particles) -> None:
            place, start, positions, velocities, masses = particles.converted(model_cgs, cgs)
            block = contents.blocks[place]
            records = np.zeros(len(masses), _STAR if _is_star(block) else _DARK)
            records["mass"] = masses
            records["position"] = positions
            records["velocity"] = velocities
            spacings = block.spacing * np.cbrt(particles.masses / block.particle_mass)
            records["softening"] = _SOFTENING_OVER_SPACING * spacings * model_cgs.length / cgs.length
            if block.type == BLACK_HOLE_TYPE:
                records["formed"] = -1  # A black hole is a star that formed at a negative time.
            section = _HEADER.size + (dark * _DARK.itemsize if _is_star(block) else 0)
            stream.seek(section + (first_rows[place] + start) * records.itemsize)
            stream.write(records.tobytes())

        yield write
        with replacing(parameter_path) as parameter_draft:
            parameter_draft.write_text(_parameters(contents), encoding="utf-8")


TIPSY = Format(
    _writer,
    (".tipsy", ".std"),
    _STAR.itemsize,
    tuple(range(FIRST_TYPE, TYPES)),
    precision=float(np.finfo(np.float32).eps),
)
