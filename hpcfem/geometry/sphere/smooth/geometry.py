"""The default model: the DF nearest to a prior, in relative entropy, on a mesh refined until the tolerance is met."""

import functools
import math
from collections.abc import Collection, Iterator

from hpcfem.assembly.job import Job
from hpcfem.errors import NEAREST_HINT, ImpossibleModelError, InputError
from hpcfem.geometry.base import COMMON_KEYS, Attempt, Mesh, Refinement, Solved, StoredTracer
from hpcfem.geometry.sphere.geometry import Sphere
from hpcfem.geometry.sphere.smooth.df import SmoothDF
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior
from hpcfem.geometry.sphere.smooth.existence import Breach, abrupt_edge, negative_family, slope_limit
from hpcfem.geometry.sphere.smooth.mesh import SmoothMesh
from hpcfem.geometry.sphere.smooth.priors import (
    Family,
    family_mismatch,
    family_prior,
    jeans_prior,
    kappa_choices,
    nearest_family,
)
from hpcfem.geometry.sphere.smooth.shell_widths import ShellWidths
from hpcfem.geometry.sphere.target import radial_table
from hpcfem.geometry.sphere.validation import validate_between
from hpcfem.geometry.summary import TracerSummary
from hpcfem.potential.base import Potential
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

_KEYS = COMMON_KEYS | {
    *("solver.tolerance", "mesh.actions", "mesh.radii", "mesh.degree"),
    *("quadrature.orbit_nodes", "quadrature.radial_nodes", "quadrature.cells_per_shell"),
}


class SmoothSphere(Sphere):
    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        return problem.is_spherical and problem.settings.is_smooth

    @classmethod
    def load(cls, stored: StoredTracer, potential: Potential) -> SmoothDF:
        return SmoothDF.from_record(stored.record, radial_table(potential))

    @classmethod
    def keys_read(cls, problem: Problem, tracer: Tracer) -> Collection[str]:
        # A smooth model always cuts its elements into cells, so 0 says nothing to it.
        return _KEYS if problem.settings.quadrature.cells_per_shell else _KEYS - {"quadrature.cells_per_shell"}

    def check(self) -> None:
        if self.settings.jeans is not None:
            raise InputError(
                "a smooth sphere or disc is held to the Jeans equation already. "
                'Remove jeans, or set solver.method = "nodal".'
            )
        breach = self._breach
        inner, _ = self.target.valid_range
        if breach is not None and math.log(breach.radius) > inner and not self.settings.solver.nearest:
            raise ImpossibleModelError(f"no non-negative DF exists, because {breach.reason} {NEAREST_HINT}")

    @property
    def refinement(self) -> Refinement:
        """Each round narrows only the shells that err, so it is judged over two."""
        return Refinement(headroom=0.75, most_rounds=8, stall_ratio=0.3, stall_rounds=2)

    @property
    def mend(self) -> str:
        start = "Use a finer mesh, or lower" if self.settings.mesh.is_fixed else "Lower"
        remarks = [f"Also, {remark}" for remark in abrupt_edge(self.target)]
        return " ".join([f"{start} β there, or smooth the density.", *remarks])

    @functools.cached_property
    def _breach(self) -> Breach | None:
        return slope_limit(self.target)

    @functools.cached_property
    def _family(self) -> Family:
        return nearest_family(self.target)

    @functools.cached_property
    def _is_in_family(self) -> bool:
        """Whether an Abel inversion can serve."""
        if self.settings.mesh.is_fixed or not self.target.motions.is_beta_alone:
            return False
        return family_mismatch(self.target, self._family) < self.refinement.headroom * self.tolerance

    @functools.cached_property
    def _inverted(self) -> Prior | None:
        return family_prior(self.target, self._family) if self._is_in_family else None

    def closed_form(self, job: Job) -> Attempt | None:
        with job.timed("solve"):
            prior = self._inverted
        if prior is None:
            return None
        df = SmoothDF(self.target.potential, prior)
        figures = TracerSummary(solver="Abel inversion", steps=0, objective=0.0, unknowns=prior.log_g.coefficients.size)
        return Attempt(Solved(df, figures), validate_between(self.target, df, self.target.grid, job))

    def first_meshes(self) -> Iterator[Mesh]:
        widths = ShellWidths.first(self.target, self.settings)
        for kappa in kappa_choices(self.target, self._family.kappa):
            prior = jeans_prior(self.target, Family(self._family.beta, kappa))
            yield SmoothMesh(widths, prior, self.settings, self.job.world)

    def cautions(self, is_met: bool) -> list[str]:
        cautions = [] if is_met else abrupt_edge(self.target)
        if self._breach is not None:
            return [f"the model departs from the request at its centre, because {self._breach.reason}", *cautions]
        if self._is_in_family and self._inverted is None:
            cautions += negative_family(self.target, self._family)
        return cautions
