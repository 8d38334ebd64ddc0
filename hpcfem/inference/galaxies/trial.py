"""The best DF of a galaxy in one potential: its errors on fresh orbits, and the maps beside it."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.constraints.objective import Solution
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.summary import Summary
from hpcfem.geometry.summary import TracerSummary
from hpcfem.inference.family import Trial
from hpcfem.inference.galaxies.evidence import Evidence
from hpcfem.inference.galaxies.fresh import fresh_sums
from hpcfem.inference.galaxies.library import OrbitCubes
from hpcfem.inference.misfit import density_cautions, misfit_cautions

_SOLVER = "Gauss-Newton"
# The orbits' noise is worth a warning above this share of the data's errors. It then widens them by 12%.
_MOST_NOISE = 0.5


@dataclass(frozen=True)
class GalaxyTrial(Trial):
    library: OrbitCubes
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

    @functools.cached_property
    def _solution(self) -> Solution:
        by_sense = self.library.references.mean * self.evidence.coefficients
        even = by_sense.mean(axis=0)
        masses = self.library.matrix.moments(even)[: self.library.mesh.cells.space.size]
        return Solution(
            even=even,
            odd=(np.array(self.library.mesh.senses)[:, None] * by_sense).mean(axis=0),
            even_moments=masses,
            odd_moments=np.zeros_like(masses),
            residuals=[masses / self.library.mesh.context.masses - 1],
            violation=0.0,
            unmet="",
            objective=-self.log_evidence,
            solver=_SOLVER,
            steps=self.evidence.steps,
            converged=self.converged,
        )

    def components(self, job: Job) -> dict[str, Component]:
        mesh = self.library.mesh
        solution = self._solution
        (residuals,) = solution.residuals
        draft = mesh.basis(self.library.matrix).solved(solution)
        is_valid = mesh.target.distance_outside(mesh.cells.centres) == 0
        draft.figures["residuals"] = {"density": float(np.abs(residuals[is_valid]).max())}
        solved = mesh.finished(draft, solution, job)
        validation = mesh.validate(solved.df, solution, job)
        tolerance = mesh.settings.solver.tolerance
        cautions = density_cautions(validation.errors["density"], tolerance, "the potential")
        if not self.converged:
            cautions.append(f"the solver stopped after {self.evidence.steps} steps without converging.")
        figures = TracerSummary(
            method="smooth",
            solver=solution.solver,
            steps=solution.steps,
            objective=solution.objective,
            unknowns=len(self.library.evidence.likelihood.modes),
            constraints=len(self.library.evidence.held.errors),
            errors=validation.errors,
            errors_are_measured=True,
            radii=[float(validation.nodes.r[0]), float(validation.nodes.r[-1])],
            tolerance=tolerance,
            tolerance_met=not cautions,
            cautions=[*solved.cautions, *mesh.cautions, *cautions],
            view=[math.degrees(angle) for angle in self.library.field.view],
        )
        figures = solved.figures | validation.figures | figures
        return {mesh.target.tracer.name: Component(solved.df, validation.nodes, figures, quotes_mass=True)}

    def findings(self, others: Iterable[Trial]) -> Summary:
        likelihood = self.library.evidence.likelihood
        cube = likelihood.cube(self.evidence.coefficients)
        panels = [each.data.panel(likelihood.velocities, likelihood.amplitudes(each, cube)) for each in likelihood.maps]
        cautions = [
            caution
            for number, panel in enumerate(panels, 1)
            for caution in misfit_cautions(f"map {number}", panel["chi_squared"], panel["measurements"])
        ]
        fresh = fresh_sums(self.library, self.library.references.mean * self.evidence.coefficients)
        # The difference holds the noise of this library too, which falls about as 1/orbits.
        orbits = self.library.scan_mesh.orbits
        weights = likelihood.weights(1.0)
        differences = likelihood.residuals(cube, weights) - likelihood.residuals(fresh.cube, weights)
        noise = math.sqrt(np.mean(differences**2) / (1 + (orbits / self.library.mesh.orbits) ** 2))
        if noise > _MOST_NOISE:
            cautions.append(
                f"the orbits' own noise in the maps is {noise:.2f} of the data's errors, so the intervals are too "
                f"narrow. Raise mesh.orbits above {orbits}."
            )
        return Summary(
            smoothing=self.library.evidence.anchor.amplitude**-2,
            systemic_velocities=[velocity for each in likelihood.maps for velocity in each.data.systemic_velocities],
            data=[],
            maps=panels,
            map_noise=noise,
            orbits=fresh.orbits,
            cautions=cautions,
        )
