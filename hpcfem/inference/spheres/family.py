"""Spherical tracers in a spherical potential."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcfem.density.profile import Profile
from hpcfem.errors import InputError, located
from hpcfem.geometry.sphere.target import SphereTarget, radial_table
from hpcfem.inference.dataset import Dataset, RadialData
from hpcfem.inference.family import Family, Library
from hpcfem.inference.spheres.evidence import DFPrior
from hpcfem.inference.spheres.projection import Projection, SkyTables
from hpcfem.inference.spheres.shape_functions import ShapeFunctions
from hpcfem.inference.spheres.trial import SphereTrial
from hpcfem.request.controls import is_free, refuse_controls
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

_ONLY_SPHERES = (
    "a fit takes one spherical tracer in a spherical potential. For others, use hpcfem.Observable in Python."
)


def _require_sphere(problem: Problem) -> None:
    if len(problem.tracers) > 1 or not problem.is_spherical:
        raise InputError(_ONLY_SPHERES)


def profile_of(problem: Problem) -> Profile:
    """The tracer's. It does not build the gravity, which the fit of the shape has no use for."""
    body = problem.tracers[0].body
    if not body.symmetry.is_round:
        raise InputError(_ONLY_SPHERES)
    return body.stratified


def _refuse_motions(tracer: Tracer) -> None:
    """The fitted DF would not have the motions that these keys ask for."""
    mend = "Remove it: the data set the anisotropy."
    if tracer.beta is not None and not is_free(tracer.beta):
        raise InputError(f"beta cannot be fixed in a fit. {mend}")
    if tracer.dispersion_ratio is not None:
        raise InputError(f"dispersion_ratio cannot be fixed in a fit. {mend}")
    refuse_controls(tracer, ("prograde", "streaming", "families", "integrals"), "a fit")


@dataclass(frozen=True)
class _SphereLibrary(Library):
    name: str
    data: Sequence[RadialData]
    prior: DFPrior
    tables: SkyTables

    def trial(self, speed: float) -> SphereTrial:
        projection = Projection(self.tables, speed)
        evidence = self.prior.evidence(self.data, projection)
        return SphereTrial(self.name, self.data, self.prior.functions, projection, evidence)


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
        with located("tracer"):
            _refuse_motions(problem.tracers[0])
        return []

    def library(self, problem: Problem) -> Library:
        _require_sphere(problem)
        functions = ShapeFunctions(SphereTarget(profile_of(problem), radial_table(problem.potential)))
        return _SphereLibrary(problem.tracers[0].name, self._data, DFPrior(functions), SkyTables(functions))
