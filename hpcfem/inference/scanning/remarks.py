"""What the user must be told about a scan: wherever it stopped short, failed, or ran into the end of a range."""

import math

import numpy as np

from hpcfem.inference.fit import Fit
from hpcfem.inference.parameters import Parameter, Shares
from hpcfem.inference.posterior import TOLERANCE, Posterior
from hpcfem.inference.scanning.probes import NEGLIGIBLE_DROP

# The best model is at the edge within this share of a range, or within the posterior's width if that is less.
_EDGE = 0.04
# With fewer effective draws than this, the end of a 95% interval is uncertain by over a tenth of a standard error.
_FEWEST_DRAWS = 500
_EDGE_ON = 90
# Noise of this much in ln evidence moves the ends of an interval by about a third of its half-width.
_NOTABLE_NOISE = 2.0


def _edge_caution(axis: Parameter, given: Parameter, is_upper: bool) -> str:
    """`axis` is the range that was scanned, which the counts may have made narrower than the one that was given."""
    end = axis.high if is_upper else axis.low
    if end not in (given.low, given.high):
        return f"the velocities pull {axis.name} far from the value that fits the counts. Check both against the model."
    mend = "Widen it."
    if axis.mass_power and end == 0:
        mend = "The data give only an upper limit."
    if axis.key == "inclination" and end == _EDGE_ON:
        mend = "That is edge-on, so the data give only a lower limit."
    return f"the best model lies at the edge of the range of {axis.name}. {mend}"


def _edge_cautions(fit: Fit, posterior: Posterior, best: Shares) -> list[str]:
    points, weights = posterior.draws
    widths = np.sqrt(weights @ (points - weights @ points) ** 2)
    return [
        _edge_caution(axis, given, share > 1 - share)
        for axis, given, share, width in zip(fit.axes, [*fit.scanned, *fit.shaped], best, widths, strict=True)
        if min(share, 1 - share) <= min(_EDGE, width)
    ]


def _unconverged(posterior: Posterior) -> tuple[int, float]:
    """The number of trials whose search stopped short, and the least drop in ln evidence from the best to one."""
    results = [result for outcome in posterior.outcomes for result in outcome.results]
    best = max(result.log_evidence for result in results)
    drops = [best - result.log_evidence for result in results if not result.converged]
    return len(drops), min(drops, default=math.inf)


def scan_notes(posterior: Posterior) -> list[str]:
    notes = []
    if posterior.refusals:
        notes.append(
            f"part of the ranges is forbidden, and was left out. {len(posterior.refusals)} models were skipped there, "
            f"the first because {posterior.refusals[0]}"
        )
    # A potential that is far from the truth strains the DF, and its search may well stop short.
    count, drop = _unconverged(posterior)
    if count and drop > NEGLIGIBLE_DROP:
        notes.append(
            f"the solver stopped without converging for {count} models, "
            f"all {drop:.0f} or more below the best ln evidence."
        )
    return notes


def scan_cautions(fit: Fit, posterior: Posterior, best: Shares) -> list[str]:
    cautions = _edge_cautions(fit, posterior, best)
    if not fit.shapes.converged:
        cautions.append("the fit of the tracer's shape to the counts did not converge. Narrow its ranges, or fix one.")
    if posterior.failed:
        cautions.append(
            f"{len(posterior.failed)} models of the scan failed and were left out, "
            f"the first because {posterior.failed[0].failure}"
        )
    count, drop = _unconverged(posterior)
    if drop <= NEGLIGIBLE_DROP:
        cautions.append(
            f"the solver stopped without converging for {count} models of the scan. Their evidence may be too low, "
            "so do not trust the intervals."
        )
    if not posterior.is_resolved:
        has_missed = TOLERANCE < posterior.error < math.inf
        miss = f"It missed new models' ln evidence by {posterior.error:.2g}. " if has_missed else ""
        cautions.append(
            f"the scan stopped before it had resolved the posterior, so the intervals are rough. {miss}"
            "Narrow the ranges, or raise scan.rounds."
        )
    elif posterior.noise > _NOTABLE_NOISE:
        cautions.append(
            f"ln evidence scatters by {posterior.noise:.1f} between like potentials, so the intervals are rough. "
            "A poor fit magnifies the orbits' noise: give the potential more freedom, or raise mesh.orbits."
        )
    if fit.axes and posterior.draws.effective_count < _FEWEST_DRAWS:
        cautions.append(
            f"the posterior is so irregular that its intervals rest on only {posterior.draws.effective_count:.0f} "
            "independent draws. Narrow the ranges, or fix a parameter."
        )
    return cautions
