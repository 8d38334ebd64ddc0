"""Our own HDF5 snapshots, read back a chunk at a time, so that several can be written as one."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from hpcfem.equilibrium.sample import CHUNK
from hpcfem.errors import InputError, located
from hpcfem.files.tree import DamagedFileError, Group, opened_hdf5
from hpcfem.report.snapshots.contents import Cgs, Particles, cgs_of
from hpcfem.report.snapshots.gadget import FORMAT_VERSION, KIND, UNIT_NAMES
from hpcfem.report.snapshots.parts import Part, parts_from_json, scales_between
from hpcfem.units import Units

_DATASETS = ("Coordinates", "Velocities", "Masses")


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Group]:
    try:
        with opened_hdf5(path, KIND, FORMAT_VERSION) as file:
            yield file
    except InputError as error:
        if not isinstance(error, DamagedFileError):
            raise
        raise _not_a_snapshot(path) from None
    except (TypeError, ValueError):
        raise _not_a_snapshot(path) from None


def _not_a_snapshot(path: Path) -> InputError:
    return InputError(
        f"{path} is not an HDF5 snapshot as this hpcfem writes them, or it is damaged. "
        "Make each part with hpcfem sample RESULT.h5 -o PART.hdf5."
    )


def _rows(file: Group) -> list[tuple[Group, range]]:
    """The group and the rows of each block. The file must have no others."""
    counts: dict[str, int] = {}
    places = []
    for block in json.loads(file["hpcfem"].attrs["blocks"]):
        name = f"PartType{block['type']}"
        first = counts.get(name, 0)
        counts[name] = first + block["count"]
        places.append((file[name], range(first, counts[name])))
    for name in (name for name in file if name.startswith("PartType")):
        if any(len(file[name][dataset]) != counts.get(name) for dataset in _DATASETS):
            raise DamagedFileError
    return places


class Join:
    """The parts of several files, in the units of the first."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths
        stored = [self._stored(path) for path in paths]
        _, self.units = stored[0]
        self.parts: list[Part] = []
        for path, (parts, units) in zip(paths, stored, strict=True):
            with located(f"{paths[0]} and {path}"):
                self.parts += [part.scaled(scales_between(units, self.units)) for part in parts]
        self._runs_by_file = [sum(len(part.runs) for part in parts) for parts, _ in stored]

    @staticmethod
    def _stored(path: Path) -> tuple[list[Part], Units | None]:
        with _opened(path) as file:
            _rows(file)
            return parts_from_json(file["hpcfem"].attrs["parts"])

    def particles(self) -> Iterator[Particles]:
        """Those of the tracers, out of any box that a code needed."""
        cgs = cgs_of(self.units)
        block = 0
        for path, runs in zip(self.paths, self._runs_by_file, strict=True):
            with _opened(path) as file:
                file_cgs = Cgs(*(file["Header"].attrs[name] for name in UNIT_NAMES))
                centre = file["hpcfem"].attrs["centre"]
                for group, rows in _rows(file)[:runs]:
                    for start in range(0, len(rows), CHUNK):
                        chunk = rows[start : start + CHUNK]
                        positions, velocities, masses = (group[name][chunk.start : chunk.stop] for name in _DATASETS)
                        yield Particles(block, start, positions - centre, velocities, masses).converted(file_cgs, cgs)
                    block += 1
