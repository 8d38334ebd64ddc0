"""A razor-thin disc with a given σ_R or Toomre's Q."""

from collections.abc import Collection, Iterator

from hpcfem.assembly.job import Job
from hpcfem.errors import InputError
from hpcfem.geometry.base import COMMON_KEYS, Geometry, Mesh, Refinement, StoredTracer
from hpcfem.geometry.disc.geometry import DEFAULT_TOLERANCE
from hpcfem.geometry.sphere.smooth.geometry import REFINEMENT
from hpcfem.geometry.sphere.smooth.shell_widths import ShellWidths
from hpcfem.geometry.sphere.target import radial_table
from hpcfem.geometry.thin_disc.df import ThinDiscDF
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


class ThinDisc(Geometry):
    holds_sigma_R = True

    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        refuse_controls(tracer, ("families", "integrals"), "a razor-thin disc")
        if not settings.is_smooth:
            raise InputError(
                'toomre_q and sigma_R need solver.method = "smooth" in a razor-thin disc. '
                "Set that, or give dispersion_ratio instead."
            )
        if settings.jeans is not None:
            raise InputError("a cold razor-thin disc meets the Jeans equation already. Remove jeans.")
        self.settings = settings.with_default_tolerance(DEFAULT_TOLERANCE)
        self.tracer = tracer
        self.world = job.world
        self.target = ThinDiscTarget.of(problem, tracer)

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
        return REFINEMENT

    def first_meshes(self) -> Iterator[Mesh]:
        spin = None if self.tracer.prograde is None else net_spin(self.tracer)
        yield ThinDiscMesh(self.target, ShellWidths.first(self.target.sphere, self.settings), spin, self.settings, self.world)
