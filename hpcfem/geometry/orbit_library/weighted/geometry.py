"""Schwarzschild's method in any axisymmetric or triaxial potential."""

from hpcfem.errors import no_effect
from hpcfem.files.tree import Tree
from hpcfem.geometry.orbit_library.geometry import IntegratedOrbits
from hpcfem.geometry.orbit_library.weighted.df import LibraryDF
from hpcfem.geometry.orbit_library.weighted.mesh import LibraryMesh
from hpcfem.potential.base import KernelTables
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer


class WeightedOrbits(IntegratedOrbits):
    mesh_kind = LibraryMesh
    # Each orbit must be steady by itself.
    default_periods = 100.0

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        return super().suits(problem, tracer) and problem.settings.is_schwarzschild

    @classmethod
    def load_scaled(cls, record: Tree, tables: KernelTables) -> LibraryDF:
        return LibraryDF.from_record(record, tables)

    def cautions(self, is_met: bool) -> list[str]:
        is_ignored = self.target.tracer.integrals == 2
        return [no_effect("integrals", "orbits that are weighted one by one")] if is_ignored else []
