"""A razor-thin disc, solved as a sphere and then turned back into its plane."""

import dataclasses
from collections.abc import Callable, Collection, Iterator
from typing import cast

from hpcfem.assembly.job import Job
from hpcfem.density.disc import TurnedDisc
from hpcfem.errors import InputError, located
from hpcfem.geometry.base import Attempt, Geometry, Mesh, Obstacle, Refinement, StoredTracer
from hpcfem.geometry.disc.df import DiscDF
from hpcfem.geometry.disc.streaming import StreamingMesh
from hpcfem.geometry.sphere.df import SphereDF
from hpcfem.geometry.sphere.geometry import Sphere
from hpcfem.geometry.sphere.nodal.geometry import NodalSphere
from hpcfem.geometry.sphere.smooth.df import SmoothDF
from hpcfem.geometry.sphere.smooth.geometry import SmoothSphere
from hpcfem.geometry.sphere.smooth.mesh import SmoothMesh
from hpcfem.geometry.sphere.smooth.shell_widths import ShellWidths
from hpcfem.geometry.sphere.target import radial_table, sphere_target
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import Nodes
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.base import Potential
from hpcfem.request.controls import net_spin, refuse_controls, streaming_speed
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

DEFAULT_TOLERANCE = 1e-3
_AS_A_SPHERE = "as the sphere with ρ = Σ/2R and β = 1 - dispersion_ratio²/2"


def _sphere_kind(settings: Settings) -> type[Sphere]:
    return SmoothSphere if settings.is_smooth else NodalSphere


def _with_densities_times(nodes: Nodes, factor: Floats) -> Nodes:
    return dataclasses.replace(
        nodes, density=factor * nodes.density, requested_density=factor * nodes.requested_density
    )


class Disc(Geometry):
    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        refuse_controls(tracer, ("families", "integrals"), "a razor-thin disc")
        if tracer.streaming is not None and not settings.is_smooth:
            raise InputError('a disc\'s streaming needs solver.method = "smooth". Set that, or give prograde instead.')
        self.settings = settings.with_default_tolerance(DEFAULT_TOLERANCE)
        self.spin = net_spin(tracer)
        self.streaming = streaming_speed(tracer, problem.units)
        target = sphere_target(problem, tracer, TurnedDisc(tracer.body.stratified), tangential_axes=1)
        with located(_AS_A_SPHERE):
            self.sphere = _sphere_kind(settings)(problem, tracer, self.settings, job, target)

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        return tracer.body.symmetry.is_thin

    @classmethod
    def load(cls, stored: StoredTracer, potential: Potential) -> DiscDF:
        record = stored.record
        nodes = _with_densities_times(stored.nodes, 1 / (2 * stored.nodes.r))
        kind = SmoothSphere if "prior" in record["sphere"] else NodalSphere
        sphere = kind.load(stored._replace(record=record["sphere"], nodes=nodes), potential)
        prograde = SmoothDF.from_record(record["prograde"], radial_table(potential)) if "prograde" in record else None
        return DiscDF(sphere, record["spin"], prograde)

    @classmethod
    def keys_read(cls, problem: Problem, tracer: Tracer) -> Collection[str]:
        return set(_sphere_kind(problem.settings).keys_read(problem, tracer)) - {"solver.integrate_orbits"}

    @property
    def tolerance(self) -> float:
        return self.sphere.tolerance

    @property
    def refinement(self) -> Refinement:
        return self.sphere.refinement

    @property
    def mend(self) -> str:
        return f"The disc is solved {_AS_A_SPHERE}. {self.sphere.mend}"

    @property
    def quotes_mass(self) -> bool:
        return self.sphere.quotes_mass

    def closed_form(self, job: Job) -> Attempt | None:
        return self.sphere.closed_form(job)

    def first_meshes(self) -> Iterator[Mesh]:
        return self.sphere.first_meshes()

    def cautions(self, is_met: bool) -> list[str]:
        return self.sphere.cautions(is_met)

    def completed(self, attempt: Attempt, solve: Callable[[Mesh], Attempt]) -> Attempt:
        if self.streaming is None:
            df = DiscDF(cast(SphereDF, attempt.solved.df), self.spin)
            attempt = dataclasses.replace(attempt, solved=dataclasses.replace(attempt.solved, df=df))
        else:
            attempt = self._with_streaming(attempt, self.streaming, solve)
        nodes = attempt.validation.nodes
        validation = dataclasses.replace(
            attempt.validation,
            nodes=_with_densities_times(nodes, 2 * nodes.r),
            figures=TracerSummary(geometry="disc", symmetry="disc"),
        )
        return dataclasses.replace(attempt, validation=validation)

    def _with_streaming(self, even: Attempt, streaming: Function, solve: Callable[[Mesh], Attempt]) -> Attempt:
        mesh = cast(SmoothMesh | None, even.mesh)
        widths = ShellWidths.first(self.sphere.target, self.settings) if mesh is None else mesh.widths
        odd = solve(
            StreamingMesh(cast(SmoothDF, even.solved.df), widths, even.validation.nodes, streaming, self.settings)
        )
        too_fast = Obstacle(
            odd.unmet, "Too few stars can be turned prograde: lower streaming, or raise dispersion_ratio."
        )
        return dataclasses.replace(
            even,
            solved=dataclasses.replace(
                even.solved, df=odd.solved.df, cautions=even.solved.cautions + odd.solved.cautions
            ),
            validation=dataclasses.replace(even.validation, errors=even.validation.errors | odd.validation.errors),
            obstacle=even.obstacle or (too_fast if odd.unmet else None),
        )
