"""From a scan to the best model: its DF and errors, its intervals, and what the user must be told."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.sources import sources_of
from hpcfem.equilibrium.summary import Interval, ScanSummary, Summary
from hpcfem.inference.family import Trial
from hpcfem.inference.fit import Fit
from hpcfem.inference.posterior import NEGLIGIBLE_DROP, Posterior

# Bands come from this many quantiles of the posterior's potentials.
_POTENTIAL_QUANTILES = 16
# A value is at the edge within these shares of its range: if it is scanned, and if it is fitted to counts.
_SCANNED_EDGE = 0.04
_SHAPED_EDGE = 0.01


def _likely_trials(fit: Fit, posterior: Posterior) -> Iterator[Trial]:
    shares = (np.arange(_POTENTIAL_QUANTILES) + 0.5) / _POTENTIAL_QUANTILES
    for row, repeats in itertools.groupby(np.searchsorted(np.cumsum(posterior.weights), shares).tolist()):
        trial = fit.trial(posterior.centre(row))
        yield from (trial for _ in repeats)


def _at_edges(fit: Fit, posterior: Posterior) -> list[str]:
    """The names of the parameters whose best values lie at an end of their ranges."""
    shares = posterior.shares[posterior.best]
    margins = np.minimum(shares, 1 - shares)
    least_margin = max(_SCANNED_EDGE, posterior.widths[posterior.best])
    names = [each.name for each, margin in zip(fit.scanned, margins, strict=True) if margin < least_margin]
    for each in fit.shaped:
        if not each.at(_SHAPED_EDGE) < fit.shape.values[each.name] < each.at(1 - _SHAPED_EDGE):
            names.append(each.name)
    return names


def _unconverged(posterior: Posterior) -> tuple[int, float]:
    """The number of models whose search stopped short, and the least drop in ln evidence from the best to one."""
    best = posterior.outcomes[posterior.best].log_evidence
    drops = [best - outcome.log_evidence for outcome in posterior.outcomes if not outcome.converged]
    return len(drops), min(drops, default=math.inf)


def _search_notes(posterior: Posterior) -> list[str]:
    """A potential that is far from the truth strains the DF, and its search may well stop short."""
    count, drop = _unconverged(posterior)
    if not count or drop <= NEGLIGIBLE_DROP:
        return []
    return [
        f"the solver stopped without converging for {count} models, all {drop:.0f} or more below the best ln evidence."
    ]


def _search_cautions(fit: Fit, posterior: Posterior) -> list[str]:
    """Wherever a search stopped short, failed, or ran into the end of a range."""
    cautions = [
        f"the best model lies at the edge of the range of {name}. Widen it." for name in _at_edges(fit, posterior)
    ]
    if not fit.shape.converged:
        cautions.append("the fit of the tracer's shape to the counts did not converge. Narrow its ranges, or fix one.")
    if posterior.failures:
        cautions.append(
            f"{len(posterior.failures)} models of the scan failed and were left out, "
            f"the first because {posterior.failures[0]}"
        )
    count, drop = _unconverged(posterior)
    if drop <= NEGLIGIBLE_DROP:
        cautions.append(
            f"the solver stopped without converging for {count} models of the scan. Their evidence may be too low, "
            "so do not trust the intervals."
        )
    if not posterior.is_resolved:
        cautions.append(
            "the scan stopped before it had resolved the posterior, so the intervals are rough. Narrow the ranges."
        )
    return cautions


def best_model(fit: Fit, posterior: Posterior) -> Equilibrium:
    """An ordinary model, whose summary also holds what the fit found."""
    shares = posterior.centre(posterior.best)
    problem = fit.problem(shares)
    best = fit.exact_trial(shares)
    values = {
        each.name: [each.at(share) for share in posterior.shares[:, axis].tolist()]
        for axis, each in enumerate(fit.scanned)
    }
    masses = np.transpose([outcome.enclosed_mass for outcome in posterior.outcomes])  # (radius, cell)
    findings = best.findings(_likely_trials(fit, posterior))
    summary = findings | Summary(
        parameters={name: posterior.interval(each) for name, each in values.items()},
        tracer_parameters=fit.shape.values,
        enclosed_mass=[
            Interval(radius=float(radius)) | posterior.interval(each)
            for radius, each in zip(fit.radii, masses, strict=True)
        ],
        models=len(posterior.cells) + len(posterior.failures),
        scan=ScanSummary(log_evidence=[outcome.log_evidence for outcome in posterior.outcomes], values=values),
        notes=[*problem.notes, *fit.notes, *_search_notes(posterior), *findings.get("notes", [])],
        cautions=[*fit.cautions, *problem.cautions, *_search_cautions(fit, posterior), *findings.get("cautions", [])],
    )
    components = best.components(Job())
    return Equilibrium(problem.potential, components, problem.units, problem.text, summary, sources_of(problem))
