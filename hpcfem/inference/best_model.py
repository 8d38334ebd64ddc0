"""From a scan to the best model: its DF and errors, and the summary of the fit."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.sources import sources_of
from hpcfem.equilibrium.summary import Interval, MassProfile, ScanSummary, Summary
from hpcfem.errors import InputError
from hpcfem.inference.enclosed_mass import enclosed_masses
from hpcfem.inference.family import Trial
from hpcfem.inference.fit import MODEL_FAULTS, Fit
from hpcfem.inference.parameters import Shares, is_inside, values_at
from hpcfem.inference.posterior import Posterior
from hpcfem.inference.scanning.probes import Result
from hpcfem.inference.scanning.remarks import scan_cautions, scan_notes
from hpcfem.request.problem import Problem

# A family's own bands come from this many of the posterior's potentials.
_LIKELY_POTENTIALS = 8


def _likely_trials(fit: Fit, posterior: Posterior, best: Trial) -> Iterator[Trial]:
    """They are spread evenly along the parameter whose range the posterior fills most. The best replaces a failure."""
    if not fit.axes:
        yield best
        return
    samples = posterior.samples[np.argsort(posterior.samples[:, np.argmax(posterior.samples.var(axis=0))])]
    for part in np.array_split(samples, _LIKELY_POTENTIALS):
        trial = best
        with contextlib.suppress(*MODEL_FAULTS):
            trial = fit.trial(tuple(part[len(part) // 2].tolist()))
        yield trial if math.isfinite(trial.log_evidence) else best


def _computed_models(fit: Fit, posterior: Posterior) -> list[tuple[Shares, Result]]:
    """The trials that are among the user's models."""
    models = []
    for outcome in posterior.outcomes:
        for result in outcome.results:
            (shares,) = fit.scaling.multiplied(np.array([outcome.shares]), np.array([result.log_factor]))
            if not result.log_factor or (fit.scaling.masses and is_inside(shares)):
                models.append((tuple(shares.tolist()), result))
    return models


def _best_trial(fit: Fit, posterior: Posterior) -> tuple[Shares, Problem, Trial]:
    """At the posterior's peak, which noise moves less than it does the best trial. That is taken if the peak fails."""
    ranked = sorted(_computed_models(fit, posterior), key=lambda model: -model[1].score(fit.settings.rank_by))
    for shares in (posterior.peak, *(shares for shares, _ in ranked[:1])):
        with contextlib.suppress(*MODEL_FAULTS):
            problem, trial = fit.exact_trial(shares)
            if math.isfinite(trial.log_evidence):
                return shares, problem, trial
    raise InputError("the best model of the scan failed when it was built again. Narrow the ranges.")


def _scan_summary(fit: Fit, posterior: Posterior, best: tuple[Shares, Result]) -> ScanSummary:
    models = sorted((dict(_computed_models(fit, posterior)) | dict([best])).items())
    libraries = {fit.rescaled(outcome.shares)[0] for outcome in posterior.outcomes if not outcome.failure}
    summary = ScanSummary(
        log_evidence=[result.log_evidence for _, result in models],
        values={each.name: [each.at(shares[k]) for shares, _ in models] for k, each in enumerate(fit.axes)},
        chi_squared=[result.chi_squared for _, result in models],
        effective_parameters=[result.effective_parameters for _, result in models],
        rank_by=fit.settings.rank_by,
        libraries=len(libraries),
        skipped=len(posterior.failed) + len(posterior.refusals),
    )
    if math.isfinite(posterior.error):
        summary["error"] = posterior.error
    return summary


def _mass_summary(fit: Fit, posterior: Posterior, problem: Problem) -> Summary:
    radii = fit.radii.joined
    columns = zip(radii.tolist(), posterior.masses.T, enclosed_masses(problem, radii), strict=True)
    _, *intervals = (Interval(radius=radius) | posterior.interval(draws, best) for radius, draws, best in columns)
    profile = intervals[len(fit.radii.reported) :]
    return Summary(
        enclosed_mass=intervals[: len(fit.radii.reported)],
        mass_profile=MassProfile(
            r=[each["radius"] for each in profile],
            best=[each["best"] for each in profile],
            low=[each["low"] for each in profile],
            high=[each["high"] for each in profile],
            low_68=[each["low_68"] for each in profile],
            high_68=[each["high_68"] for each in profile],
        ),
    )


def _parameter_summary(fit: Fit, posterior: Posterior, shares: Shares) -> Summary:
    best = values_at(fit.axes, shares)
    draws = {each.name: each.values(posterior.draws.points[:, k]) for k, each in enumerate(fit.axes)}
    return Summary(
        parameters={name: posterior.interval(values, best[name]) for name, values in draws.items()},
        tracer_parameters={each.name: best[each.name] for each in fit.shaped},
        samples={each.name: each.values(posterior.samples[:, k]).tolist() for k, each in enumerate(fit.axes)},
        contours=posterior.contours(fit.scanned),
    )


def best_model(fit: Fit, posterior: Posterior) -> Equilibrium:
    """An ordinary model, whose summary also holds what the fit found."""
    shares, problem, best = _best_trial(fit, posterior)
    result = Result.of(best)
    scan = _scan_summary(fit, posterior, (shares, result))
    findings = best.findings(_likely_trials(fit, posterior, best))
    cautions = scan_cautions(fit, posterior, shares)
    summary = findings | _parameter_summary(fit, posterior, shares) | _mass_summary(fit, posterior, problem)
    summary |= Summary(
        models=len(scan["log_evidence"]) + len(posterior.failed),
        scan=scan,
        chi_squared=float(best.chi_squared),
        effective_parameters=float(best.effective_parameters),
        notes=[*problem.notes, *fit.notes, *scan_notes(posterior), *findings.get("notes", [])],
        cautions=[*fit.cautions, *problem.cautions, *cautions, *findings.get("cautions", [])],
    )
    components = best.components(Job())
    return Equilibrium(problem.potential, components, problem.units, problem.text, summary, sources_of(problem))
