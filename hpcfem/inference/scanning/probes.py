"""One piece of a scan's work, what it found, and the file that keeps that."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.records import Record, read_record, write_record
from hpcfem.inference.family import Trial
from hpcfem.inference.fit import MODEL_FAULTS, Fit
from hpcfem.inference.parameters import Shares, is_inside
from hpcfem.inference.scanning.mass_search import UNKNOWN_WIDTH, Peak, search

# A model whose ln evidence is this far below the best has no weight, even if that figure is rough.
NEGLIGIBLE_DROP = 30
# Earlier versions hold one trial at a cell of the grid, with a likelihood that differs by about 1 in 1000 stars.
# That would tilt a posterior made of both, so such a result is kept only if it has no weight.
_FORMAT_VERSION = 3
_RECORDS = "model-*.json"


class Guess(NamedTuple):
    """The best score so far, and the expected ln M inside the half-mass radius and width of this library's peak."""

    top: float = -math.inf
    log_mass: float | None = None
    width: float = UNKNOWN_WIDTH


class Probe(NamedTuple):
    """A model to try. With a `guess`, the other masses that its library serves are searched too."""

    name: str
    shares: Shares
    guess: Guess | None = None


class Result(NamedTuple):
    """Of one trial, whose masses are those of its probe times exp(log_factor)."""

    log_factor: float
    log_evidence: float
    converged: bool = True
    chi_squared: float | None = None
    effective_parameters: float | None = None

    @classmethod
    def of(cls, trial: Trial, log_factor: float = 0.0) -> "Result":
        figures = float(trial.chi_squared), float(trial.effective_parameters)
        return cls(log_factor, float(trial.log_evidence), bool(trial.converged), *figures)

    def score(self, rank_by: str) -> float:
        """What the scan takes for ln of the likelihood. It is -∞ for a trial that failed."""
        score = self.log_evidence
        if rank_by == "chi_squared" and self.chi_squared is not None and self.effective_parameters is not None:
            score = -(self.chi_squared + 2 * self.effective_parameters) / 2
        return score if math.isfinite(score + self.log_evidence) else -math.inf


class Outcome(NamedTuple):
    """What a probe found, or in `failure` why it found nothing. `masses` are its own, at the fit's radii."""

    shares: Shares
    results: Sequence[Result] = ()
    masses: Sequence[float] = ()
    failure: str = ""


def _is_among_models(fit: Fit, shares: Shares, log_factor: float) -> bool:
    """Whether the user's ranges hold this model with every mass multiplied. A hopeless trial can then be spared."""
    (multiplied,) = fit.scaling.multiplied(np.array([shares]), np.array([log_factor]))
    return bool(fit.scaling.masses and is_inside(multiplied))


def outcome_of(fit: Fit, probe: Probe) -> Outcome:
    results: list[Result] = []

    def score_at(log_factor: float) -> float:
        try:
            result = Result.of(fit.trial(probe.shares, log_factor), log_factor)
        except MODEL_FAULTS:
            if not log_factor:
                raise  # The fault may lie in the library, which every further trial would build again.
            return -math.inf
        score = result.score(fit.settings.rank_by)
        if math.isfinite(score):
            results.append(result)
        return score

    try:
        masses = fit.enclosed_masses(probe.shares)
        if not (masses > 0).all():
            raise InputError("its enclosed mass is not above 0 at every radius.")
        if probe.guess is None:
            score_at(0.0)
        else:
            top, log_mass, width = probe.guess
            place = 0.0 if log_mass is None else log_mass - math.log(masses[0])
            known = fit.likely_factor(probe.shares)
            needs_zero = known is None or not _is_among_models(fit, probe.shares, known[0])
            search(score_at, Peak(top, *(known or (place, width))), needs_zero=needs_zero)
    except MODEL_FAULTS as error:
        return Outcome(probe.shares, failure=str(error))
    if not results:
        return Outcome(probe.shares, failure="its likelihood is not finite.")
    return Outcome(probe.shares, results, masses.tolist())


class Store:
    """Each probe's outcome is a file in `folder`, unless that is None."""

    def __init__(self, folder: Path | None, fit: Fit) -> None:
        """Refuses the work of another fit."""
        self._folder = folder
        self._key = fit.key
        self._has_grid = fit.settings.grid is not None
        records = list(filter(None, map(read_record, self._paths())))
        if any(record.get("key") != fit.key for record in records):
            raise InputError(f"{folder} holds the scan of another fit. Remove it, or choose another output.")
        self._best_earlier = max((record.get("log_evidence", -math.inf) for record in records), default=-math.inf)

    def _paths(self) -> list[Path]:
        return [] if self._folder is None else list(self._folder.glob(_RECORDS))

    def _earlier(self, record: Record, probe: Probe) -> Outcome | None:
        """From a record of an earlier format, whose name gives its place only on the user's own grid."""
        log_evidence = record.get("log_evidence", math.inf)
        is_first_grid = self._has_grid and probe.name.startswith("0-")
        if is_first_grid and log_evidence < self._best_earlier - NEGLIGIBLE_DROP:
            return Outcome(probe.shares, [Result(0.0, log_evidence)])
        return None

    def saved(self, probe: Probe) -> Outcome | None:
        record = self._folder and read_record(self._folder / f"model-{probe.name}.json")
        if not record:
            return None
        if record.get("format_version") != _FORMAT_VERSION:
            return self._earlier(record, probe)
        results = [Result(**each) for each in record["results"]]
        return Outcome(tuple(record["shares"]), results, record["masses"], record["failure"])

    def save(self, probe: Probe, outcome: Outcome) -> None:
        if self._folder is not None:
            fields = outcome._asdict() | {"results": [each._asdict() for each in outcome.results]}
            record = {"format_version": _FORMAT_VERSION, "key": self._key, **fields}
            write_record(self._folder / f"model-{probe.name}.json", record)

    def remove(self) -> None:
        """The saved outcomes, and their folder unless something else is in it."""
        with contextlib.suppress(OSError):
            for path in self._paths():
                path.unlink()
            if self._folder is not None:
                self._folder.rmdir()
