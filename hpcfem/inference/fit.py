"""A fit: its data, its free parameters, and the model at any values of them."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcfem.errors import HpcfemError, InputError
from hpcfem.inference.dataset import Dataset
from hpcfem.inference.families import family_for
from hpcfem.inference.family import Library, Trial
from hpcfem.inference.parameters import Parameter, Shape, fit_shape, values_at
from hpcfem.inference.spheres.family import profile_of
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import LONG_AXIS
from hpcfem.request.problem import Problem

# A place in the scan: for each scanned parameter, the share of its prior that lies below the value.
Shares = tuple[float, ...]
MIDDLE = 0.5
# The scan takes potentials of one shape in a row, so few need be kept.
_SHAPES_KEPT = 2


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
        self.family = family_for(self.data)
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
        return fit_shape(self.shaped, lambda values: profile_of(self.problem_at(others | values)), self.data)

    def problem(self, shares: Shares) -> Problem:
        return self.problem_at(self.shape.values | values_at(self.scanned, shares))

    @functools.cached_property
    def _middle(self) -> Problem:
        return self.problem((MIDDLE,) * len(self.scanned))

    @functools.cached_property
    def radii(self) -> Floats:
        """Those of the enclosed masses; by default the tracer's half-mass radius."""
        return np.array(self.report_radii or [float(self._middle.tracers[0].body.surface(0.5, LONG_AXIS))])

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

    def _assemble(self, shares: Shares) -> tuple[Problem, Library]:
        problem = self.problem(shares)
        return problem, self.family.library(problem)

    def trial(self, shares: Shares) -> Trial:
        """With a library that is rescaled from another mass, where it can be."""
        shape, speed = self.rescaled(shares)
        _, library = self._assembled(shape)
        return library.trial(speed)

    def log_evidence(self, values: Mapping[str, float]) -> float:
        """Of the model with these values of `scanned`, computed afresh. It is -∞ if the model is forbidden."""
        shares = tuple(each.share_of(values[each.name]) for each in self.scanned)
        if not all(0 <= share <= 1 for share in shares):
            return -math.inf
        try:
            found = self.trial(shares).log_evidence
        except (HpcfemError, np.linalg.LinAlgError):
            return -math.inf
        return found if math.isfinite(found) else -math.inf

    def exact_trial(self, shares: Shares) -> Trial:
        """With the library of this very potential, as a DF that is to be kept needs."""
        _, library = self._assembled(shares)
        return library.trial(1.0)

    def enclosed_masses(self, shares: Shares) -> Floats:
        """M(<r) = r² |∇Φ| / G at each of `radii`."""
        shape, speed = self.rescaled(shares)
        problem, _ = self._assembled(shape)
        gravity = problem.potential.gradient(self.radii[:, None] * LONG_AXIS)[:, 0]
        return (speed * self.radii) ** 2 * gravity / problem.gravity.constant
