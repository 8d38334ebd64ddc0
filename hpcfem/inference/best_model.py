"""From a scan to the best model: its DF and errors, its intervals, and what the user must be told."""

import math
from statistics import NormalDist

import numpy as np
from scipy.special import chdtri

from hpcfem.assembly.job import Job
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.sources import sources_of
from hpcfem.equilibrium.summary import Band, Interval, Panel, ScanSummary, Summary
from hpcfem.geometry.moments import RadialMoments
from hpcfem.geometry.sphere.validation import PEAK_FRACTIONS, nodes_at
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import largest_errors
from hpcfem.inference.fit import Fit, Trial
from hpcfem.inference.posterior import NEGLIGIBLE_DROP, Posterior
from hpcfem.numerics.arrays import Floats

# The density is held to about 2%, so a miss of this much means that the data are pulling the DF away from it.
DENSITY_TOLERANCE = 0.05
# β is given at the radii that enclose these fractions of the tracer's mass.
_BETA_MASSES = np.linspace(0.02, 0.96, 24)
# Its band comes from this many quantiles of the posterior's potentials, and this many of the DFs in each.
_POTENTIAL_QUANTILES = 16
_DF_QUANTILES = 200
# A value is at the edge within these shares of its range: if it is scanned, and if it is fitted to counts.
_SCANNED_EDGE = 0.04
_SHAPED_EDGE = 0.01
# A fit is bad if χ² is over this many times the number of bins, and has less than this chance of being so high.
_BAD_CHI_SQUARED = 2
_BAD_CHANCE = 1e-4


def _component(trial: Trial) -> Component:
    """The solver saw only the shells' integrals of the density. The errors are those of its values at single radii."""
    functions = trial.functions
    evidence = trial.evidence
    df = functions.df(evidence.coefficients)
    edges = functions.held_edges
    between = edges[:-1, None] + np.diff(edges)[:, None] * PEAK_FRACTIONS
    r = np.exp(np.concatenate((edges[:1], between.ravel(), edges[-1:])))
    nodes = nodes_at(functions.target, df, r, Job())
    errors = largest_errors(nodes)
    is_accurate = errors["density"] <= DENSITY_TOLERANCE
    cautions = []
    if not is_accurate:
        cautions.append(
            f"the tolerance of {DENSITY_TOLERANCE:g} was missed: the best DF misses the tracer's density by "
            f"{errors['density']:.1%}. Give the tracer or the potential more freedom, or check the data's errors."
        )
    if not evidence.converged:
        cautions.append(f"the solver stopped after {evidence.steps} steps without converging.")
    residuals = functions.held_density @ evidence.coefficients - 1
    figures = TracerSummary(
        method="smooth",
        solver="Gauss-Newton",
        steps=evidence.steps,
        objective=-evidence.log_value,
        unknowns=functions.space.size,
        constraints=len(residuals),
        residuals={"density": float(np.abs(residuals).max())},
        errors=errors,
        errors_are_measured=True,
        radii=[float(r[0]), float(r[-1])],
        tolerance=DENSITY_TOLERANCE,
        tolerance_met=is_accurate and evidence.converged,
        cautions=cautions,
    )
    return Component(df, nodes, figures)


def _even_shares(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _likely_betas(trial: Trial, r: Floats) -> Floats:
    """Equally likely values of β in one potential, indexed by (quantile, radius).

    They are Gaussian in the linearised ln(τᵗᵗ/τʳʳ), which is as far as Laplace's method can be trusted.
    """
    coefficients = trial.evidence.coefficients
    _, radial_terms, tangential_terms = trial.functions.moments(r) * coefficients  # (radius, function)
    radial = radial_terms.sum(axis=1)
    tangential = tangential_terms.sum(axis=1)
    slopes = tangential_terms / tangential[:, None] - radial_terms / radial[:, None]
    covariance = slopes @ np.linalg.solve(trial.evidence.hessian, slopes.T)
    deviates = [NormalDist().inv_cdf(share) for share in _even_shares(_DF_QUANTILES)]
    shifts = np.outer(deviates, np.sqrt(covariance.diagonal()))
    return 1 - tangential / (2 * radial) * np.exp(shifts)


def _anisotropy(fit: Fit, posterior: Posterior, best: Trial) -> Band:
    """The best β(r), with its 95% band."""
    r = best.functions.target.profile.radius_enclosing(_BETA_MASSES)
    beta = RadialMoments(*best.functions.moments(r) @ best.evidence.coefficients).beta
    rows = np.searchsorted(np.cumsum(posterior.weights), _even_shares(_POTENTIAL_QUANTILES)).tolist()
    betas = {row: _likely_betas(fit.trial(posterior.centre(row)), r) for row in sorted(set(rows))}
    low, high = np.quantile(np.vstack([betas[row] for row in rows]), [0.025, 0.975], axis=0)
    return Band(r=r.tolist(), best=beta.tolist(), low=low.tolist(), high=high.tolist())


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


def _misfit_cautions(panels: list[Panel]) -> list[str]:
    cautions = []
    for panel in panels:
        count = len(panel["R"])
        chi_squared = panel["chi_squared"]
        if chi_squared > max(_BAD_CHI_SQUARED * count, chdtri(count, _BAD_CHANCE)):
            cautions.append(
                f"the best model does not fit the data: {panel['quantity']} has χ² = {chi_squared:,.0f} for {count} "
                "bins, so do not trust the intervals. Check the columns, their units and errors, and the ranges."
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
    data_cautions = [caution for each in fit.data for caution in each.cautions(best.projection)]
    panels = [panel for each in fit.data for panel in each.panels(best.projection, best.evidence.coefficients)]
    data_cautions += _misfit_cautions(panels)
    summary = Summary(
        parameters={name: posterior.interval(each) for name, each in values.items()},
        tracer_parameters=fit.shape.values,
        enclosed_mass=[
            Interval(radius=float(radius)) | posterior.interval(each)
            for radius, each in zip(fit.radii, masses, strict=True)
        ],
        beta=_anisotropy(fit, posterior, best),
        smoothing=best.evidence.smoothing,
        systemic_velocities=[velocity for each in fit.data for velocity in each.systemic_velocities],
        data=panels,
        models=len(posterior.cells) + len(posterior.failures),
        scan=ScanSummary(log_evidence=[outcome.log_evidence for outcome in posterior.outcomes], values=values),
        notes=[*problem.notes, *fit.notes, *_search_notes(posterior)],
        cautions=[*fit.cautions, *problem.cautions, *_search_cautions(fit, posterior), *data_cautions],
    )
    components = {problem.tracers[0].name: _component(best)}
    return Equilibrium(problem.potential, components, problem.units, problem.text, summary, sources_of(problem))
