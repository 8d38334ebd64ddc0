"""The best DF of a sphere in one potential: its errors, its anisotropy, and the data beside it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import cast

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.summary import Band, Summary
from hpcfem.geometry.moments import RadialMoments
from hpcfem.geometry.sphere.validation import PEAK_FRACTIONS, nodes_at
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import largest_errors
from hpcfem.inference.dataset import RadialData
from hpcfem.inference.family import Trial
from hpcfem.inference.misfit import misfit_cautions
from hpcfem.inference.spheres.evidence import Evidence
from hpcfem.inference.spheres.projection import Projection
from hpcfem.inference.spheres.shape_functions import ShapeFunctions
from hpcfem.numerics.arrays import Floats

# The density is held to about 2%, so a miss of this much means that the data are pulling the DF away from it.
DENSITY_TOLERANCE = 0.05
# β is given at the radii that enclose these fractions of the tracer's mass.
_BETA_MASSES = np.linspace(0.02, 0.96, 24)
# Its band comes from this many quantiles of the DFs in each potential.
_DF_QUANTILES = 200


@dataclass(frozen=True)
class SphereTrial(Trial):
    """`functions` are those of any potential of its shape."""

    name: str
    data: Sequence[RadialData]
    functions: ShapeFunctions
    projection: Projection
    evidence: Evidence

    @property
    def log_evidence(self) -> float:
        return self.evidence.log_value

    @property
    def converged(self) -> bool:
        return self.evidence.converged

    @property
    def chi_squared(self) -> float:
        return self.evidence.chi_squared

    @property
    def effective_parameters(self) -> float:
        return self.evidence.effective_parameters

    def components(self, job: Job) -> dict[str, Component]:
        return {self.name: _component(self, job)}

    def _anisotropy(self, others: Iterable[Trial]) -> Band:
        """The best β(r), with its 95% band."""
        r = self.functions.target.profile.radius_enclosing(_BETA_MASSES)
        beta = RadialMoments(*self.functions.moments(r) @ self.evidence.coefficients).beta
        betas = np.vstack([_likely_betas(cast(SphereTrial, trial), r) for trial in others])
        low, high = np.quantile(betas, [0.025, 0.975], axis=0)
        return Band(r=r.tolist(), best=beta.tolist(), low=low.tolist(), high=high.tolist())

    def findings(self, others: Iterable[Trial]) -> Summary:
        cautions = [caution for each in self.data for caution in each.cautions(self.projection)]
        panels = [panel for each in self.data for panel in each.panels(self.projection, self.evidence.coefficients)]
        for panel in panels:
            cautions += misfit_cautions(panel["quantity"], panel["chi_squared"], len(panel["R"]))
        return Summary(
            beta=self._anisotropy(others),
            smoothing=self.evidence.smoothing,
            systemic_velocities=[velocity for each in self.data for velocity in each.systemic_velocities],
            data=panels,
            cautions=cautions,
        )


def _component(trial: SphereTrial, job: Job) -> Component:
    """The solver saw only the shells' integrals of the density. The errors are those of its values at single radii."""
    functions = trial.functions
    evidence = trial.evidence
    df = functions.df(evidence.coefficients)
    edges = functions.held_edges
    between = edges[:-1, None] + np.diff(edges)[:, None] * PEAK_FRACTIONS
    r = np.exp(np.concatenate((edges[:1], between.ravel(), edges[-1:])))
    nodes = nodes_at(functions.target, df, r, job)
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


def _likely_betas(trial: SphereTrial, r: Floats) -> Floats:
    """Equally likely values of β in one potential, indexed by (quantile, radius).

    They are Gaussian in the linearised ln(τᵗᵗ/τʳʳ), which is as far as Laplace's method can be trusted.
    """
    coefficients = trial.evidence.coefficients
    _, radial_terms, tangential_terms = trial.functions.moments(r) * coefficients  # (radius, function)
    radial = radial_terms.sum(axis=1)
    tangential = tangential_terms.sum(axis=1)
    slopes = tangential_terms / tangential[:, None] - radial_terms / radial[:, None]
    covariance = slopes @ np.linalg.solve(trial.evidence.hessian, slopes.T)
    deviates = [NormalDist().inv_cdf(share) for share in (np.arange(_DF_QUANTILES) + 0.5) / _DF_QUANTILES]
    shifts = np.outer(deviates, np.sqrt(covariance.diagonal()))
    return 1 - tangential / (2 * radial) * np.exp(shifts)
