"""A razor-thin disc with a given σ_R or Toomre's Q."""

import dataclasses
from collections.abc import Callable, Collection, Iterator

from hpcfem.assembly.job import Job
from hpcfem.constraints.context import Motions
from hpcfem.errors import NEAREST_HINT, ImpossibleModelError, InputError
from hpcfem.geometry.base import COMMON_KEYS, Attempt, Geometry, Mesh, Refinement, StoredTracer
from hpcfem.geometry.disc.geometry import DEFAULT_TOLERANCE
from hpcfem.geometry.sphere.smooth.shell_widths import ShellWidths
from hpcfem.geometry.sphere.target import radial_table
from hpcfem.geometry.thin_disc.df import ThinDiscDF
from hpcfem.geometry.thin_disc.limits import cooling_advice, too_cold, worst_miss
from hpcfem.geometry.thin_disc.mesh import ThinDiscMesh
from hpcfem.geometry.thin_disc.target import ThinDiscTarget
from hpcfem.potential.base import Potential
from hpcfem.request.controls import net_spin, refuse_controls
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

_KEYS = COMMON_KEYS - {"solver.integrate_orbits"} | {
    *("solver.tolerance", "mesh.actions", "mesh.radii", "mesh.degree", "quadrature.orbit_nodes"),
}
_USUAL_SETTINGS = Settings().with_default_tolerance(DEFAULT_TOLERANCE)
# At the usual settings, a disc that errs by less than these on its first two meshes goes on to meet the tolerance.
_PROMISING_ERRORS = (0.03, 6e-3)


class ThinDisc(Geometry):
    holds_sigma_R = True

    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        refuse_controls(tracer, ("families", "integrals"), "a razor-thin disc")
        if not settings.is_smooth:
            raise InputError(
                'a cold razor-thin disc needs solver.method = "smooth". Set that, or give dispersion_ratio instead.'
            )
        if settings.jeans is not None:
            raise InputError("a cold razor-thin disc meets the Jeans equation already. Remove jeans.")
        self.settings = settings.with_default_tolerance(DEFAULT_TOLERANCE)
        self.tracer = tracer
        self.world = job.world
        self.target = ThinDiscTarget.of(problem, tracer)
        self._too_cold = too_cold(self.target, tracer.toomre_q)
        if self._too_cold is not None and not settings.solver.nearest:
            raise ImpossibleModelError(f"{self._too_cold} {NEAREST_HINT}")

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        return tracer.body.symmetry.is_thin and tracer.has_sigma_R

    @classmethod
    def load(cls, stored: StoredTracer, potential: Potential) -> ThinDiscDF:
        return ThinDiscDF.from_record(stored.record, radial_table(potential))

    @classmethod
    def keys_read(cls, problem: Problem, tracer: Tracer) -> Collection[str]:
        return _KEYS

    @property
    def refinement(self) -> Refinement:
        """Each round narrows only the shells that err, so it is judged over two."""
        return Refinement(headroom=0.75, most_rounds=6, stall_ratio=0.6, stall_rounds=2)

    def _first_mesh(self, target: ThinDiscTarget, settings: Settings) -> ThinDiscMesh:
        spin = None if self.tracer.prograde is None else net_spin(self.tracer)
        return ThinDiscMesh(target, ShellWidths.first(target.sphere, settings), spin, settings, self.world)

    def first_meshes(self) -> Iterator[Mesh]:
        yield self._first_mesh(self.target, self.settings)

    @property
    def mend(self) -> str:
        return "Use a finer mesh, or raise the tolerance."

    def cautions(self, is_met: bool) -> list[str]:
        return [] if self._too_cold is None else [self._too_cold]

    def _is_promising(self, target: ThinDiscTarget, solve: Callable[[Mesh], Attempt]) -> bool:
        """Whether this Σ and σ_R can be met, whatever else was asked. Collective."""
        first_limit, second_limit = _PROMISING_ERRORS
        mesh = self._first_mesh(dataclasses.replace(target, others=Motions()), _USUAL_SETTINGS)
        first = solve(mesh)
        finer = mesh.refined(first) if second_limit <= first.error < first_limit else None
        return (first if finer is None else solve(finer)).error < second_limit

    def _diagnosis(self, attempt: Attempt, solve: Callable[[Mesh], Attempt]) -> str | None:
        """Why the request is missed, unless the mesh is to blame. Collective."""
        errors = attempt.validation.errors
        if max(errors["density"], errors["sigma_R"]) <= self.tolerance:
            return "too few stars can be turned that way. Lower streaming." if attempt.unmet else None
        if self._too_cold is not None or (self.settings.mesh.is_fixed and attempt.obstacle is None):
            return None
        miss = worst_miss(self.target, self.tracer.toomre_q, attempt.validation.arrays["sigma_R"])
        if self.settings.solver.nearest:  # The user needs no other value, which takes several solutions to find.
            return miss if attempt.obstacle is not None and self.settings.may_refine else None

        advice = cooling_advice(self.target, self.tracer.toomre_q, lambda target: self._is_promising(target, solve))
        return advice and f"{miss} {advice}"

    def completed(self, attempt: Attempt, solve: Callable[[Mesh], Attempt]) -> Attempt:
        words = self._diagnosis(attempt, solve) if attempt.error > self.tolerance else None
        if words is None:
            return attempt
        return dataclasses.replace(
            attempt,
            solved=dataclasses.replace(attempt.solved, cautions=(*attempt.solved.cautions, words)),
            obstacle=attempt.obstacle and attempt.obstacle._replace(mend=words[0].upper() + words[1:]),
        )
