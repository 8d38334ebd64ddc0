"""A scan of the parameters, on cells that are cut in three along each axis wherever the posterior is concentrated."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.errors import HpcfemError, InputError
from hpcfem.files.records import read_record, write_record
from hpcfem.inference.study import Study
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.threads import blas_threads

_GRIDS, _DEEPEST, _MOST_CUTS = (1, 9, 15, 6, 4), 5, 30
_ROUNDS = 14


class Cell(NamedTuple):
    """Along each axis, cell `places` of grid × 3^level."""

    level: int
    places: tuple[int, ...]

    def children(self) -> list["Cell"]:
        return [
            Cell(self.level + 1, index) for index in itertools.product(*(range(3 * k, 3 * k + 3) for k in self.places))
        ]

    @property
    def origin(self) -> "Cell":
        """The coarsest cell with the same centre, whose result this one shares."""
        is_middle = self.level and all(k % 3 == 1 for k in self.places)
        return Cell(self.level - 1, tuple(k // 3 for k in self.places)).origin if is_middle else self


class Posterior(NamedTuple):
    """One row a cell. `shares` are the centres, as fractions of each range."""

    shares: Floats
    widths: Floats
    weights: Floats
    records: list[dict[str, Any]]


@dataclass
class Scan:
    """Each model's result is a file in `folder`, so that a rerun and the tasks of a job array can use it."""

    study: Study
    folder: Path
    job: Job

    def __post_init__(self) -> None:
        self._records: dict[Cell, dict[str, Any]] = {}
        self.job.world.on_solver(self._refuse_another_fit)
        self._grid = self.study.grid or _GRIDS[min(len(self.study.scanned), 4)]

    def _refuse_another_fit(self) -> None:
        records = filter(None, map(read_record, self.folder.glob("model-*.json")))
        if any(record.get("key") != self.study.key for record in records):
            raise InputError(f"{self.folder} holds the scan of another fit. Remove it, or choose another output.")

    def _centre(self, cell: Cell) -> tuple[float, ...]:
        return tuple((k + 0.5) / (self._grid * 3**cell.level) for k in cell.places)

    def _record(self, cell: Cell) -> dict[str, Any]:
        path = self.folder / f"model-{'-'.join(map(str, (cell.level, *cell.places)))}.json"
        if (record := read_record(path)) is not None:
            return record
        record = {"format_version": 1, "key": self.study.key}
        try:
            fitted, masses = self.study.fitted(self._centre(cell))
            if not math.isfinite(fitted.log_evidence):
                raise HpcfemError("its likelihood is not finite.")
            record |= {"log_evidence": fitted.log_evidence, "enclosed_mass": masses}
        except (HpcfemError, np.linalg.LinAlgError) as error:
            record["failure"] = str(error)
        write_record(path, record)
        return record

    def _evaluate(self, cells: list[Cell], task: tuple[int, int] = (0, 1)) -> None:
        """Models of one shape follow each other, so that a rank assembles each shape once."""
        world, wanted = self.job.world, {cell.origin for cell in cells} - set(self._records)
        order = sorted(wanted, key=lambda cell: (self.study.rescaled(self._centre(cell))[0], cell))
        mine, found = (
            np.array_split(np.array_split(np.arange(len(order)), task[1])[task[0]], world.size)[world.rank],
            {},
        )
        with world.shared_failure(), blas_threads(1):
            for done, k in enumerate(mine.tolist()):
                self.job.progress(f"scan of {len(self._records) + len(order)} models", done / len(mine))
                found[order[k]] = self._record(order[k])
        for part in world.collect(found):
            self._records |= part

    def coarse(self, task: tuple[int, int] = (0, 1)) -> list[Cell]:
        """Evaluates one task's share of the first grid. Collective."""
        cells = [Cell(0, index) for index in np.ndindex(*[self._grid] * len(self.study.scanned))]
        self._evaluate(cells, task)
        return cells

    def _posterior(self, cells: list[Cell]) -> Posterior:
        records, widths = (
            [self._records[cell.origin] for cell in cells],
            np.array([3.0**-cell.level / self._grid for cell in cells]),
        )
        logs = np.array([record.get("log_evidence", -np.inf) for record in records]) + len(self.study.scanned) * np.log(
            widths
        )
        if not np.isfinite(logs).any():
            raise InputError(f"every model of the scan failed, the first because {records[0]['failure']}")
        weights = np.exp(logs - logs.max())
        return Posterior(np.array([self._centre(cell) for cell in cells]), widths, weights / weights.sum(), records)

    def run(self) -> Posterior:
        """Cuts cells that hold much of the posterior, and coarser ones that touch any that holds some. Collective."""
        cells, dimensions = self.coarse(), len(self.study.scanned)
        most = (1, 0.1, 0.035, 0.03)[min(dimensions, 3)]
        for _ in range(_ROUNDS * bool(dimensions)):
            shares, widths, weights, _ = self._posterior(cells)
            urge = np.where(weights > most, weights, 0.0)
            for k in np.flatnonzero(weights > most / 4):
                touching = np.abs(shares - shares[k]).max(axis=1) < 0.501 * (widths + widths[k])
                urge = np.where(touching & (widths > 1.5 * widths[k]), np.maximum(urge, weights[k] / 2), urge)
            chosen = [
                k
                for k in np.argsort(-urge, kind="stable")[: max(1, _MOST_CUTS * 9 // 3**dimensions)]
                if urge[k] and cells[k].level < _DEEPEST
            ]
            if not chosen:
                break
            cells = [child for k, cell in enumerate(cells) for child in (cell.children() if k in chosen else [cell])]
            self._evaluate(cells)
        return self._posterior(cells)
