"""The best DFs of spherical tracers in one potential. Their data are independent, so their ln evidences add."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import cast

from hpcfem.assembly.job import Job
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.summary import Summary
from hpcfem.inference.family import Trial
from hpcfem.inference.spheres.tracer_fit import TracerFit


@dataclass(frozen=True)
class SphereTrial(Trial):
    """`fits` are by the tracers' names."""

    fits: dict[str, TracerFit]

    @property
    def log_evidence(self) -> float:
        return sum(fit.evidence.log_value for fit in self.fits.values())

    @property
    def converged(self) -> bool:
        return all(fit.evidence.converged for fit in self.fits.values())

    @property
    def chi_squared(self) -> float:
        return sum(fit.evidence.chi_squared for fit in self.fits.values())

    @property
    def effective_parameters(self) -> float:
        return sum(fit.evidence.effective_parameters for fit in self.fits.values())

    def components(self, job: Job) -> dict[str, Component]:
        return {name: fit.component(job) for name, fit in self.fits.items()}

    def findings(self, others: Iterable[Trial]) -> Summary:
        """`beta` and `smoothing` are the first tracer's. Lists run through the tracers in turn."""
        likely = [cast(SphereTrial, trial).fits for trial in others]
        bands = {name: fit.anisotropy([each[name] for each in likely]) for name, fit in self.fits.items()}
        first = next(iter(self.fits))
        summary = Summary(
            beta=bands[first],
            smoothing=self.fits[first].evidence.smoothing,
            systemic_velocities=[],
            background_fractions=[],
            data=[],
            cautions=[],
        )
        for name, fit in self.fits.items():
            panels = fit.panels()
            cautions = fit.cautions(panels)
            if not any(each.has_velocities for each in fit.data):
                cautions.append("it has no velocities, so its DF is only the prior's. Give it a [[data]] section.")
            if len(self.fits) > 1:
                summary["betas"] = bands
                cautions = [f"tracer '{name}': {caution}" for caution in cautions]
                for panel in panels:
                    panel["tracer"] = name
            summary["data"] += panels
            summary["cautions"] += cautions
            summary["background_fractions"] += fit.interloper_shares()
            summary["systemic_velocities"] += [velocity for each in fit.data for velocity in each.systemic_velocities]
        return summary
