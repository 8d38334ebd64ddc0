"""Any tracer in a figure that turns, from a library of orbits in the figure's axes."""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Iterator

from hpcfem.assembly.job import Job
from hpcfem.errors import NEAREST_HINT, ImpossibleModelError, InputError, located
from hpcfem.files.tree import Tree
from hpcfem.geometry.base import Attempt, Mesh, Obstacle, Refinement
from hpcfem.geometry.flattened.cells import Coordinates
from hpcfem.geometry.flattened.cylindrical import Cylindrical
from hpcfem.geometry.flattened.ellipsoidal import Ellipsoidal
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.geometry.orbit_library.geometry import IntegratedOrbits
from hpcfem.geometry.orbit_library.smooth.df import WindowedDF
from hpcfem.geometry.orbit_library.smooth.labelling import Labelling
from hpcfem.geometry.orbit_library.turning import Turning
from hpcfem.geometry.rotating.bar_mesh import BarEdges, BarMesh
from hpcfem.geometry.rotating.disc_mesh import BarredDiscEdges, BarredDiscMesh
from hpcfem.geometry.rotating.follower import TurningFollower
from hpcfem.geometry.rotating.labelling import TurningBody, TurningDisc
from hpcfem.geometry.rotating.limits import bar_length, fastest_speed
from hpcfem.geometry.rotating.meshes import SpheroidEdges, SpheroidMesh, TurningMesh
from hpcfem.geometry.rotating.partners import bar_and_disc, bar_in
from hpcfem.geometry.rotating.targets import BarredDiscTarget, BarTarget, SpheroidTarget
from hpcfem.potential.base import KernelTables
from hpcfem.request.controls import refuse_controls
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

_DEFAULT_TOLERANCE = 5e-2
# Orbits near a bar's resonances change slowly, and need long windows. Few of a round body's are near them.
_BARRED_PERIODS, _ROUND_PERIODS = 32.0, 16.0
# No orbits support a body whose own library misses it by this many times the tolerance, or its default if that is more.
_UNSUPPORTED = 2.0
# Other speeds are then tried: these shares of the fastest, on libraries of this share of the size.
_TRIED_SPEEDS, _TRIED_ORBITS = (0.1, 0.3, 0.5, 0.7, 0.9), 0.3
_CONTROLS = ("beta", "dispersion_ratio", "prograde", "streaming", "families", "integrals")


def _refuse_what_it_cannot_do(tracer: Tracer, settings: Settings) -> None:
    if settings.is_schwarzschild:
        raise InputError("a figure that turns has no Schwarzschild's method. Remove solver.method, or pattern_speed.")
    if settings.jeans is not None:
        raise InputError("[jeans] holds the equations of a figure at rest. Remove it, or pattern_speed.")
    if tracer.is_cold_disc:
        refuse_controls(tracer, ("beta",), "a cold disc", "Set toomre_q, sigma_R or dispersion_ratio instead.")
        if tracer.prograde not in (None, 0, 1):
            raise InputError("a cold disc beside a bar turns one way. Set prograde to 1, or to 0 for clockwise.")


class Rotating(IntegratedOrbits):
    turns = True
    holds_sigma_R = True
    may_respond = True

    def __init__(self, problem: Problem, tracer: Tracer, settings: Settings, job: Job) -> None:
        _refuse_what_it_cannot_do(tracer, settings)
        self._problem = problem
        self._tracer = tracer
        self._as_spheroid = SpheroidTarget.of(problem, tracer)
        self._bar = bar_in(problem, tracer)
        if self._bar is not None:
            with located(problem.place(self._bar)):
                refuse_controls(self._bar, _CONTROLS, "a bar that shares its disc's DF", "Give it to the disc.")
                if self._bar.observables:
                    raise InputError("a bar that shares its disc's DF has no observables. Give them to the disc.")
        if self._past_corotation and not settings.solver.nearest:
            raise ImpossibleModelError(f"{self._past_corotation} {NEAREST_HINT}")
        self._choose_kinds()
        super().__init__(problem, tracer, settings, job)
        if self._bar is not None:
            self.target = dataclasses.replace(BarredDiscTarget.of(problem, tracer), bar=self._bar)
            self.edges = self.edges_kind(self.target)

    def _choose_kinds(self) -> None:
        target = self._as_spheroid
        _, outer = target.valid_range
        self.mesh_kind: type[TurningMesh]
        if self._tracer.is_cold_disc:
            self.target_kind, self.edges_kind, self.mesh_kind = BarredDiscTarget, BarredDiscEdges, BarredDiscMesh
        elif not self._tracer.body.symmetry.about_z and outer < target.corotation:
            self.target_kind, self.edges_kind, self.mesh_kind = BarTarget, BarEdges, BarMesh
        else:
            self.target_kind, self.edges_kind, self.mesh_kind = SpheroidTarget, SpheroidEdges, SpheroidMesh

    @functools.cached_property
    def _bar_length(self) -> float:
        """That of the tracer, or of the bar whose DF it shares; 0 if there is none."""
        body = (self._bar or self._tracer).body
        return 0.0 if body.symmetry.about_z else bar_length(body)

    @functools.cached_property
    def _past_corotation(self) -> str:
        """The words for a bar that is too fast, or none."""
        target = self._as_spheroid
        corotation = target.corotation * target.scales.length
        if self._bar_length <= corotation:
            return ""
        fastest = fastest_speed(self._problem.potential, self._bar_length)
        return (
            f"the bar reaches to {self._bar_length:.3g}, past corotation, which {target.place_of_corotation}. "
            f"Orbits beyond lie across a bar, and cannot support it. Keep pattern_speed between {-fastest:.3g} and "
            f"{fastest:.3g}, or shorten the bar."
        )

    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        return problem.potential.tables.field is not None

    @classmethod
    def leaves_to_another(cls, problem: Problem, tracer: Tracer) -> bool:
        pair = bar_and_disc(problem)
        return pair is not None and pair[0].name == tracer.name

    @classmethod
    def keys_read(cls, problem: Problem, tracer: Tracer) -> Collection[str]:
        return {key for key in super().keys_read(problem, tracer) if not key.startswith("jeans.")}

    @classmethod
    def load_scaled(cls, record: Tree, tables: KernelTables) -> WindowedDF:
        labelling: Labelling
        coordinates: Coordinates
        if "disc" in record:
            labelling, coordinates = TurningDisc.from_record(record), Cylindrical()
        else:
            labelling = TurningBody.from_record(record)
            coordinates = Ellipsoidal(*record["axis_ratios"].tolist()) if record["by_jacobi"] else Polar()
        df = WindowedDF.from_record(record, tables, labelling, coordinates)
        at_rest = df.basis.follower
        follower = TurningFollower(
            at_rest.field,
            at_rest.chart,
            at_rest.periods,
            Turning(tables.scaled_pattern_speed, record["reach"]),
            corotation=record["corotation"],
            by_jacobi=bool(record["by_jacobi"]),
        )
        return dataclasses.replace(df, basis=dataclasses.replace(df.basis, follower=follower))

    @property
    def default_tolerance(self) -> float:
        return _DEFAULT_TOLERANCE

    @property
    def default_periods(self) -> float:
        is_round = self._tracer.body.symmetry.about_z and not self._tracer.is_cold_disc
        return _ROUND_PERIODS if is_round else _BARRED_PERIODS

    @property
    def refinement(self) -> Refinement:
        """A finer mesh takes four times as long, so it is tried only for a tolerance that the user asked for."""
        is_asked = "solver.tolerance" in self._problem.settings.given_keys()
        return Refinement(headroom=1.0, most_rounds=3 if is_asked else 1)

    def first_meshes(self) -> Iterator[TurningMesh]:
        shells = self.settings.mesh.shells or self.edges.shells_of_width(self.mesh_kind.usual_width)
        yield self.mesh_kind(self.edges, self.settings, shells, self.world)

    def _is_unsupported(self, attempt: Attempt) -> bool:
        return attempt.solved.figures["residuals"]["density"] > _UNSUPPORTED * max(self.tolerance, _DEFAULT_TOLERANCE)

    def _mesh_at(self, pattern_speed: float) -> Mesh:
        """With a small library."""
        first = next(self.first_meshes())
        tables = dataclasses.replace(self.target.tables, pattern_speed=pattern_speed)
        target = dataclasses.replace(self.target, tables=tables)
        return dataclasses.replace(first.with_orbits(_TRIED_ORBITS), edges=self.edges_kind(target))

    def _speeds_that_would_do(self, solve: Callable[[Mesh], Attempt]) -> str:
        if not self._bar_length:
            return "Weaken the bar, or make this tracer hotter."
        fastest = math.copysign(fastest_speed(self._problem.potential, self._bar_length), self._problem.pattern_speed)
        tried = [share * fastest for share in _TRIED_SPEEDS]
        good = [speed for speed in tried if not self._is_unsupported(solve(self._mesh_at(speed)))]
        among = f"Of {len(tried)} pattern speeds from {tried[0]:.3g} to {tried[-1]:.3g}"
        if good:
            return f"{among}, these would do: {', '.join(f'{speed:.3g}' for speed in good)}."
        with_disc = "" if self._tracer.is_cold_disc else ", or add its exponential_disc as a tracer"
        return f"{among}, none would do. Make the bar rounder{with_disc}."

    def completed(self, attempt: Attempt, solve: Callable[[Mesh], Attempt]) -> Attempt:
        """Some row near a resonance is always missed, so only the rms error can show that no DF exists."""
        attempt = dataclasses.replace(attempt, unmet="", obstacle=None)
        if not self._is_unsupported(attempt):
            return attempt
        inner, outer = next(self.first_meshes()).means.worst_radii(attempt.solved.df)
        unmet = (
            f"the density by {attempt.validation.errors['density']:.0%} rms, most at r = {inner:.3g} to "
            f"{outer:.3g}, where no orbits support it at this pattern speed"
        )
        mend = "" if self.settings.solver.nearest else self._speeds_that_would_do(solve)
        return dataclasses.replace(attempt, obstacle=Obstacle(unmet, mend))

    def cautions(self, is_met: bool) -> list[str]:
        cautions = [self._past_corotation] if self._past_corotation else []
        is_clockwise = self._tracer.prograde == 0
        if self._tracer.is_cold_disc and is_clockwise != (self._problem.pattern_speed < 0):
            cautions.append("the disc turns against the figure. If it should not, change prograde or the speed.")
        return cautions
