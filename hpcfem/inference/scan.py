"""A scan of the parameters: batches of models, each placed where the last left the posterior least certain."""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.errors import InputError
from hpcfem.inference.fit import Fit
from hpcfem.inference.posterior import TOLERANCE, Posterior
from hpcfem.inference.scanning.estimate import Estimate
from hpcfem.inference.scanning.first_batch import first_batch, wider_batch
from hpcfem.inference.scanning.probes import Guess, Outcome, Probe, Store, outcome_of
from hpcfem.inference.scanning.region import Region
from hpcfem.inference.scanning.trials import Trials
from hpcfem.numerics.importance import Weighted
from hpcfem.numerics.threads import blas_threads

# Beside its tolerance, a scan allows for this multiple of the libraries' noise, up to a limit.
_NOISE_ALLOWANCE = 1.5
_MOST_NOISE = 6.0
# Noise must be averaged away too, until the surrogate's own standard error is this, or this share of the noise.
_MOST_UNCERTAINTY = 0.45
_NOISE_LEFT = 0.4
# That error alone leaves 10% of the posterior in doubt. Much more means that an end of it is still unexplored.
_MOST_DOUBT = 0.15


class Task(NamedTuple):
    """One of a job array's tasks, numbered from 0."""

    number: int = 0
    tasks: int = 1


_WHOLE = Task()


class _Planner:
    """Chooses each batch from the outcomes of those before. Only the solver rank uses it."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self.region = Region(fit)
        self._outcomes: list[Outcome] = []
        self._estimate: Estimate | None = None
        self._error = math.inf

    def _learn(self, outcomes: Sequence[Outcome]) -> Estimate:
        fit = self._fit
        new = [each for each in outcomes if each.masses]
        last = self._estimate
        self._error = last.error_at(Trials(fit, new)) if last and new else math.inf
        trials = Trials(fit, [each for each in self._outcomes if each.masses])
        self._estimate = Estimate(fit, trials, self.region, last.top if last else math.inf)
        return self._estimate

    @property
    def _is_resolved(self) -> bool:
        estimate = self._estimate
        if estimate is None:
            return True
        noise = min(estimate.surrogate.noise, _MOST_NOISE)
        is_foretold = self._error <= math.hypot(TOLERANCE, _NOISE_ALLOWANCE * noise)
        if _NOISE_LEFT * noise > _MOST_UNCERTAINTY:
            # More libraries would only measure the noise better. The user is told of it.
            return is_foretold and estimate.uncertainty <= _NOISE_LEFT * noise
        return is_foretold and estimate.uncertainty <= _MOST_UNCERTAINTY and estimate.doubt <= _MOST_DOUBT

    def next_batch(self, outcomes: Sequence[Outcome], number: int) -> list[Probe]:
        """That of this round, given what the last found. It is empty if the scan is over."""
        fit = self._fit
        self._outcomes += outcomes
        self.region.record(outcomes)
        if not any(each.masses for each in self._outcomes):
            if probes := wider_batch(fit, self.region, number):
                return probes
            raise InputError(f"every model of the scan failed, the first because {self._outcomes[0].failure}")
        if not fit.axes:
            return []
        estimate = self._learn(outcomes)
        dimensions = fit.scaling.dimensions
        if self._is_resolved or number > fit.settings.most_rounds(dimensions):
            return []
        models = estimate.next_models(fit.settings.batch_size(dimensions))
        guesses = estimate.surrogate.guesses(models) if dimensions else [None] * len(models)
        return [Probe(f"{number}-{k}", tuple(models[k].tolist()), guess) for k, guess in enumerate(guesses)]

    def posterior(self) -> Posterior:
        estimate = self._estimate
        if estimate is None:
            lone = Weighted(np.empty((1, 0)), np.ones(1))
            return Posterior(self._outcomes, lone, lone.points, np.array([self._outcomes[0].masses]), ())
        draws, samples = estimate.final_draws()
        masses = np.exp(estimate.surrogate.masses(draws.points))
        return Posterior(
            self._outcomes,
            draws,
            samples,
            masses,
            estimate.peak,
            failed=self.region.failed,
            refusals=list(self.region.forbidden.values()),
            error=self._error,
            noise=estimate.surrogate.noise,
            is_resolved=self._is_resolved,
        )


class Scan:
    """Each probe's outcome is a file in `folder`, if given, so that a rerun and the tasks of a job array can use it."""

    def __init__(self, fit: Fit, folder: Path | None, job: Job) -> None:
        """Collective."""
        self._fit = fit
        self._job = job
        self._store = job.world.on_solver(lambda: Store(folder, fit))
        self._planner = _Planner(fit)
        fit.family.threads = job.threads.shared

    def remove(self) -> None:
        """The saved results, and their folder unless something else is in it. Not collective."""
        self._store.remove()

    @functools.cached_property
    def _scouted(self) -> Outcome:
        """A search in one cheap library, which every rank repeats, shows the rest of the first batch where to look."""
        return outcome_of(self._fit, Probe("", self._fit.start, Guess()))

    def _computed(self, probe: Probe) -> Outcome:
        fit = self._fit
        if probe.guess != Guess() or fit.family.is_costly or not fit.scaling.dimensions:
            return outcome_of(fit, probe)
        if probe.shares == fit.start:
            return self._scouted
        peak = None if self._scouted.failure else Trials(fit, [self._scouted]).curve(0).rough_peak
        return outcome_of(fit, probe._replace(guess=Guess(*peak)) if peak else probe)

    def _evaluate(self, probes: list[Probe], task: Task = _WHOLE) -> list[Outcome]:
        """The outcomes of one task's share. Probes of one library follow each other on a rank. Collective."""
        fit = self._fit
        world = self._job.world
        order = sorted(range(len(probes)), key=lambda k: fit.rescaled(probes[k].shares)[0])
        of_task = np.array_split(np.array(order, int), task.tasks)[task.number]
        # A lone library would cost every other rank more to build than its few trials do.
        ranks = world.size if fit.scaling.dimensions else 1
        own = np.array_split(of_task, ranks)[world.rank].tolist() if world.rank < ranks else []
        found: dict[int, Outcome] = {}
        with world.shared_failure():
            for k in own:
                self._job.report(f"scan of {len(of_task)} potentials", len(found) / len(own))
                outcome = self._store.saved(probes[k])
                if outcome is None:
                    outcome = self._computed(probes[k])
                    self._store.save(probes[k], outcome)
                found[k] = outcome
        for part in world.collect(found):
            found |= part
        return [found[k] for k in sorted(found)]

    def first_grid(self, task: Task = _WHOLE) -> list[Outcome]:
        """The outcomes of one task's share of the first batch. Collective."""
        with self._job.within("first batch"), blas_threads(1):
            probes = self._job.world.on_solver(lambda: first_batch(self._fit, self._planner.region))
            return self._evaluate(probes, task)

    def run(self) -> Posterior:
        """Collective."""
        world = self._job.world
        outcomes = self.first_grid()
        number = 1
        with blas_threads(1):
            while probes := world.on_solver(functools.partial(self._planner.next_batch, outcomes, number)):
                number += 1
                with self._job.within(f"batch {number}"):
                    outcomes = self._evaluate(probes)
            return world.on_solver(self._planner.posterior)
