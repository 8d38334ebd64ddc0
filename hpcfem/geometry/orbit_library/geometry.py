"""Models in any axisymmetric or triaxial potential, from a library of integrated orbits."""

from hpcfem.assembly.job import Job
from hpcfem.errors import InputError, no_effect
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.geometry import Flattened, is_solid
from hpcfem.geometry.orbit_library.df import LibraryDF
from hpcfem.geometry.orbit_library.mesh import LibraryMesh
from hpcfem.potential.base import KernelTables
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

# The width of the shells, in arc length. Finer cells would only be noisier.
_TRIAXIAL_WIDTH, _AXISYMMETRIC_WIDTH = 0.7, 0.55


class OrbitLibrary(Flattened):
    mesh_kind = LibraryMesh
    own_keys = ("mesh.orbits", "quadrature.periods")

    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        if {"inner_long_axis_tube", "outer_long_axis_tube"} & set(tracer.families or ()):
            raise InputError(
                "only a Stäckel model tells inner from outer long-axis tubes. Use families.long_axis_tube."
            )
        super().__init__(problem, tracer, settings, job)

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        needs_no_orbits = (
            tracer.integrals == 2 and problem.symmetry.about_z and not problem.settings.solver.integrate_orbits
        )
        return is_solid(problem, tracer) and problem.potential.tables.field is not None and not needs_no_orbits

    @classmethod
    def load_scaled(cls, record: Tree, tables: KernelTables) -> LibraryDF:
        return LibraryDF.from_record(record, tables)

    @property
    def default_tolerance(self) -> float:
        return 2e-2

    def cautions(self, is_met: bool) -> list[str]:
        is_ignored = self.settings.is_schwarzschild and self.target.tracer.integrals == 2
        return [no_effect("integrals", "orbits that are weighted one by one")] if is_ignored else []

    @property
    def first_width(self) -> float:
        return _TRIAXIAL_WIDTH if self.edges.is_triaxial else _AXISYMMETRIC_WIDTH
