"""Spherical tracers in a spherical potential."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcfem.errors import InputError, located
from hpcfem.geometry.sphere.target import SphereTarget, radial_table, sphere_target
from hpcfem.inference.dataset import Dataset, RadialData
from hpcfem.inference.family import Family, Library
from hpcfem.inference.spheres.evidence import evidence_of
from hpcfem.inference.spheres.prior import DFPrior
from hpcfem.inference.spheres.projection import Projection, SkyTables
from hpcfem.inference.spheres.shape_functions import ShapeFunctions
from hpcfem.inference.spheres.tracer_fit import TracerFit
from hpcfem.inference.spheres.trial import SphereTrial
from hpcfem.numerics.arrays import Function
from hpcfem.request.controls import is_free, refuse_controls
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

_ONLY_SPHERES = (
    "these data need spherical tracers in a spherical potential. For others, fit a map, "
    "or use hpcfem.Observable in Python."
)
# The fitted DF would not have the motions that these keys ask for.
_REFUSED_CONTROLS = ("toomre_q", "sigma_R", "prograde", "streaming", "families", "integrals")


def _require_sphere(problem: Problem) -> None:
    if not problem.is_spherical:
        raise InputError(_ONLY_SPHERES)


def _held_beta(problem: Problem, tracer: Tracer) -> Function | None:
    """β(r), if `beta` or `dispersion_ratio` gives it."""
    if tracer.dispersion_ratio is None and (tracer.beta is None or is_free(tracer.beta)):
        return None
    return sphere_target(problem, tracer, tracer.body.stratified).anisotropy


@dataclass(frozen=True)
class _TracerLibrary:
    data: Sequence[RadialData]
    prior: DFPrior
    tables: SkyTables

    def fit(self, speed: float) -> TracerFit:
        projection = Projection(self.tables, speed)
        return TracerFit(self.data, self.prior, projection, evidence_of(self.prior, self.data, projection))


@dataclass(frozen=True)
class _SphereLibrary(Library):
    tracers: dict[str, _TracerLibrary]

    def trial(self, speed: float) -> SphereTrial:
        return SphereTrial({name: library.fit(speed) for name, library in self.tracers.items()})


class Spheres(Family):
    is_costly = False

    def __init__(self, data: Sequence[Dataset]) -> None:
        self._data = [each for each in data if isinstance(each, RadialData)]

    @classmethod
    def suits(cls, data: Sequence[Dataset]) -> bool:
        return all(isinstance(each, RadialData) for each in data)

    def check(self, problem: Problem) -> list[str]:
        if problem.settings.solver.integrate_orbits:
            raise InputError("solver.integrate_orbits has no meaning for a fit. Remove it.")
        _require_sphere(problem)
        for tracer in problem.tracers:
            with located(problem.place(tracer)):
                refuse_controls(tracer, _REFUSED_CONTROLS, "a fit")
                _held_beta(problem, tracer)
        return []

    def _tracer_library(self, problem: Problem, tracer: Tracer) -> _TracerLibrary:
        functions = ShapeFunctions(SphereTarget(tracer.body.stratified, radial_table(problem.potential)))
        data = [each for each in self._data if each.belongs_to(tracer.name)]
        return _TracerLibrary(data, DFPrior(functions, _held_beta(problem, tracer)), SkyTables(functions))

    def library(self, problem: Problem) -> Library:
        _require_sphere(problem)
        return _SphereLibrary({tracer.name: self._tracer_library(problem, tracer) for tracer in problem.tracers})
