"""Discs whose stars keep close to circular orbits, from a library of orbits that crowds round those."""

from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.density.symmetry import Symmetry
from hpcfem.files.tree import Tree
from hpcfem.geometry.base import Refinement
from hpcfem.geometry.flattened.cell_edges import UP
from hpcfem.geometry.flattened.cylindrical import Cylindrical
from hpcfem.geometry.orbit_library.geometry import IntegratedOrbits
from hpcfem.geometry.orbit_library.smooth.df import WindowedDF
from hpcfem.geometry.orbit_library.smooth.mesh import EXCESS, REFINEMENT, WindowedMesh
from hpcfem.geometry.thick_disc.edges import DiscEdges
from hpcfem.geometry.thick_disc.labelling import ColdDisc
from hpcfem.geometry.thick_disc.limits import sigma_R_advice
from hpcfem.geometry.thick_disc.target import DiscTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import SHORT_AXIS, KernelTables
from hpcfem.request.controls import refuse_controls
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

# The width of the cells, in arc length, and the orbits for each test function at that width.
_WIDTH = 0.25
_ORBITS_PER_TEST = 340
# On the largest error in any element. That is in the faint layers near the axis, and is about three times the rms.
_DEFAULT_TOLERANCE = 5e-2
# A sheet is thinner than this, and all but 1e-4 of its mass lies within this many times the height of 95% of it.
_THINNEST_POLAR, _HIGHEST_TAIL = 0.04, 3.0
# Knots in the radial energy over σ_R².
_HEAT_EDGES = np.array([0, 1, 3, 8.0])


@dataclass(frozen=True)
class DiscMesh(WindowedMesh):
    edges: DiscEdges
    # With a flat rotation curve, Φ has a circular orbit's energy at √e times its radius.
    energy_reach = (1.65, 0.2)

    @property
    def labelling(self) -> ColdDisc:
        return self.edges.target.labelling

    @property
    def label_edges(self) -> list[Floats | None]:
        return [_HEAT_EDGES, self.edges.along(UP, EXCESS * self.shells) / self.edges.target.height]

    def start_density(self, log_radius: Floats) -> Floats:
        return self.labelling.start_density(log_radius)

    @property
    def usual_orbits(self) -> float:
        return _ORBITS_PER_TEST * self.cells.space.size * (self.shells / self.edges.shells_of_width(_WIDTH)) ** 2


def _is_thin_sheet(tracer: Tracer) -> bool:
    """Whether a body is too thin for polar cells, and fades with height as fast as cells in R and z need."""
    body = tracer.body
    if body.symmetry is not Symmetry.OBLATE or tracer.beta is not None:
        return False
    radius, _, height = body.surface(0.95, np.eye(3))
    return bool(height < _THINNEST_POLAR * radius and body.surface(0.9999, SHORT_AXIS) < _HIGHEST_TAIL * height)


class ThickDisc(IntegratedOrbits):
    target: DiscTarget
    mesh_kind = DiscMesh
    target_kind = DiscTarget
    edges_kind = DiscEdges
    default_periods = 12.0
    holds_sigma_R = True

    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        refuse_controls(tracer, ("beta",), "a cold disc", "Set toomre_q, sigma_R or dispersion_ratio instead.")
        super().__init__(problem, tracer, settings, job)

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        has_three_integrals = problem.symmetry.about_z and tracer.integrals != 2
        is_smooth = not problem.settings.is_schwarzschild
        is_disc = tracer.is_cold_disc or _is_thin_sheet(tracer)
        return is_disc and has_three_integrals and is_smooth and super().suits(problem, tracer)

    @classmethod
    def load_scaled(cls, record: Tree, tables: KernelTables) -> WindowedDF:
        return WindowedDF.from_record(record, tables, ColdDisc.from_record(record), Cylindrical())

    @property
    def default_tolerance(self) -> float:
        return _DEFAULT_TOLERANCE

    @property
    def first_width(self) -> float:
        return _WIDTH

    @property
    def mend(self) -> str:
        orbits = "Raise mesh.orbits, bring" if self.settings.mesh.orbits else "Bring"
        return sigma_R_advice(self.target) or f"{orbits} σ_z/σ_R nearer to 0.6, or make the disc thinner."

    def cautions(self, is_met: bool) -> list[str]:
        advice = None if is_met else sigma_R_advice(self.target)
        return [] if advice is None else [advice]

    @property
    def refinement(self) -> Refinement:
        return REFINEMENT
