"""f(E), or f(E, L_z) if it is anisotropic or streams, held to a round profile only in its means over spheres.

Near a disc Φ bends on the disc's scale height, and a round density does not. Holding it round there would take a deep
trough in f along the circular orbits.
"""

import dataclasses
import functools
import math
from collections.abc import Collection

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.constraints.context import Context
from hpcfem.constraints.objective import Solution
from hpcfem.elements.splines import level_at_start, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.errors import InputError
from hpcfem.geometry.base import Attempt, Mesh, Solved
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.flattened.cell_edges import OUTWARD, CellEdges
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.geometry import is_solid
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.geometry.responding.shells import ShellSpace, validate_on_spheres
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.two_integral.discretisation import MOMENTS
from hpcfem.geometry.two_integral.geometry import TwoIntegral, TwoIntegralMesh
from hpcfem.geometry.validation import Validation
from hpcfem.request.controls import is_free, refuse_controls
from hpcfem.request.problem import RESPONDING_TOLERANCE, Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

# Tangents of half the latitude. They crowd towards the plane, where the density peaks.
_LATITUDE_EDGES = np.append(0, np.geomspace(0.006, 1, 6))
# Values of |L_z| / L_circular, for a DF that depends on it.
_MOMENTUM_EDGES = np.array([0, 0.1, 0.3, 0.6, 1])
_GROWTH, _MOST_SHELLS = 1.5, 200


class RespondingTarget(FlattenedTarget):
    # As for any sphere.
    valid_mass = (1e-4, 0.99)


class RespondingEdges(CellEdges):
    # A cusp makes the splines ring in the mesh's even core, so that lies well inside the valid range.
    core_reach = 0.2


class RespondingMesh(TwoIntegralMesh):
    @functools.cached_property
    def cells(self) -> Cells:
        outward = self.edges.splines(OUTWARD, self.shells, self.settings.element_degree)
        space = TensorSpace((outward, spline_space([0, 1], 0), spline_space(_LATITUDE_EDGES, 1)))
        return Cells(self.target.coordinates, space, MOMENTS)

    @functools.cached_property
    def context(self) -> Context:
        return dataclasses.replace(super().context, space=ShellSpace(self.cells))

    @property
    def _action_space(self) -> TensorSpace:
        energy_axis, _ = super()._action_space.axes
        tracer = self.target.tracer
        is_isotropic = tracer.beta is None or is_free(tracer.beta) or tracer.beta == 0
        if is_isotropic and tracer.streaming is None and not tracer.observables:
            return TensorSpace((energy_axis, spline_space([0, 1], 0)))
        return TensorSpace((energy_axis, level_at_start(spline_space(_MOMENTUM_EDGES, self.settings.element_degree))))

    def finished(self, draft: Solved, solution: Solution, job: Job) -> Solved:
        return dataclasses.replace(draft, figures=draft.figures | TracerSummary(responds=True))

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        return validate_on_spheres(self.target, self.cells, df, job)

    def refined(self, attempt: Attempt) -> Mesh | None:
        shells = math.ceil(_GROWTH * self.shells)
        return dataclasses.replace(self, shells=shells) if shells <= _MOST_SHELLS else None


class Responding(TwoIntegral):
    """Its DFs are stored as any other of two integrals."""

    mesh_kind = RespondingMesh
    target_kind = RespondingTarget
    edges_kind = RespondingEdges
    may_respond = True

    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        mend = "Remove it, or set responds = false."
        refuse_controls(tracer, ("dispersion_ratio",), "a tracer that responds", mend)
        for key, is_given in (
            ("integrals = 3", tracer.integrals == 3),
            ("[jeans]", problem.settings.jeans is not None),
        ):
            if is_given:
                raise InputError(f"{key} has no meaning for a tracer that responds. {mend}")
        super().__init__(problem, dataclasses.replace(tracer, integrals=None), settings, job)

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        return bool(tracer.responds) and not problem.symmetry.is_round and is_solid(problem, tracer)

    @classmethod
    def keys_read(cls, problem: Problem, tracer: Tracer) -> Collection[str]:
        return set(super().keys_read(problem, tracer)) - {"jeans.tolerance"}

    @property
    def default_tolerance(self) -> float:
        return RESPONDING_TOLERANCE

    @property
    def mend(self) -> str:
        return "Its centre may be too shallow for the potential's. Give it a cusp, or lower its beta there."
