"""How well one tracer's DFs in one potential explain its data.

The evidence is the likelihood averaged over the prior, by Laplace's method, and over three strengths of its smoothing.
A flexible DF therefore pays for the freedom that it uses, and cannot favour a potential by fitting noise.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcfem.inference.dataset import RadialData
from hpcfem.inference.spheres.prior import SMOOTHINGS, DFPrior, coefficients_of
from hpcfem.inference.spheres.projection import Projection
from hpcfem.numerics.arrays import Floats
from hpcfem.solvers.laplace import LogLikelihood


class Evidence(NamedTuple):
    """The evidence of one potential, and its best DF: the peak for the strength of smoothing that the data favour.

    `steps` counts those of Gauss and Newton for all the strengths. It has `converged` only if every search did.
    """

    log_value: float
    coefficients: Floats
    hessian: Floats
    smoothing: float
    steps: int
    converged: bool
    chi_squared: float
    effective_parameters: float


def evidence_of(prior: DFPrior, data: Sequence[RadialData], projection: Projection) -> Evidence:
    rows = [each.rows(projection) for each in data]
    # Each peak is visited again, as the start of the next search and as the best DF.
    visited: dict[bytes, list[LogLikelihood]] = {}

    def log_likelihood(theta: Floats) -> list[LogLikelihood]:
        key = theta.tobytes()
        if key not in visited:
            terms = [each.log_likelihood(own, coefficients_of(theta)) for each, own in zip(data, rows, strict=True)]
            visited[key] = [term._replace(information=functools.cache(term.information)) for term in terms]
        return visited[key]

    peaks = prior.peaks(log_likelihood, prior.own_peaks[0].theta)
    logs = [peak.log_integral - own.log_integral for peak, own in zip(peaks, prior.own_peaks, strict=True)]
    best = int(np.argmax(logs))
    hessian = peaks[best].hessian
    fitted = log_likelihood(peaks[best].theta)
    information = sum((term.information() for term in fitted), np.zeros_like(hessian))
    return Evidence(
        log_value=float(np.logaddexp.reduce(logs)) - math.log(len(logs)),
        coefficients=coefficients_of(peaks[best].theta),
        hessian=hessian,
        smoothing=SMOOTHINGS[best],
        steps=sum(peak.steps for peak in peaks),
        converged=all(peak.converged for peak in (*peaks, *prior.own_peaks)),
        chi_squared=-2 * sum(term.value for term in fitted),
        effective_parameters=float(np.trace(np.linalg.solve(hessian, information))),
    )
