"""The best DF of one tracer in one potential: its errors, its anisotropy, and the data beside it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.constraints.context import Motions
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.summary import Band, Panel
from hpcfem.geometry.moments import RadialMoments
from hpcfem.geometry.sphere.validation import PEAK_FRACTIONS, nodes_at
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import RadialNodes, largest_errors
from hpcfem.inference.dataset import RadialData
from hpcfem.inference.misfit import density_cautions, misfit_cautions
from hpcfem.inference.spheres.evidence import Evidence
from hpcfem.inference.spheres.prior import DFPrior, symmetric_anisotropy
from hpcfem.inference.spheres.projection import Projection
from hpcfem.numerics.arrays import Floats

# The density is held to about 2%, so a miss of this much means that the data are pulling the DF away from it.
DENSITY_TOLERANCE = 0.05
# Likewise for a β that is held, in β / (2 - β). Near isotropy that is 0.05 in β.
_ANISOTROPY_TOLERANCE = 0.025
# β is given at the radii that enclose these fractions of the tracer's mass.
_BETA_MASSES = np.linspace(0.02, 0.96, 24)
# Its band comes from this many quantiles of the DFs in each potential.
_DF_QUANTILES = 200


@dataclass(frozen=True)
class TracerFit:
    """`prior` is that of any potential of its shape."""

    data: Sequence[RadialData]
    prior: DFPrior
    projection: Projection
    evidence: Evidence

    def panels(self) -> list[Panel]:
        return [panel for each in self.data for panel in each.panels(self.projection, self.evidence.coefficients)]

    def cautions(self, panels: Sequence[Panel]) -> list[str]:
        cautions = [text for each in self.data for text in each.cautions(self.projection, self.evidence.coefficients)]
        for panel in panels:
            cautions += misfit_cautions(panel["quantity"], panel["chi_squared"], len(panel["R"]))
        return cautions

    def interloper_shares(self) -> list[float]:
        coefficients = self.evidence.coefficients
        return [share for each in self.data for share in each.interloper_shares(self.projection, coefficients)]

    def anisotropy(self, others: Sequence["TracerFit"]) -> Band:
        """The best β(r), with the 95% band of these equally likely fits."""
        functions = self.prior.functions
        r = functions.target.profile.radius_enclosing(_BETA_MASSES)
        beta = RadialMoments(*functions.moments(r) @ self.evidence.coefficients).beta
        low, high = np.quantile(np.vstack([each._likely_betas(r) for each in others]), [0.025, 0.975], axis=0)
        return Band(r=r.tolist(), best=beta.tolist(), low=low.tolist(), high=high.tolist())

    def _likely_betas(self, r: Floats) -> Floats:
        """Equally likely values of β in one potential, indexed by (quantile, radius).

        They are Gaussian in the linearised ln(τᵗᵗ/τʳʳ), which is as far as Laplace's method can be trusted.
        """
        terms = self.prior.functions.moments(r) * self.evidence.coefficients
        _, radial_terms, tangential_terms = terms  # (radius, function)
        radial = radial_terms.sum(axis=1)
        tangential = tangential_terms.sum(axis=1)
        slopes = tangential_terms / tangential[:, None] - radial_terms / radial[:, None]
        covariance = slopes @ np.linalg.solve(self.evidence.hessian, slopes.T)
        deviates = [NormalDist().inv_cdf(share) for share in (np.arange(_DF_QUANTILES) + 0.5) / _DF_QUANTILES]
        shifts = np.outer(deviates, np.sqrt(covariance.diagonal()))
        return 1 - tangential / (2 * radial) * np.exp(shifts)

    def component(self, job: Job) -> Component:
        """The solver saw only the shells' integrals of the density. The errors are those of values at single radii."""
        functions = self.prior.functions
        evidence = self.evidence
        df = functions.df(evidence.coefficients)
        edges = functions.held_edges
        between = edges[:-1, None] + np.diff(edges)[:, None] * PEAK_FRACTIONS
        r = np.exp(np.concatenate((edges[:1], between.ravel(), edges[-1:])))
        target = dataclasses.replace(functions.target, requested=Motions(self.prior.beta))
        nodes = nodes_at(target, df, r, job)
        errors = largest_errors(nodes)
        cautions = density_cautions(errors["density"], DENSITY_TOLERANCE, "the tracer or the potential")
        if self.prior.beta is not None:
            cautions += _anisotropy_cautions(nodes)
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
            tolerance_met=not cautions,
            cautions=cautions,
        )
        return Component(df, nodes, figures)


def _anisotropy_cautions(nodes: RadialNodes) -> list[str]:
    misses = np.abs(symmetric_anisotropy(nodes.beta) - symmetric_anisotropy(nodes.requested_beta))
    worst = np.argmax(misses)
    if misses[worst] <= _ANISOTROPY_TOLERANCE:
        return []
    return [
        f"β could not be held: it is {nodes.beta[worst]:.3g} at r = {nodes.r[worst]:.3g}, in place of "
        f"{nodes.requested_beta[worst]:.3g}. Either no DF has it, or the data reject it. "
        'Change it, or set beta = "free".'
    ]
