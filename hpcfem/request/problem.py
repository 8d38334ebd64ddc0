"""What is to be modelled: tracers, the other sources of gravity, units and settings."""

import dataclasses
import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcfem.density.body import Body
from hpcfem.density.functions import DensityFunction
from hpcfem.density.source import Source
from hpcfem.density.spatial_functions import SpatialDensity, SpatialPotential, takes_three
from hpcfem.errors import InputError, located
from hpcfem.geometry.sphere.target import VALID_MASS, SphereTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.radial import RadialPotential, tabulate_potential
from hpcfem.request.controls import check_controls, squared_ratio
from hpcfem.request.radial_functions import anisotropy
from hpcfem.request.settings import Settings
from hpcfem.units import Units


@dataclass(frozen=True)
class Tracer:
    """A density that gets a DF: a profile, or a function of radius. docs/model-files.md explains the fields."""

    profile: Any
    beta: Any = None
    gravitates: bool = True
    name: str = "tracer"
    dispersion_ratio: Any = field(default=None, kw_only=True)
    prograde: float | None = field(default=None, kw_only=True)
    streaming: Any = field(default=None, kw_only=True)
    families: dict[str, float] | None = field(default=None, kw_only=True)
    integrals: int | None = field(default=None, kw_only=True)
    observables: Any = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.profile, type):
            raise InputError(f"the tracer is the class {self.profile.__name__}. Call it: {self.profile.__name__}().")
        if callable(self.profile):
            object.__setattr__(
                self, "profile", (SpatialDensity if takes_three(self.profile) else DensityFunction)(self.profile)
            )
        if not isinstance(self.profile, Body):
            raise InputError(
                f"a tracer needs an extended density, such as hernquist, but it is {self.profile!r}. "
                "A point mass or a logarithmic halo belongs under potential."
            )
        check_controls(self)
        if not isinstance(self.gravitates, bool | np.bool_):
            raise InputError(f"gravitates must be true or false, but it is {self.gravitates!r}.")
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise InputError(f'name must be text such as "stars", but it is {self.name!r}.')


@dataclass(frozen=True, eq=False)
class Problem:
    """`sources` supply gravity and get no DF. `text` is the model file, or an account of the Python call."""

    tracers: tuple[Tracer, ...]
    sources: tuple[Any, ...] = ()
    units: Units | None = None
    settings: Settings = field(default_factory=Settings)
    text: str = ""

    def __post_init__(self) -> None:
        names = [tracer.name for tracer in self.tracers]
        if not names:
            raise InputError("there is no tracer. Add a [tracer] section with a profile.")
        if len(set(names)) < len(names):
            raise InputError(f"two tracers are named '{max(names, key=names.count)}'. Give each its own name.")
        if not self.sources and not any(tracer.gravitates for tracer in self.tracers):
            raise InputError("nothing supplies gravity. Add a potential, or set gravitates = true.")
        if self.units is not None:
            self.units.check()
        tracers = [
            dataclasses.replace(each, profile=each.profile.in_units(self.units).simplified()) for each in self.tracers
        ]
        sources = [each.in_units(self.units) if isinstance(each, Source) else each for each in self.sources]
        sources = [each.simplified() if isinstance(each, Body) else each for each in sources]
        sources = [
            dataclasses.replace(each, size=tracers[0].profile.size) if isinstance(each, SpatialPotential) else each
            for each in sources
        ]
        object.__setattr__(self, "tracers", tuple(tracers))
        object.__setattr__(self, "sources", tuple(sources))
        for tracer in self.tracers:
            with located(self.place(tracer)):
                self._check_symmetry(tracer.profile.symmetry)
                if math.isinf(tracer.profile.total_mass):
                    raise InputError("its mass is infinite, so it has no DF. Give it a cutoff_radius.")

    def _check_symmetry(self, own: str) -> None:
        if own == "disc" and self.symmetry not in ("spherical", "oblate"):
            raise InputError(
                f"a disc needs a potential that is symmetric about z, but this one is {self.symmetry}. "
                f"Set b/a = 1 in it."
            )
        if (own in ("prolate", "triaxial") and self.symmetry not in (own, "triaxial")) or (own, self.symmetry) == (
            "oblate",
            "prolate",
        ):
            raise InputError(
                f"it is {own}, so it lacks the symmetry of the {self.symmetry} potential. "
                "Give it axis_ratios of that symmetry, or let it gravitate."
            )

    def place(self, tracer: Tracer) -> str:
        return "tracer" if len(self.tracers) == 1 else f"tracer '{tracer.name}'"

    @property
    def gravity(self) -> float:
        return 1.0 if self.units is None else self.units.gravity

    @property
    def attracting(self) -> list[Any]:
        """Everything that supplies gravity."""
        return [*(tracer.profile for tracer in self.tracers if tracer.gravitates), *self.sources]

    @property
    def symmetry(self) -> str:
        """That of the potential."""
        kinds = {getattr(source, "symmetry", "spherical") for source in self.attracting} - {"spherical"}
        kinds = {"oblate" if kind == "disc" else kind for kind in kinds}
        return "triaxial" if len(kinds) > 1 else next(iter(kinds), "spherical")

    @property
    def is_spherical(self) -> bool:
        shapes = {self.symmetry, *(tracer.profile.symmetry for tracer in self.tracers)}
        return shapes == {"spherical"} and not self.settings.solver.integrate_orbits

    @property
    def is_radial(self) -> bool:
        """Whether every tracer has a mesh in radius alone."""
        return self.is_spherical or all(tracer.profile.symmetry == "disc" for tracer in self.tracers)

    def remarks(self, kind: str) -> list[str]:
        """The notes or the cautions of every profile."""
        profiles = [*(tracer.profile for tracer in self.tracers), *self.sources]
        return list(dict.fromkeys(remark for profile in profiles for remark in getattr(profile, kind, ())))

    @functools.cached_property
    def potential(self) -> RadialPotential:
        """The joint potential of a spherical problem, or that in the plane of an axisymmetric one."""
        radius = math.exp(np.mean([math.log(tracer.profile.size) for tracer in self.tracers]))
        masses = [source for source in self.attracting if not hasattr(source, "circular_speed_squared")]
        curves = [each.circular_speed_squared(radius) for each in self.sources if each not in masses]

        def circular_speed_squared(r: Floats) -> Any:
            return self.gravity * sum(source.plane_speed_squared(r) for source in masses) + sum(
                curve(r) for curve in curves
            )

        with located("potential"):
            return tabulate_potential(circular_speed_squared, radius)

    def target(self, tracer: Tracer) -> SphereTarget:
        inner, outer = tracer.profile.radius_enclosing(VALID_MASS)
        beta: Any = tracer.beta if tracer.beta is not None else "free" if tracer.observables else 0.0
        if tracer.dispersion_ratio is not None:
            squared = squared_ratio(tracer, self.units)
            beta = lambda r: 1 - squared(r)  # noqa: E731
        return SphereTarget(
            tracer.profile, self.potential, anisotropy(beta, (inner, outer), self.units), tuple(tracer.observables)
        )
