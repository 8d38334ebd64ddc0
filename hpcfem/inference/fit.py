"""A fit: its data, its free parameters, and the model at any values of them."""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcfem.errors import HpcfemError, InputError
from hpcfem.inference.dataset import Dataset
from hpcfem.inference.enclosed_mass import enclosed_masses
from hpcfem.inference.families import family_for
from hpcfem.inference.family import Library, Trial
from hpcfem.inference.parameters import MIDDLE, Parameter, Shares, is_inside, values_at
from hpcfem.inference.scaling import Scaling
from hpcfem.inference.scan_settings import ScanSettings
from hpcfem.inference.tracer_shapes import Shapes, density_misfits, fit_shapes
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.importance import even_points
from hpcfem.potential.base import LONG_AXIS
from hpcfem.request.problem import Problem

# What a model may raise without stopping a scan.
MODEL_FAULTS = (HpcfemError, np.linalg.LinAlgError)
# A scan is done with one library before it takes the next, and a library of orbits is large.
_LIBRARIES_KEPT = 1
# If the middle of the ranges is forbidden, this many other places are tried. Few views suit a triaxial galaxy.
_PLACES_TRIED = 1024
# The mass profile has this many radii, between those that enclose these fractions of the first tracer.
_PROFILE_RADII = 25
_PROFILE_FRACTIONS = (0.002, 0.95)

ProblemAt = Callable[[dict[str, float]], Problem]


def allowed_values(problem_at: ProblemAt, parameters: Sequence[Parameter]) -> dict[str, float]:
    """Values at which the model can be built: the middle of the ranges, unless that is forbidden."""
    middle = values_at(parameters, [MIDDLE] * len(parameters))
    try:
        problem_at(middle)
    except InputError:
        for shares in even_points(_PLACES_TRIED, len(parameters)) if parameters else ():
            with contextlib.suppress(InputError):
                problem_at(values_at(parameters, shares))
                return values_at(parameters, shares)
        raise
    return middle


class Radii(NamedTuple):
    """Those of enclosed masses. Models are compared by their mass inside `half`, the tracer's half-mass radius."""

    half: float
    reported: Floats
    profile: Floats

    @property
    def joined(self) -> Floats:
        return np.concatenate(([self.half], self.reported, self.profile))


@dataclass(eq=False)
class Fit:
    """`problem_at` takes a value for each parameter by name, and can build the model at `allowed`.

    `key` tells this fit's saved work from another's. `cautions` and `notes` are about the fit file and its tables.
    """

    problem_at: ProblemAt
    parameters: list[Parameter]
    allowed: dict[str, float]
    data: list[Dataset]
    report_radii: Sequence[float] = ()
    settings: ScanSettings = field(default_factory=ScanSettings)
    key: str = ""
    cautions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not any(each.has_velocities for each in self.data):
            raise InputError('there are no velocities to fit. Add a [[data]] section of kind "stars" or "dispersion".')
        self.family = family_for(self.data)
        self._assembled = functools.lru_cache(_LIBRARIES_KEPT)(self._assemble)

    @functools.cached_property
    def shaped(self) -> list[Parameter]:
        """The parameters of the shapes of tracers that have star counts."""
        counts = [each for each in self.data if not each.has_velocities]
        tracers = self.problem_at(self.allowed).tracers
        counted = [place for place, tracer in enumerate(tracers) if any(c.belongs_to(tracer.name) for c in counts)]
        return [each for each in self.parameters if each.tracer in counted and each.changes_shape]

    @functools.cached_property
    def scanned(self) -> list[Parameter]:
        """The parameters on which only the velocities bear."""
        return [each for each in self.parameters if each not in self.shaped]

    @functools.cached_property
    def shapes(self) -> Shapes:
        return fit_shapes(self.shaped, self.allowed, lambda values: density_misfits(self.problem_at(values), self.data))

    @functools.cached_property
    def axes(self) -> list[Parameter]:
        """Those of the scan, to which all shares refer."""
        return [*self.scanned, *self.shapes.axes]

    def log_prior(self, shares: Floats) -> Floats:
        """For each row, but for a constant. The counts enter a scan here alone: a trial's evidence leaves them out."""
        return np.where(is_inside(shares), self.shapes.log_prior(shares[:, len(self.scanned) :]), -np.inf)

    def problem(self, shares: Shares) -> Problem:
        return self.problem_at(values_at(self.axes, shares))

    @functools.cached_property
    def start(self) -> Shares:
        """A place at which the model can be built."""
        return (*(each.share_of(self.allowed[each.name]) for each in self.scanned), *self.shapes.best.tolist())

    @functools.cached_property
    def radii(self) -> Radii:
        body = self.problem(self.start).tracers[0].body
        half, inner, outer = (float(body.surface(share, LONG_AXIS)) for share in (0.5, *_PROFILE_FRACTIONS))
        return Radii(half, np.array(self.report_radii or [half]), np.geomspace(inner, outer, _PROFILE_RADII))

    @functools.cached_property
    def scaling(self) -> Scaling:
        return Scaling.of(self.axes, self.problem(self.start))

    def rescaled(self, shares: Shares) -> tuple[Shares, float]:
        """The place at which this model's library is built, and the ratio of its speeds to those there."""
        (place,) = self.scaling.libraries(np.array([shares]))
        (log_factor,) = self.scaling.log_factors(np.array([shares]))
        return tuple(place.tolist()), math.exp(log_factor / 2)

    def _assemble(self, shares: Shares) -> tuple[Problem, Library]:
        problem = self.problem(shares)
        return problem, self.family.library(problem)

    def trial(self, shares: Shares, log_factor: float = 0.0) -> Trial:
        """With every mass multiplied by e to this power, and a library that is rescaled where it can be."""
        place, speed = self.rescaled(shares)
        _, library = self._assembled(place)
        return library.trial(speed * math.exp(log_factor / 2))

    def likely_factor(self, shares: Shares) -> tuple[float, float] | None:
        """The `log_factor` of the greatest evidence and its error, if the library knows them."""
        place, speed = self.rescaled(shares)
        _, library = self._assembled(place)
        if (known := library.likely_speed()) is None:
            return None
        best_speed, error = known
        return 2 * math.log(best_speed / speed), 2 * error

    def enclosed_masses(self, shares: Shares) -> Floats:
        """At `radii.joined`, in the potential of the library that `trial` uses."""
        place, speed = self.rescaled(shares)
        problem, _ = self._assembled(place)
        return speed**2 * enclosed_masses(problem, self.radii.joined)

    def exact_trial(self, shares: Shares) -> tuple[Problem, Trial]:
        """With the library of this very potential, as a DF that is to be kept needs."""
        problem, library = self._assembled(shares)
        return problem, library.refined().trial(1.0)

    def log_evidence(self, values: Mapping[str, float]) -> float:
        """Of one model, with nothing interpolated. It is -∞ outside the ranges, and for a model that fails.

        `values` names each of `scanned`. It may name any of `shaped`, which otherwise take the counts' best values;
        the counts' own -Δχ²/2 is then included.
        """
        chosen = self.shapes.values | dict(values)
        if not all(each.low <= chosen[each.name] <= each.high for each in self.parameters):
            return -math.inf
        try:
            found = self.trial(tuple(each.share_of(chosen[each.name]) for each in self.axes)).log_evidence
            if any(each.name in values for each in self.shaped):
                misfits = density_misfits(self.problem_at(chosen), self.data)
                found -= float(misfits @ misfits - self.shapes.misfits @ self.shapes.misfits) / 2
        except MODEL_FAULTS:
            return -math.inf
        return found if math.isfinite(found) else -math.inf
