"""What is to be modelled: tracers, the other sources of gravity, units and settings."""

import dataclasses
import functools
import math
from dataclasses import dataclass, field

import numpy as np

from hpcfem.density.source import Source, require_moderate
from hpcfem.density.symmetry import Symmetry, joint_symmetry
from hpcfem.errors import InputError, located, no_effect
from hpcfem.files.reading import TableReading
from hpcfem.potential.azimuthal_mean import AzimuthalMean, azimuthal_mean
from hpcfem.potential.base import Potential
from hpcfem.potential.total import Gravity
from hpcfem.request.figure import Figure
from hpcfem.request.file_inputs import readings
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import DEFAULT_TOOMRE_Q, Tracer
from hpcfem.units import Units, gravitational_constant

# Forces that must be solved for are held to this share of the tolerance. These are its defaults for such models.
_FORCE_SHARE = 0.25
_DISC_TOLERANCE = 1e-3
_SOLID_TOLERANCE = 2e-2
RESPONDING_TOLERANCE = 1e-3
# A pattern speed that is given may differ by this share from a source's own, as when it is rounded.
_SAME_SPEED = 1e-4


@dataclass(frozen=True, eq=False)
class Problem:
    """`sources` supply gravity and get no DF. `text` is the model file, or an account of the Python call.

    `settled_potential` replaces that of the profiles, once some of them have responded to it.
    """

    tracers: tuple[Tracer, ...]
    sources: tuple[Source, ...] = ()
    units: Units | None = None
    settings: Settings = field(default_factory=Settings)
    text: str = ""
    settled_potential: Potential | None = None
    figure: Figure = field(default_factory=Figure)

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
        bodies = [*(tracer.body for tracer in self.tracers), *(source.matter for source in self.sources)]
        has_cold_disc = any(body.is_cold_disc for body in bodies if body is not None)
        self._bring_into_units()
        self._settle_figure()
        self._settle_responses(has_cold_disc)
        for tracer in self.tracers:
            with located(self.place(tracer)):
                self._check_symmetry(tracer.body.as_given.symmetry)
                if math.isinf(tracer.body.total_mass):
                    raise InputError("its mass is infinite, so it has no DF. Give it a cutoff_radius.")
                require_moderate("its mass", tracer.body.total_mass)

    def _bring_into_units(self) -> None:
        tracers = [each.with_disc_defaults(each.body.in_units(self.units).simplified()) for each in self.tracers]
        size = tracers[0].body.size
        sources = [each.in_units(self.units).simplified().beside(size) for each in self.sources]
        object.__setattr__(self, "tracers", tuple(tracers))
        object.__setattr__(self, "sources", tuple(sources))

    def _settle_figure(self) -> None:
        """A source that turns by itself gives the pattern speed."""
        given = self.figure.pattern_speed
        if given:
            object.__setattr__(self, "sources", tuple(source.in_rotating_figure() for source in self.sources))
        own = next((source.pattern_speed for source in self.sources if source.pattern_speed), 0.0)
        if not own:
            return
        if "pattern_speed" not in self.figure.model_fields_set:
            object.__setattr__(self, "figure", self.figure.model_copy(update={"pattern_speed": own}))
        elif not math.isclose(given, own, rel_tol=_SAME_SPEED):
            raise InputError(
                f"pattern_speed is {given:.7g}, but the potential turns by itself at {own:.7g}, in the model's units. "
                "Remove pattern_speed, or make the potential with that speed or with none."
            )

    def _settle_responses(self, has_cold_disc: bool) -> None:
        """Round tracers respond beside an exponential disc, unless told otherwise."""
        may_respond = self.symmetry.about_z or bool(self.pattern_speed)
        by_default = has_cold_disc and may_respond
        tracers = []
        for tracer in self.tracers:
            is_round = tracer.body.as_given.symmetry.is_round
            with located(self.place(tracer)):
                if tracer.responds and not is_round:
                    raise InputError(
                        f"only a round tracer responds, but this one is {tracer.body.symmetry}. Remove responds."
                    )
                if tracer.responds and not may_respond:
                    raise InputError(
                        f"responds needs a potential that is symmetric about z, but it is {self.symmetry}."
                    )
            is_unset = tracer.responds is None
            tracers.append(dataclasses.replace(tracer, responds=by_default and is_round) if is_unset else tracer)
        object.__setattr__(self, "tracers", tuple(tracers))

    def _check_symmetry(self, own: Symmetry) -> None:
        if own.is_thin and not self.symmetry.about_z:
            raise InputError(
                f"a disc needs a potential that is symmetric about z, but this one is {self.symmetry}. "
                "Set b/a = 1 in it."
            )
        if self.pattern_speed:
            return  # A figure that turns keeps only the planes of symmetry that every body has.
        # In a spherical potential a DF of L_z can flatten a tracer.
        needed = Symmetry.OBLATE if self.symmetry.is_round else self.symmetry
        if not own.includes(needed):
            raise InputError(
                f"it is {own}, so it lacks the symmetry of the {self.symmetry} potential. "
                "Give it axis_ratios of that symmetry, or let it gravitate."
            )

    def place(self, tracer: Tracer) -> str:
        """The words that name a tracer in a message."""
        return "tracer" if len(self.tracers) == 1 else f"tracer '{tracer.name}'"

    @property
    def _attracting(self) -> tuple[Source, ...]:
        return *(tracer.body.as_given for tracer in self.tracers if tracer.gravitates), *self.sources

    @functools.cached_property
    def gravity(self) -> Gravity:
        size = math.exp(np.mean([math.log(tracer.body.size) for tracer in self.tracers]))
        constant = gravitational_constant(self.units)
        bodies = tuple(tracer.body.as_given for tracer in self.tracers)
        has_disc = any(body.symmetry.is_thin for body in bodies)
        default = _DISC_TOLERANCE if has_disc else _SOLID_TOLERANCE
        if any(tracer.responds for tracer in self.tracers) and not self.pattern_speed:
            default = min(default, RESPONDING_TOLERANCE)
        settings = self.settings.with_default_tolerance(default)
        tolerance = settings.solver.tolerance if settings.is_smooth else _SOLID_TOLERANCE
        return Gravity(self._attracting, constant, size, bodies, _FORCE_SHARE * tolerance, bool(self.pattern_speed))

    @property
    def symmetry(self) -> Symmetry:
        """That of the potential."""
        return joint_symmetry(source.symmetry for source in self._attracting)

    @property
    def pattern_speed(self) -> float:
        """A potential that is symmetric about z has no figure to turn."""
        return 0.0 if self.symmetry.about_z else self.figure.pattern_speed

    @property
    def is_spherical(self) -> bool:
        """Whether everything is round, and may be treated so."""
        is_round = self.symmetry.is_round and all(tracer.body.symmetry.is_round for tracer in self.tracers)
        return is_round and not self.settings.solver.integrate_orbits

    @property
    def is_radial(self) -> bool:
        """Whether every tracer has a mesh in radius alone."""
        return self.is_spherical or all(tracer.body.symmetry.is_thin for tracer in self.tracers)

    @functools.cached_property
    def potential(self) -> Potential:
        if self.settled_potential is not None:
            return self.settled_potential
        if self.is_spherical:
            return self.gravity.spherical_potential()
        has_disc = any(tracer.body.symmetry.is_thin for tracer in self.tracers)
        needs_field = any(tracer.responds or tracer.is_cold_disc for tracer in self.tracers)
        may_separate = not (needs_field or self.settings.solver.integrate_orbits or self.pattern_speed)
        return self.gravity.flattened_potential(self.pattern_speed, has_disc=has_disc, may_separate=may_separate)

    def without_figure(self, tracer: Tracer) -> "Problem":
        """That of one tracer in the mean of a rotating potential over azimuth. It serves only to find a shape."""
        shaping = dataclasses.replace(tracer, integrals=None, families=None, observables=())
        settings = Settings().with_default_tolerance(self.gravity.allowed_error / _FORCE_SHARE)
        mean = azimuthal_mean(self.potential)
        return Problem((shaping,), (AzimuthalMean(),), self.units, settings, settled_potential=mean)

    @functools.cached_property
    def _profiles(self) -> list[Source | TableReading]:
        """With the tables that other keys name."""
        tables = [table for each in self.tracers for table in readings(each, self.units)]
        tables += readings(self.settings, self.units)
        return [*(tracer.body for tracer in self.tracers), *self.sources, *tables]

    @property
    def notes(self) -> list[str]:
        """What a user should know about how the profiles were read."""
        notes = [note for profile in self._profiles for note in profile.notes]
        for tracer in self.tracers:
            if tracer.toomre_q is DEFAULT_TOOMRE_Q:
                notes.append(
                    f"{self.place(tracer)} has the default toomre_q = {DEFAULT_TOOMRE_Q:g}. Set that, or sigma_R."
                )
        return list(dict.fromkeys(notes))

    @property
    def cautions(self) -> list[str]:
        """Changes made to the profiles that were not asked for."""
        cautions = [caution for profile in self._profiles for caution in profile.cautions]
        if self.figure.pattern_speed and not self.pattern_speed:
            cautions.append(no_effect("pattern_speed", "a potential that is symmetric about z"))
        return list(dict.fromkeys(cautions))
