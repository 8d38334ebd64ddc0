"""The N-body codes that a snapshot can be written for: their formats, types of particle and settings."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

from hpcfem.errors import InputError, suggest
from hpcfem.report.snapshots.contents import BLACK_HOLE_TYPE, FIRST_TYPE, STAR_TYPE, Format
from hpcfem.report.snapshots.gadget import Gadget
from hpcfem.report.snapshots.parts import POINT_MASS
from hpcfem.report.snapshots.swift import Swift
from hpcfem.report.snapshots.tables import TABLES
from hpcfem.report.snapshots.tipsy import TIPSY

_FORMATS = (Gadget().format((".hdf5", ".h5")), TIPSY, *TABLES)
# These codes add the ending to the name that they are given.
_HDF5 = (".hdf5",)


class Code(NamedTuple):
    """Tracer k has type k, unless the code gives all particles a `common_type`.

    `settings` is what the code must be told. In it {stem} and {name} stand for the file, without and with its ending.
    """

    format: Format
    settings: str = ""
    common_type: int | None = None


_UNITS = "the three units in the file's Header"
_TIPSY_CODE = Code(TIPSY, "set achInFile = {name}, with the settings in {name}.param, and choose dSoft.", FIRST_TYPE)
CODES = {
    "gadget4": Code(
        Gadget(has_customary_units=True, splits_totals=False).format(_HDF5),
        f"build with NTYPES=6 and SELFGRAVITY, without PERIODIC. Set ICFormat 3, InitCondFile {{stem}}, and {_UNITS}.",
    ),
    "arepo": Code(
        Gadget(has_customary_units=True, confines=True).format(_HDF5),
        "build with INPUT_IN_DOUBLEPRECISION, HAVE_HDF5, SELFGRAVITY and GRAVITY_NOT_PERIODIC. "
        f"Set ICFormat 3, InitCondFile {{stem}}, and BoxSize and {_UNITS}. The system is at the centre of the box.",
    ),
    "gizmo": Code(
        Gadget(has_customary_units=True).format(_HDF5),
        "build with INPUT_IN_DOUBLEPRECISION, without BOX_PERIODIC. "
        f"Set ICFormat 3, InitCondFile {{stem}}, and {_UNITS}.",
    ),
    # SWIFT's types 2 and 3 are background matter and sinks, and it skips types 4 and 5 unless their physics is on.
    "swift": Code(
        Swift(has_customary_units=True, confines=True).format(
            (".hdf5", ".h5"), (FIRST_TYPE, STAR_TYPE, BLACK_HOLE_TYPE)
        ),
        "run with --self-gravity, adding --stars for any particles of type 4 and --black-holes for type 5. "
        "Under InitialConditions set file_name: {name} and periodic: 0. The system is at the centre of the box.",
        FIRST_TYPE,
    ),
    "changa": _TIPSY_CODE,
    "gasoline": _TIPSY_CODE,
    "tipsy": _TIPSY_CODE,
}


def code_named(name: str) -> Code:
    """Gadget-4 and GADGET4 are gadget4."""
    key = name.strip().lower().replace("-", "")
    if key not in CODES:
        raise InputError(f"hpcfem does not know the code '{name}'. {suggest(key, CODES)}")
    return CODES[key]


def code_for(path: Path, name: str | None) -> Code:
    """The named code, if it can read such a file; or, with no name, the format that the ending asks for."""
    suffix = path.suffix.lower()
    if name is not None:
        code = code_named(name)
        # Tipsy files often end in a step's number, or in nothing.
        is_other_format = any(suffix in each.suffixes for each in _FORMATS)
        if path.suffix not in code.format.suffixes and (is_other_format or code.format is not TIPSY):
            raise InputError(f"{name} would not read {path}. End the name in {code.format.suffixes[0]}.")
        return code
    for each in _FORMATS:
        if suffix in each.suffixes:
            return Code(each)
    endings = ", ".join(each.suffixes[0] for each in _FORMATS)
    raise InputError(f"cannot tell a snapshot's format from the name {path}. End it in one of: {endings}.")


def particle_types(code: Code, names: Sequence[str], chosen: Mapping[str, int]) -> tuple[list[int], int]:
    """The type of each tracer, and that of the point mass."""
    allowed = code.format.types
    for name, number in chosen.items():
        if name not in (*names, POINT_MASS):
            mend = suggest(str(name), [*names, POINT_MASS])
            raise InputError(f"a type is given for '{name}', but there is no tracer of that name. {mend}")
        choices = allowed or range(FIRST_TYPE, max(BLACK_HOLE_TYPE, len(names) + 1) + 1)
        if isinstance(number, bool) or not isinstance(number, Integral) or number not in choices:
            raise InputError(
                f"'{name}' is given type {number!r}, which this file cannot hold as collisionless particles. "
                f"Choose from: {', '.join(map(str, choices))}."
            )
    types = [int(chosen.get(name, code.common_type or number)) for number, name in enumerate(names, FIRST_TYPE)]
    if allowed is not None and not set(types) <= set(allowed):
        raise InputError(
            f"this file has {len(allowed)} collisionless types, too few for these tracers. "
            "Let some share one, with --type NAME=TYPE or Python's types=, or write .txt."
        )
    # In a table the point mass always has a type to itself.
    own_type = BLACK_HOLE_TYPE if allowed else max(BLACK_HOLE_TYPE, len(names) + 1)
    return types, int(chosen.get(POINT_MASS, code.common_type or own_type))
