"""The one loop: solve, validate and refine, in each geometry that suits a tracer, until the tolerance is met."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

from hpcfem.assembly.job import Job
from hpcfem.equilibrium.attempt import attempt_on
from hpcfem.errors import InputError
from hpcfem.geometry.base import Attempt, Geometry, Mesh, Obstacle
from hpcfem.geometry.registry import suitable_geometries
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

# Rows that cannot be met are blamed on the mesh for as long as each refinement cuts their miss to this fraction.
_STILL_FALLING = 0.5
# The next geometry is tried only if this one cannot meet its rows, and errs by this many times its tolerance.
_HOPELESS = 5.0


@dataclass
class Search:
    """The attempts in one geometry. `ends` holds the last attempt from each of its first meshes."""

    geometry: Geometry
    job: Job
    attempts: list[Attempt] = field(default_factory=list)
    ends: list[Attempt] = field(default_factory=list)

    @property
    def good_enough(self) -> float:
        return self.geometry.refinement.headroom * self.geometry.tolerance

    @property
    def best(self) -> Attempt:
        return min(self.attempts, key=self.shortfall)

    def shortfall(self, attempt: Attempt) -> float:
        """What the tolerance bounds, as a multiple of it."""
        return (attempt.error if self.geometry.settings.is_smooth else attempt.violation) / self.geometry.tolerance

    def is_blocked(self, attempt: Attempt) -> bool:
        return bool(attempt.unmet) and attempt.violation > self.geometry.tolerance

    @property
    def is_hopeless(self) -> bool:
        return all(self.is_blocked(each) and each.error > _HOPELESS * self.geometry.tolerance for each in self.attempts)

    def try_closed_form(self) -> bool:
        """Whether the geometry has a closed form that is good enough. Collective."""
        attempt = self.geometry.closed_form(self.job)
        if attempt is not None:
            self.attempts.append(attempt)
        return attempt is not None and attempt.error <= self.good_enough

    def run(self) -> None:
        """Collective."""
        if self.try_closed_form():
            return
        for mesh in self.geometry.first_meshes():
            self._refine(mesh)
            if self.shortfall(self.best) <= 1:
                return

    def solve(self, mesh: Mesh) -> Attempt:
        with self.job.within_next("mesh"):
            if (pilot := mesh.pilot()) is not None:
                with self.job.within("pilot"):
                    mesh = mesh.guided_by(attempt_on(pilot, self.job, self.good_enough))
            return attempt_on(mesh, self.job, self.good_enough)

    def _refine(self, first_mesh: Mesh) -> None:
        """Solve on finer and finer meshes, which end at the tolerance or when refining stops helping."""
        chain = [self.solve(first_mesh)]
        while not self._has_ended(chain):
            latest = chain[-1]
            finer = latest.mesh and latest.mesh.refined(latest)
            if finer is None:
                break
            chain.append(self.solve(finer))
        self.attempts += chain
        self.ends.append(chain[-1])

    def _has_ended(self, chain: list[Attempt]) -> bool:
        rule = self.geometry.refinement
        latest = chain[-1]
        if latest.error <= self.good_enough or len(chain) == rule.most_rounds or not self.geometry.settings.may_refine:
            return True
        if len(chain) > rule.stall_rounds and latest.error > rule.stall_ratio * chain[-1 - rule.stall_rounds].error:
            return True
        return len(chain) > 1 and self.is_blocked(latest) and latest.violation > _STILL_FALLING * chain[-2].violation


def tracers_to_build(problem: Problem) -> list[Tracer]:
    """All but those whose DFs come as parts of others'."""

    def is_left(tracer: Tracer) -> bool:
        kind = next(suitable_geometries(problem, tracer), None)
        return kind is not None and kind.leaves_to_another(problem, tracer)

    return [tracer for tracer in problem.tracers if not is_left(tracer)]


def searches(problem: Problem, tracer: Tracer, job: Job) -> Iterator[Search]:
    """A search, not yet run, in each geometry that suits the tracer. Collective."""
    is_suited = False
    for kind in suitable_geometries(problem, tracer):
        is_suited = True
        with job.world.shared_failure():
            geometry = kind(problem, tracer, problem.settings.keeping(kind.keys_read(problem, tracer)), job)
        yield Search(geometry, job)
    if not is_suited and tracer.has_sigma_R:
        raise InputError(
            "toomre_q and sigma_R are for a disc, with three integrals unless it is razor-thin, in a potential that is "
            "symmetric about z, and not for Schwarzschild's method. Remove the key, or set dispersion_ratio instead."
        )
    if not is_suited:
        raise InputError(
            "only a kuzmin_disc has a potential off its plane. Give the other discs a thickness, or gravitates = false."
        )


def best_attempt(problem: Problem, tracer: Tracer, job: Job) -> tuple[Search, Attempt]:
    """The best DF of all, and the search that found it. Collective."""
    tried = []
    for search in searches(problem, tracer, job):
        search.run()
        tried.append(search)
        if not search.is_hopeless:
            break
    winner = min(tried, key=lambda search: search.shortfall(search.best))
    best = winner.best
    is_always_blocked = all(search.is_blocked(end) for search in tried for end in search.ends)
    if winner.shortfall(best) > 1 and is_always_blocked:
        nearest = min(winner.ends, key=lambda end: end.violation)
        best = dataclasses.replace(best, obstacle=Obstacle(nearest.unmet, winner.geometry.mend))
    return winner, winner.geometry.completed(best, winner.solve)


def first_mesh(problem: Problem, tracer: Tracer, job: Job) -> Mesh | None:
    """The mesh that would be assembled first; None if the DF needs none. Collective."""
    search = next(searches(problem, tracer, job))
    return None if search.try_closed_form() else next(search.geometry.first_meshes())
