"""What the geometries of axisymmetric and triaxial models share."""

import abc
from collections.abc import Collection, Iterator
from typing import ClassVar

from hpcfem.assembly.job import Job
from hpcfem.constraints.context import Scales
from hpcfem.density.symmetry import Symmetry
from hpcfem.errors import InputError
from hpcfem.files.tree import Tree
from hpcfem.geometry.base import COMMON_KEYS, Geometry, Mesh, StoredTracer
from hpcfem.geometry.flattened.cell_edges import CellEdges
from hpcfem.geometry.flattened.mesh import FlattenedMesh
from hpcfem.geometry.flattened.placed import PlacedDF
from hpcfem.geometry.flattened.spline_df import SplineDF
from hpcfem.geometry.flattened.target import FlattenedTarget, model_symmetry
from hpcfem.potential.base import KernelTables, Potential
from hpcfem.request.controls import refuse_controls
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

# The first shells are this wide at this tolerance, and narrower by this power of it, down to the tightest.
_FIRST_WIDTH, _USUAL_TOLERANCE, _WIDTH_POWER, _TIGHTEST = 0.5, 1e-2, 0.1, 1e-5
_RESPONDS_HINT = "Set responds = true to let a round tracer flatten in the potential, keeping its mean on each sphere."
_RADIAL_KEYS = ("mesh.actions", "mesh.radii", "mesh.semi_major_axes")


def is_solid(problem: Problem, tracer: Tracer) -> bool:
    """Whether a tracer needs a mesh in three dimensions, and has a potential there."""
    return (
        not problem.is_spherical and not tracer.body.symmetry.is_thin and problem.potential.tables.spatial is not None
    )


def _refuse_what_it_cannot_do(problem: Problem, tracer: Tracer, symmetry: Symmetry) -> None:
    misplaced = [key for key in problem.settings.given_keys() if key in _RADIAL_KEYS]
    if problem.settings.objective is not None:
        misplaced.insert(0, "objective")
    if misplaced:
        raise InputError(
            f"{misplaced[0]} is only for spheres and discs. Remove it; mesh.shells sets every mesh of this model."
        )
    if symmetry.about_z:
        refuse_controls(tracer, ("families",), "an oblate model, whose orbits are all short-axis tubes")
    else:
        refuse_controls(tracer, ("streaming",), f"a {symmetry} model", "Set prograde instead.")
    if tracer.integrals == 2:
        if not symmetry.about_z:
            raise InputError(f"integrals = 2 needs an oblate model, but this one is {symmetry}. Remove it.")
        refuse_controls(
            tracer, ("beta", "dispersion_ratio"), "a two-integral model", "Remove it, or set integrals = 3."
        )


class Flattened(Geometry):
    mesh_kind: type[FlattenedMesh]
    target_kind: type[FlattenedTarget] = FlattenedTarget
    edges_kind: type[CellEdges] = CellEdges
    # The keys of [quadrature] and [mesh] that are this geometry's own.
    own_keys: ClassVar[tuple[str, ...]]

    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        self.target = self.target_kind.of(problem, tracer)
        _refuse_what_it_cannot_do(problem, tracer, self.target.symmetry)
        self.edges = self.edges_kind(self.target)
        self.settings = settings.with_default_tolerance(self.default_tolerance)
        self.world = job.world
        self._potential_symmetry = problem.symmetry

    @property
    @abc.abstractmethod
    def default_tolerance(self) -> float: ...

    @classmethod
    @abc.abstractmethod
    def load_scaled(cls, record: Tree, tables: KernelTables) -> SplineDF: ...

    @classmethod
    def load(cls, stored: StoredTracer, potential: Potential) -> PlacedDF:
        tables = potential.tables
        scales = Scales(tables.length, tables.speed, stored.record["mass_unit"])
        return PlacedDF(cls.load_scaled(stored.record, tables), scales, Symmetry(stored.summary["symmetry"]))

    @classmethod
    def keys_read(cls, problem: Problem, tracer: Tracer) -> Collection[str]:
        keys = COMMON_KEYS | {"solver.tolerance", "mesh.degree", "jeans.tolerance", *cls.own_keys}
        return keys | {"jeans.continuity"} if model_symmetry(problem) is Symmetry.TRIAXIAL else keys

    @property
    def _could_respond(self) -> bool:
        is_oblate = self._potential_symmetry is Symmetry.OBLATE
        return self.target.tracer.body.symmetry.is_round and is_oblate and not self.may_respond

    @property
    def mend(self) -> str:
        shape = "Make the tracer's shape nearer to the potential's, or loosen that constraint."
        return _RESPONDS_HINT if self._could_respond else shape

    def cautions(self, is_met: bool) -> list[str]:
        return [_RESPONDS_HINT[0].lower() + _RESPONDS_HINT[1:]] if self._could_respond and not is_met else []

    @property
    def first_width(self) -> float:
        """Of the shells, in arc length."""
        return _FIRST_WIDTH * (max(self.tolerance, _TIGHTEST) / _USUAL_TOLERANCE) ** _WIDTH_POWER

    def first_meshes(self) -> Iterator[Mesh]:
        shells = self.settings.mesh.shells or self.edges.shells_of_width(self.first_width)
        yield self.mesh_kind(self.edges, self.settings, shells, self.world)
