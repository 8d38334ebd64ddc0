"""The models of Jalali & Tremaine: an LP or a QP over the nodal values of a DF, or over Schwarzschild's weights."""

import math
from collections.abc import Collection, Iterator

from hpcfem.assembly.memory import check_mesh_size
from hpcfem.constraints.programs import FEASIBILITY
from hpcfem.elements.records import space_from
from hpcfem.elements.splines import spline_space
from hpcfem.geometry.base import COMMON_KEYS, Mesh, StoredTracer
from hpcfem.geometry.sphere.geometry import Sphere
from hpcfem.geometry.sphere.nodal.df import NodalDF, ShellProjection
from hpcfem.geometry.sphere.nodal.discretise import action_counts, shell_count
from hpcfem.geometry.sphere.nodal.mesh import NodalMesh
from hpcfem.geometry.sphere.nodal.schwarzschild import SchwarzschildDF
from hpcfem.geometry.sphere.target import radial_table
from hpcfem.potential.base import Potential
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

_SCHWARZSCHILD_KEYS = COMMON_KEYS | {
    *("mesh.actions", "mesh.radii", "mesh.semi_major_axes", "quadrature.radial_nodes"),
    *("objective.linear", "objective.quadratic"),
    *("jeans.form", "jeans.tolerance", "jeans.one_sided", "jeans.outer_pressure"),
}
_NODAL_KEYS = _SCHWARZSCHILD_KEYS | {"mesh.degree", "quadrature.orbit_nodes", "quadrature.cells_per_shell"}


class NodalSphere(Sphere):
    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        return problem.is_spherical and not problem.settings.is_smooth

    @classmethod
    def load(cls, stored: StoredTracer, potential: Potential) -> NodalDF:
        record = stored.record
        shells = spline_space(stored.arrays["shell_edges"], stored.summary["degree"])
        projection = ShellProjection.from_nodes(shells, vars(stored.nodes))
        parts = radial_table(potential), space_from(record["mesh"]), record["coefficients"], projection
        return (
            SchwarzschildDF(*parts, record["axes"], record["eccentricities"]) if "axes" in record else NodalDF(*parts)
        )

    @classmethod
    def keys_read(cls, problem: Problem, tracer: Tracer) -> Collection[str]:
        return _SCHWARZSCHILD_KEYS if problem.settings.is_schwarzschild else _NODAL_KEYS

    @property
    def tolerance(self) -> float:
        return FEASIBILITY

    @property
    def quotes_mass(self) -> bool:
        return False

    def first_meshes(self) -> Iterator[Mesh]:
        check_mesh_size(math.prod(action_counts(self.settings)), shell_count(self.settings), self.job.world)
        yield NodalMesh(self.target, self.settings, self.problem.units)
