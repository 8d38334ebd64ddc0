"""A scan of the parameters, on cells that are cut in three along each axis wherever the posterior is concentrated."""

import contextlib
import dataclasses
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.errors import HpcfemError, InputError
from hpcfem.files.records import Record, read_record, write_record
from hpcfem.inference.fit import Fit
from hpcfem.inference.posterior import CUTS, NEGLIGIBLE_DROP, Cell, Outcome, Posterior
from hpcfem.numerics.threads import blas_threads

# Version 1 had another quadrature, whose ln evidence differs by about 1 in 1000 stars. That would tilt a posterior
# made of both, so such a result is kept only if it has no weight.
_FORMAT_VERSION = 2
_RECORDS = "model-*.json"
# By the number of scanned parameters, and then for any more: the first grid's cells along each axis.
_GRIDS = {0: 1, 1: 9, 2: 15, 3: 6}
_LEAST_GRID = 4
# Likewise, the most of the posterior that one cell may hold.
_HEAVIEST_CELLS = {0: math.inf, 1: 0.1, 2: 0.035}
_LEAST_HEAVIEST_CELL = 0.03
# A cell with this share of that weight may have a peak beside it, so its coarser neighbours are cut too.
_NOTABLE_SHARE = 0.25
# Allows for rounding in the test of whether two cells touch.
_TOUCH_SLACK = 1.002
# Bounds on the cost of a scan: its rounds of cutting, the new cells in one, and the times that a cell is cut.
_MOST_ROUNDS = 14
_MOST_NEW_CELLS = 270
_DEEPEST_LEVEL = 8


class Task(NamedTuple):
    """One of a job array's tasks, numbered from 0."""

    number: int = 0
    tasks: int = 1


_WHOLE = Task()


def _outcome_of(record: Record) -> Outcome:
    return Outcome(**{name: record[name] for name in Outcome._fields if name in record})


class Scan:
    """Each model's result is a file in `folder`, so that a rerun and the tasks of a job array can use it."""

    def __init__(self, fit: Fit, folder: Path | None, job: Job) -> None:
        """Collective."""
        self._fit = fit
        self._folder = folder
        self._job = job
        self._dimensions = len(fit.scanned)
        self._grid = fit.grid or _GRIDS.get(self._dimensions, _LEAST_GRID)
        self._outcomes: dict[Cell, Outcome] = {}
        self._best_saved = job.world.on_solver(self._best_saved_evidence)

    def _best_saved_evidence(self) -> float:
        """Refuses the work of another fit."""
        if self._folder is None:
            return -math.inf
        records = list(filter(None, map(read_record, self._folder.glob(_RECORDS))))
        if any(record.get("key") != self._fit.key for record in records):
            raise InputError(f"{self._folder} holds the scan of another fit. Remove it, or choose another output.")
        return max((_outcome_of(record).log_evidence for record in records), default=-math.inf)

    def remove(self) -> None:
        """The saved results, and their folder unless something else is in it. Not collective."""
        if self._folder is None:
            return
        with contextlib.suppress(OSError):
            for path in self._folder.glob(_RECORDS):
                path.unlink()
            self._folder.rmdir()

    def _computed(self, cell: Cell) -> Outcome:
        try:
            shares = cell.centre(self._grid)
            trial = self._fit.trial(shares)
        except (HpcfemError, np.linalg.LinAlgError) as error:
            return Outcome(failure=str(error))
        if not math.isfinite(trial.log_evidence):
            return Outcome(failure="its likelihood is not finite.")
        return Outcome(trial.log_evidence, self._fit.enclosed_masses(shares).tolist(), trial.converged)

    def _saved_or_computed(self, cell: Cell) -> Outcome:
        if self._folder is None:
            return self._computed(cell)
        path = self._folder / f"model-{'-'.join(map(str, (cell.level, *cell.places)))}.json"
        record = read_record(path)
        if record is not None:
            saved = _outcome_of(record)
            is_negligible = saved.log_evidence < self._best_saved - NEGLIGIBLE_DROP
            if is_negligible or record.get("format_version") == _FORMAT_VERSION:
                return saved
        outcome = self._computed(cell)
        # JSON has no -∞, so a failure is saved without its evidence.
        fields = {"failure": outcome.failure} if outcome.failure else outcome._asdict()
        write_record(path, {"format_version": _FORMAT_VERSION, "key": self._fit.key, **fields})
        return outcome

    def _evaluate(self, cells: list[Cell], task: Task = _WHOLE) -> None:
        """Potentials of one shape follow each other, so that a rank assembles each shape once. Collective."""
        world = self._job.world

        def shape_first(cell: Cell) -> tuple[tuple[float, ...], Cell]:
            shape, _ = self._fit.rescaled(cell.centre(self._grid))
            return shape, cell

        wanted = sorted({cell.origin for cell in cells} - set(self._outcomes), key=shape_first)
        of_task = np.array_split(np.arange(len(wanted)), task.tasks)[task.number]
        own = [wanted[k] for k in np.array_split(of_task, world.size)[world.rank]]
        found: dict[Cell, Outcome] = {}
        with world.shared_failure(), blas_threads(1):
            for cell in own:
                self._job.report(f"scan of {len(of_task)} potentials", len(found) / len(own))
                found[cell] = self._saved_or_computed(cell)
        for part in world.collect(found):
            self._outcomes |= part

    def first_grid(self, task: Task = _WHOLE) -> list[Cell]:
        """Its cells, once one task's share of them has been evaluated. Collective."""
        cells = [Cell(0, places) for places in np.ndindex((self._grid,) * self._dimensions)]
        with self._job.within("first grid"):
            self._evaluate(cells, task)
        return cells

    def _posterior(self, cells: list[Cell]) -> Posterior:
        failures = [failure for cell in cells if (failure := self._outcomes[cell.origin].failure)]
        cells = [cell for cell in cells if not self._outcomes[cell.origin].failure]
        if not cells:
            raise InputError(f"every model of the scan failed, the first because {failures[0]}")
        outcomes = [self._outcomes[cell.origin] for cell in cells]
        shares = np.array([cell.centre(self._grid) for cell in cells])
        widths = np.array([cell.width(self._grid) for cell in cells])
        log_weights = np.array([outcome.log_evidence for outcome in outcomes]) + self._dimensions * np.log(widths)
        weights = np.exp(log_weights - log_weights.max())
        return Posterior(cells, outcomes, shares, widths, weights / weights.sum(), failures)

    def _too_coarse(self, cells: list[Cell], posterior: Posterior) -> list[Cell]:
        """The cells to cut, most urgent first: heavy ones, and coarser ones that touch a notable one."""
        heaviest = _HEAVIEST_CELLS.get(self._dimensions, _LEAST_HEAVIEST_CELL)
        weight_of = dict(zip(posterior.cells, posterior.weights, strict=True))
        weights = np.array([weight_of.get(cell, 0.0) for cell in cells])
        centres = np.array([cell.centre(self._grid) for cell in cells])
        widths = np.array([cell.width(self._grid) for cell in cells])
        urgency = np.where(weights > heaviest, weights, 0.0)
        for k in np.flatnonzero(weights > _NOTABLE_SHARE * heaviest):
            touches = np.abs(centres - centres[k]).max(axis=1) < _TOUCH_SLACK * (widths + widths[k]) / 2
            is_coarser = widths > widths[k]
            urgency = np.where(touches & is_coarser, np.maximum(urgency, weights[k] / 2), urgency)
        return [cells[k] for k in np.argsort(-urgency, kind="stable") if urgency[k]]

    def run(self) -> Posterior:
        """Collective."""
        cells = self.first_grid()
        most_cuts = max(1, _MOST_NEW_CELLS // CUTS**self._dimensions)
        for number in range(1, _MOST_ROUNDS + 1):
            too_coarse = self._too_coarse(cells, self._posterior(cells))
            chosen = {cell for cell in too_coarse[:most_cuts] if cell.level < _DEEPEST_LEVEL}
            if not chosen:
                break
            cells = [part for cell in cells for part in (cell.children() if cell in chosen else [cell])]
            with self._job.within(f"refinement {number}"):
                self._evaluate(cells)
        posterior = self._posterior(cells)
        return dataclasses.replace(posterior, is_resolved=not self._too_coarse(cells, posterior))
