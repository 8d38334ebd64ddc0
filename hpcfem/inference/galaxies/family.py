"""An axisymmetric, triaxial or barred galaxy, seen in kinematic maps."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from hpcfem.errors import InputError, located
from hpcfem.geometry.flattened.cell_edges import CellEdges
from hpcfem.inference.dataset import Dataset
from hpcfem.inference.family import Family, Library
from hpcfem.inference.galaxies.barred import BarredMesh
from hpcfem.inference.galaxies.field_of_view import FieldOfView, resolution
from hpcfem.inference.galaxies.library import OrbitCubes
from hpcfem.inference.galaxies.mesh import KEYS_READ, MappedMesh, RestingMesh
from hpcfem.inference.galaxies.trial import GalaxyTrial
from hpcfem.inference.map_data import KinematicMap
from hpcfem.request.controls import is_free, refuse_controls
from hpcfem.request.problem import Problem

_SET_BY_DATA = ("dispersion_ratio", "prograde", "streaming", "families", "toomre_q", "sigma_R")


@dataclass(frozen=True)
class _GalaxyLibrary(Library):
    orbits: OrbitCubes

    def trial(self, speed: float) -> GalaxyTrial:
        return GalaxyTrial(self.orbits, self.orbits.evidence.at(speed))

    def likely_speed(self) -> tuple[float, float]:
        anchor = self.orbits.evidence.anchor
        return math.exp(anchor.log_speed), anchor.width

    def refined(self) -> "_GalaxyLibrary":
        return _GalaxyLibrary(self.orbits.refined()) if self.orbits.mesh.settings.mesh.orbits is None else self


class Galaxies(Family):
    is_costly = True
    fixed_keys = ("distance",)

    def __init__(self, data: Sequence[Dataset]) -> None:
        self._data = [each for each in data if isinstance(each, KinematicMap)]

    @classmethod
    def suits(cls, data: Sequence[Dataset]) -> bool:
        return all(isinstance(each, KinematicMap) for each in data)

    def check(self, problem: Problem) -> list[str]:
        if len(problem.tracers) > 1:
            raise InputError("a fit to maps takes one tracer, whose light they show. Make the others [[potential]]s.")
        (tracer,) = problem.tracers
        with located("tracer"):
            if tracer.body.view is None:
                raise InputError(
                    "a fit to maps needs the direction from which the galaxy is seen. "
                    'Give profile = "multi_gaussian" with an inclination.'
                )
            set_by_data = _SET_BY_DATA if is_free(tracer.beta) else ("beta", *_SET_BY_DATA)
            refuse_controls(tracer, set_by_data, "a fit to maps", "Remove it: the data set the orbits.")
            if tracer.integrals == 2 and not problem.symmetry.about_z:
                raise InputError(f"integrals = 2 needs an oblate model, but this one is {problem.symmetry}. Remove it.")
        self._checked = problem
        return list(KEYS_READ)

    def _mesh(self, problem: Problem, pattern: CellEdges | None = None) -> MappedMesh:
        kind = BarredMesh if problem.pattern_speed else RestingMesh
        return kind.of(problem, resolution(self._data), pattern)

    @functools.cached_property
    def _pattern(self) -> CellEdges:
        return self._mesh(self._checked).edges

    def library(self, problem: Problem) -> _GalaxyLibrary:
        mesh = self._mesh(problem, self._pattern)
        return _GalaxyLibrary(OrbitCubes(mesh, FieldOfView(mesh.target, self._data, mesh.most_sectors), self.threads))
