"""What the geometries that integrate orbits share."""

import abc

from hpcfem.assembly.job import Job
from hpcfem.errors import InputError
from hpcfem.geometry.flattened.cell_edges import CellEdges
from hpcfem.geometry.flattened.geometry import Flattened, is_solid
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

# The width of the shells, in arc length. Finer cells would be noisier.
_TRIAXIAL_WIDTH, _AXISYMMETRIC_WIDTH = 0.7, 0.55


def first_width(edges: CellEdges) -> float:
    return _TRIAXIAL_WIDTH if edges.is_triaxial else _AXISYMMETRIC_WIDTH


class IntegratedOrbits(Flattened):
    own_keys = ("mesh.orbits", "quadrature.periods")

    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        if {"inner_long_axis_tube", "outer_long_axis_tube"} & set(tracer.families or ()):
            raise InputError(
                "only a Stäckel model tells inner from outer long-axis tubes. Use families.long_axis_tube."
            )
        super().__init__(problem, tracer, settings, job)
        self.settings = self.settings.with_default("quadrature", "periods", self.default_periods)

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        needs_no_orbits = (
            tracer.integrals == 2 and problem.symmetry.about_z and not problem.settings.solver.integrate_orbits
        )
        return is_solid(problem, tracer) and problem.potential.tables.field is not None and not needs_no_orbits

    @property
    @abc.abstractmethod
    def default_periods(self) -> float: ...

    @property
    def default_tolerance(self) -> float:
        return 2e-2

    @property
    def first_width(self) -> float:
        return first_width(self.edges)
