"""What a constraint is given: test functions, the target, and the rule that softens rows outside the valid range."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from hpcfem.constraints.rows import Role, Rows
from hpcfem.constraints.space import Fields, TestSpace
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.request.observable import Observable
from hpcfem.request.settings import Settings
from hpcfem.units import Units

# exp of this is far beyond any cap on softness, and does not overflow.
_LARGEST_GROWTH = 54.0
# The dual method needs some softness in every row.
_LEAST_ALLOWED = 1e-12
# A row is not blamed for a miss of this many times the matrix's noise.
_NOISE_ALLOWED = 4.0


class Scales(NamedTuple):
    """A geometry's own units, in the model's."""

    length: float = 1.0
    speed: float = 1.0
    mass: float = 1.0


class Motions(NamedTuple):
    """What a tracer asks of its velocities, in the model's units. None leaves a thing free.

    `beta` and `squared_ratio`, which is σ_θ²/σ_r², take radii, and `streaming` takes points. `sigma_R` takes R, and is
    only a guide inside `free_radius`.
    """

    beta: Function | None = None
    squared_ratio: Function | None = None
    streaming: Function | None = None
    observables: Sequence[Observable] = ()
    sigma_R: Function | None = None
    free_radius: float = 0.0

    @property
    def is_beta_alone(self) -> bool:
        """Whether nothing else is asked, so that a closed form with no rows may serve."""
        return not any(self._replace(beta=None))


class Target(Protocol):
    """What a DF should reproduce. Points and values are in the units of `scales`."""

    @property
    def scales(self) -> Scales: ...

    @property
    def motions(self) -> Motions: ...

    def density_at(self, points: Floats) -> Floats: ...

    def variance_at(self, points: Floats) -> Floats:
        """A rough σ², for scaling rows."""

    def gravity_at(self, points: Floats) -> Floats:
        """∇Φ."""

    def distance_outside(self, points: Floats) -> Floats:
        """How far each point lies outside the range where accuracy is promised, in about e-folds of radius."""


class Softening(NamedTuple):
    """A row's softness is `share` of its allowed residual. It grows at `rate` from `buffer` outside the valid range.

    Rows in the margins give way, so that neither the mesh's ends nor a faint outskirt strains the DF.
    """

    share: float = 0.0
    buffer: float = 0.0
    rate: float = 0.0
    most: float = 0.0

    def softness(self, outside: Floats, allowed: Floats, looseness: Floats | float) -> Floats:
        inside = self.share * np.maximum(allowed, _LEAST_ALLOWED) * looseness
        growth = np.exp(np.clip(self.rate * (outside - self.buffer), 0, _LARGEST_GROWTH))
        return np.clip(self.most * np.minimum(looseness, 1), inside, inside * growth)


@dataclass(frozen=True)
class Context:
    """`density` holds the requested ρ at the quadrature points. With no `softening`, rows are exact everywhere.

    `noise` is the relative scatter of the matrix's rows. They are made soft enough that the DF does not follow it.
    A test function with less than `least_share` of the mass is noisier, and may miss its density by more.
    """

    space: TestSpace
    target: Target
    density: Floats
    settings: Settings
    units: Units | None = None
    softening: Softening | None = None
    noise: float = 0.0
    least_share: float = 0.0

    @property
    def tolerance(self) -> float:
        return 0.0 if self.softening is None else self.settings.solver.tolerance

    @functools.cached_property
    def variance(self) -> Floats:
        return self.target.variance_at(self.space.points)

    @property
    def pressure(self) -> Floats:
        return self.density * self.variance

    @functools.cached_property
    def fields(self) -> Fields:
        return Fields(self.density, self.pressure, self.target.gravity_at(self.space.points))

    @functools.cached_property
    def masses(self) -> Floats:
        """Each test function's integral of the requested density."""
        return self.space.integrate(self.density)

    def radii_of(self, places: Floats) -> Floats:
        """In the model's units, and never quite 0."""
        return np.maximum(np.linalg.norm(places, axis=1), 1e-100) * self.target.scales.length

    def rows(
        self,
        name: str,
        places: Floats,
        operator: sparse.csr_array,
        target: Floats | float,
        *,
        allowed: Floats | float | None = None,
        looseness: Floats | float = 1.0,
        role: Role = Role.HELD,
    ) -> Rows:
        """Rows with the softness that suits their places. `looseness` multiplies it; `allowed` is the tolerance."""
        ones = np.ones(len(places))
        limits = ones * (self.tolerance if allowed is None else allowed)
        outside = 0 * ones if self.softening is None else self.target.distance_outside(places)
        softness = 0 * ones if self.softening is None else self.softening.softness(outside, limits, looseness)
        softness = np.hypot(softness, looseness * self.noise**2)
        limits = np.maximum(limits, _NOISE_ALLOWED * self.noise)
        return Rows(name, self.radii_of(places), operator, ones * target, limits, softness, outside == 0, role)
