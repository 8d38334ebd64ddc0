"""A fit: its data, its free parameters, and the model at any values of them."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.errors import InputError
from hpcfem.geometry.sphere.target import SphereTarget, radial_table
from hpcfem.inference.basis import Basis
from hpcfem.inference.data import Profile, Stars
from hpcfem.inference.evidence import Fitted, fit
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.sky import apertures, sight_lines
from hpcfem.request.problem import Problem

AMPLITUDES = ("mass", "density_scale", "mass_to_light")


@dataclass(frozen=True)
class Parameter:
    """The prior is flat in the logarithm of a range above zero, and otherwise in the value."""

    name: str
    low: float
    high: float

    def at(self, share: Any) -> Any:
        return self.low * (self.high / self.low) ** share if self.low > 0 else self.low + (self.high - self.low) * share


def counts_model(profile: Any, counts: Profile) -> Floats:
    """The projected density with the best amplitude and, unless the counts are of members, the best background."""
    from scipy.optimize import nnls

    radii, weights = apertures(counts.inner, counts.outer, counts.psf)
    z, lengths = sight_lines(radii, 1e3 * max(profile.scale_radius, counts.outer.max()), 16)
    shape = ((profile.density(np.hypot(radii[..., None], z)) * lengths).sum(axis=-1) * weights).sum(axis=-1)
    columns = np.transpose([shape / max(shape.max(), 1e-300), np.full(len(shape), counts.quantity == "counts")])
    errors = counts.errors.mean(axis=0)
    return columns @ nnls(columns / errors[:, None], counts.values / errors)[0]


@dataclass(eq=False)
class Study:
    """`problem_at` takes a value for each parameter by name.

    `shaped` are fitted to the counts, and `scanned` scanned.
    """

    problem_at: Callable[[dict[str, float]], Problem]
    shaped: list[Parameter]
    scanned: list[Parameter]
    data: list[Stars | Profile]
    radii: list[float]
    grid: int | None
    key: str

    @property
    def counts(self) -> list[Profile]:
        return [each for each in self.data if isinstance(each, Profile) and each.quantity in ("counts", "members")]

    @property
    def kinematics(self) -> list[Stars | Profile]:
        return [each for each in self.data if not any(each is other for other in self.counts)]

    @functools.cached_property
    def shape(self) -> dict[str, float]:
        """The tracer's parameters, by least squares on the counts from several starts."""
        from scipy.optimize import least_squares

        def values(shares: Floats) -> dict[str, float]:
            return {each.name: float(each.at(share)) for each, share in zip(self.shaped, shares, strict=True)}

        def misfits(shares: Floats) -> Floats:
            profile = (
                self.problem_at({each.name: each.at(0.5) for each in self.scanned} | values(shares)).tracers[0].profile
            )
            return np.concatenate([each.misfits(counts_model(profile, each))[0] for each in self.counts])

        if not self.shaped:
            return {}
        fits = [
            least_squares(misfits, np.full(len(self.shaped), start), bounds=(0, 1), ftol=1e-5, diff_step=1e-4)
            for start in (0.3, 0.5, 0.7)
        ]
        return values(min(fits, key=lambda each: each.cost).x)

    def problem(self, shares: tuple[float, ...]) -> Problem:
        return self.problem_at(
            self.shape | {each.name: each.at(share) for each, share in zip(self.scanned, shares, strict=True)}
        )

    @functools.cached_property
    def overall_mass(self) -> int | None:
        """The place of the parameter that multiplies the whole potential, if there is one."""
        problem = self.problem((0.5,) * len(self.scanned))
        owner = "tracer" if problem.tracers[0].gravitates else "potential"
        places = [
            k for k, each in enumerate(self.scanned) if each.name.startswith(owner) and each.name.endswith(AMPLITUDES)
        ]
        return places[0] if places and len(problem.gravity.sources) == 1 and self.scanned[places[0]].low > 0 else None

    @functools.lru_cache(maxsize=2)  # noqa: B019
    def basis(self, shares: tuple[float, ...]) -> Basis:
        problem = self.problem(shares)
        if not problem.is_spherical:
            raise InputError(
                "hpcfem fit takes only spheres. Remove the flattening, or use hpcfem.Observable in Python."
            )
        return Basis(SphereTarget(problem.tracers[0].body.stratified, radial_table(problem.potential)))

    def rescaled(self, shares: tuple[float, ...]) -> tuple[tuple[float, ...], float]:
        """The potential of the same shape at the middle of the range of mass, and the ratio of speeds to it."""
        if (k := self.overall_mass) is None:
            return shares, 1.0
        return (*shares[:k], 0.5, *shares[k + 1 :]), math.sqrt(self.scanned[k].at(shares[k]) / self.scanned[k].at(0.5))

    def fitted(self, shares: tuple[float, ...]) -> tuple[Fitted, list[float]]:
        """The fit at one point of the scan, and the enclosed masses."""
        middle, speed = self.rescaled(shares)
        basis, r = self.basis(middle), np.array(self.radii)
        masses = speed**2 * r * basis.target.potential.v_circ_squared(np.log(r)) / self._gravity
        return fit(basis, self.kinematics, speed), masses.tolist()

    @functools.cached_property
    def _gravity(self) -> float:
        return self.problem((0.5,) * len(self.scanned)).gravity.constant
