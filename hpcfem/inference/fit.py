"""A fit: its data, its free parameters, and the model at any values of them."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.errors import InputError
from hpcfem.geometry.sphere.target import SphereTarget, radial_table
from hpcfem.inference.dataset import Dataset
from hpcfem.inference.evidence import DFPrior, Evidence
from hpcfem.inference.parameters import Parameter, Shape, fit_shape, values_at
from hpcfem.inference.projection import Projection, SkyTables
from hpcfem.inference.shape_functions import ShapeFunctions
from hpcfem.numerics.arrays import Floats
from hpcfem.request.problem import Problem

# A place in the scan: for each scanned parameter, the share of its prior that lies below the value.
Shares = tuple[float, ...]
MIDDLE = 0.5
# The scan takes potentials of one shape in a row, so few need be kept.
_SHAPES_KEPT = 2
_ONLY_SPHERES = (
    "a fit takes one spherical tracer in a spherical potential. For others, use hpcfem.Observable in Python."
)


def require_sphere(problem: Problem) -> None:
    if len(problem.tracers) > 1 or not problem.is_spherical:
        raise InputError(_ONLY_SPHERES)


def _profile_of(problem: Problem) -> Profile:
    """The tracer's. It does not build the gravity, which the fit of the shape has no use for."""
    body = problem.tracers[0].body
    if not body.symmetry.is_round:
        raise InputError(_ONLY_SPHERES)
    return body.stratified


class Trial(NamedTuple):
    """One potential, with its evidence and best DF. `functions` are those of any potential of its shape."""

    functions: ShapeFunctions
    projection: Projection
    evidence: Evidence


@dataclass(eq=False)
class Fit:
    """`problem_at` takes a value for each parameter by name.

    `report_radii` are those of the enclosed masses, and `grid` the scan's first cells along each axis, if given.
    `key` tells this fit's saved work from another's. `cautions` and `notes` are about the fit file and its tables.
    """

    problem_at: Callable[[dict[str, float]], Problem]
    parameters: list[Parameter]
    data: list[Dataset]
    report_radii: Sequence[float] = ()
    grid: int | None = None
    key: str = ""
    cautions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not any(each.has_velocities for each in self.data):
            raise InputError('there are no velocities to fit. Add a [[data]] section of kind "stars" or "dispersion".')
        if any(each.key == "m200" for each in self.shaped):
            raise InputError(
                "tracer.m200 sets both the size, which is fitted to the counts, and the mass, which is not. "
                "Give ranges of v_max and r_max, or of mass and scale_radius."
            )
        self._assembled = functools.lru_cache(_SHAPES_KEPT)(self._assemble)

    @functools.cached_property
    def shaped(self) -> list[Parameter]:
        """The parameters that are fitted to star counts, and then held."""
        if all(each.has_velocities for each in self.data):
            return []
        return [each for each in self.parameters if each.is_of_tracer and not each.is_amplitude]

    @functools.cached_property
    def scanned(self) -> list[Parameter]:
        return [each for each in self.parameters if each not in self.shaped]

    @functools.cached_property
    def shape(self) -> Shape:
        others = {each.name: each.at(MIDDLE) for each in self.scanned}
        return fit_shape(self.shaped, lambda values: _profile_of(self.problem_at(others | values)), self.data)

    def problem(self, shares: Shares) -> Problem:
        return self.problem_at(self.shape.values | values_at(self.scanned, shares))

    @functools.cached_property
    def _middle(self) -> Problem:
        return self.problem((MIDDLE,) * len(self.scanned))

    @functools.cached_property
    def radii(self) -> Floats:
        """Those of the enclosed masses; by default the tracer's half-mass radius."""
        return np.array(self.report_radii or [float(_profile_of(self._middle).radius_enclosing(0.5))])

    @functools.cached_property
    def _overall_mass(self) -> int | None:
        """The place among the scanned parameters of one that multiplies the whole potential, if there is one."""
        if len(self._middle.gravity.sources) > 1:
            return None
        tracer_gravitates = bool(self._middle.tracers[0].gravitates)
        for place, each in enumerate(self.scanned):
            if each.is_amplitude and each.is_of_tracer == tracer_gravitates and each.low > 0:
                return place
        return None

    def rescaled(self, shares: Shares) -> tuple[Shares, float]:
        """The potential of the same shape at the middle of the range of mass, and the ratio of speeds to its."""
        place = self._overall_mass
        if place is None:
            return shares, 1.0
        mass = self.scanned[place]
        return (*shares[:place], MIDDLE, *shares[place + 1 :]), math.sqrt(mass.mass_ratio(shares[place], MIDDLE))

    def _assemble(self, shares: Shares) -> tuple[DFPrior, SkyTables]:
        problem = self.problem(shares)
        require_sphere(problem)
        functions = ShapeFunctions(SphereTarget(_profile_of(problem), radial_table(problem.potential)))
        return DFPrior(functions), SkyTables(functions)

    def _trial(self, shares: Shares, speed: float) -> Trial:
        prior, tables = self._assembled(shares)
        projection = Projection(tables, speed)
        return Trial(prior.functions, projection, prior.evidence(self.data, projection))

    def trial(self, shares: Shares) -> Trial:
        """With matrices that are rescaled from another mass, where they can be."""
        return self._trial(*self.rescaled(shares))

    def exact_trial(self, shares: Shares) -> Trial:
        """With the shape functions of this very potential, as a DF that is to be kept needs."""
        return self._trial(shares, 1.0)

    def enclosed_masses(self, trial: Trial) -> Floats:
        """M(<r) = r v_circ² / G at each of `radii`."""
        potential = trial.functions.target.potential
        v_circ_squared = trial.projection.speed**2 * potential.v_circ_squared(np.log(self.radii))
        return self.radii * v_circ_squared / self._middle.gravity.constant
