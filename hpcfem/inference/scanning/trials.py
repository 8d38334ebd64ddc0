"""Every trial of a scan as one table, and its libraries as another."""

import functools
from collections.abc import Sequence

import numpy as np

from hpcfem.inference.fit import Fit
from hpcfem.inference.scanning.mass_search import Curve
from hpcfem.inference.scanning.probes import Outcome
from hpcfem.numerics.arrays import Floats


class Trials:
    """Arrays have a row for each of `results`. `outcomes` must all have masses.

    A trial `is_model` if `shares` describes it. Otherwise it has changed a mass that the user fixed.
    `log_masses` are those inside the half-mass radius, and `library` is a row of `coordinates`.
    """

    def __init__(self, fit: Fit, outcomes: Sequence[Outcome]) -> None:
        self._fit = fit
        scaling = fit.scaling
        self.results = [result for outcome in outcomes for result in outcome.results]
        self.scores = np.array([result.score(fit.settings.rank_by) for result in self.results])
        log_factors = np.array([result.log_factor for result in self.results])
        probe = np.repeat(np.arange(len(outcomes)), [len(outcome.results) for outcome in outcomes])
        probe_shares = np.array([outcome.shares for outcome in outcomes])
        probe_masses = np.log([outcome.masses for outcome in outcomes])

        self.shares = scaling.multiplied(probe_shares[probe], log_factors)
        self.is_model = (log_factors == 0) | bool(scaling.masses)
        self.log_masses = probe_masses[probe, 0] + log_factors

        numbers: dict[tuple[float, ...], int] = {}
        coordinates = scaling.coordinates(probe_shares)
        library = np.array([numbers.setdefault(tuple(row), len(numbers)) for row in coordinates])
        _, first = np.unique(library, return_index=True)
        self.library = library[probe]
        self.coordinates = coordinates[first]
        # Axes: (library, radius).
        self.library_masses = (probe_masses - scaling.log_factors(probe_shares)[:, None])[first]

    @functools.cached_property
    def log_posteriors(self) -> Floats:
        """-∞ for a trial that is not among the user's models."""
        return np.where(self.is_model, self.scores + self._fit.log_prior(self.shares), -np.inf)

    def curve(self, library: int) -> Curve:
        rows = np.flatnonzero(self.library == library)
        x, first = np.unique(self.log_masses[rows], return_index=True)
        return Curve(x, self.scores[rows[first]])
