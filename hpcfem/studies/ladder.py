"""The rungs of a convergence study, each built once and kept in the study's folder."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypedDict, cast

from pydantic import Field

from hpcfem.assembly.checkpoint import Checkpoint
from hpcfem.assembly.job import Job
from hpcfem.equilibrium.build import build_model, warm_up
from hpcfem.equilibrium.result_file import write_result
from hpcfem.equilibrium.summary import Summary
from hpcfem.errors import HpcfemError, InputError, StoppedError, WriteError
from hpcfem.files.records import read_record, write_record
from hpcfem.parallel.resources import peak_memory
from hpcfem.request.problem import Problem
from hpcfem.request.sections import Count, Interval, Section, validated
from hpcfem.request.settings import Degree, Method, Settings, SolverSection

_FORMAT_VERSION = 1
# A smooth rung is held to its constraints this closely, so that only its mesh limits it.
_RUNG_TOLERANCE = 1e-8
# The default rungs. Each has about twice the test functions of the last, or more if they fill three dimensions.
_RADIAL_SHELLS = (20, 40, 80, 160)
_SOLID_SHELLS = (8, 12, 16, 22)


class Converge(Section):
    """The [converge] section of a model file."""

    shells: Annotated[list[Count], Field(min_length=1)] | None = None
    methods: Annotated[list[Method], Field(min_length=1)] | None = None
    degrees: Annotated[list[Degree], Field(min_length=1)] | None = None
    reference: str | None = None
    radii: Interval | None = None


class RungRecord(TypedDict, total=False):
    """What is kept beside a rung's result: its summary, or why it failed. `key` is the ladder's."""

    format_version: int
    key: str
    summary: Summary
    failure: str


@dataclass(frozen=True)
class Series:
    """The rungs that differ only in their shells. Schwarzschild's method has the degree 0."""

    method: Method
    degree: int

    def inherited(self, problem: Problem) -> Settings:
        """The file's settings that apply to this series.

        A radial mesh, objective or Jeans constraint that suits the paper's methods does not suit a smooth model, nor
        the other way round. So a series of the other kind takes only [solver].
        """
        settings = problem.settings
        is_other_kind = _defaults(self.method).is_smooth != settings.is_smooth
        return Settings(solver=settings.solver) if is_other_kind and problem.is_radial else settings


@dataclass(frozen=True)
class Rung:
    series: Series
    shells: int

    @property
    def name(self) -> str:
        return f"{self.series.method}-{self.series.degree}-{self.shells}"

    def problem(self, problem: Problem) -> Problem:
        """The problem on this rung's mesh."""
        inherited = self.series.inherited(problem)
        sections = inherited.model_dump(exclude_unset=True)

        mesh = sections.setdefault("mesh", {})
        mesh.update(shells=self.shells, degree=self.series.degree or None)
        if inherited.mesh.actions and inherited.mesh.shells:
            ratio = self.shells / inherited.mesh.shells
            mesh["actions"] = [max(1, round(count * ratio)) for count in inherited.mesh.actions]

        solver = sections.setdefault("solver", {})
        solver["method"] = self.series.method
        is_smooth = _defaults(self.series.method).is_smooth
        if is_smooth and problem.is_radial:
            solver.setdefault("tolerance", _RUNG_TOLERANCE)
        if is_smooth or not problem.is_radial:
            solver["nearest"] = True  # A coarse rung misses its constraints, and that miss is what is studied.
        return dataclasses.replace(problem, settings=validated(Settings, sections))


def _defaults(method: Method) -> Settings:
    return Settings(solver=SolverSection(method=method))


@dataclass(frozen=True)
class Ladder:
    """`key` identifies the model file, apart from its [converge] section."""

    problem: Problem
    section: Converge
    folder: Path
    key: str

    def _degrees(self, method: Method) -> list[int]:
        defaults = _defaults(method)
        if defaults.is_schwarzschild:
            return [defaults.element_degree]
        return self.section.degrees or [self.problem.settings.mesh.degree or defaults.degree]

    @property
    def series(self) -> list[Series]:
        methods = self.section.methods or [self.problem.settings.solver.method]
        return list(dict.fromkeys(Series(method, degree) for method in methods for degree in self._degrees(method)))

    @property
    def shells(self) -> list[int]:
        return sorted(set(self.section.shells or (_RADIAL_SHELLS if self.problem.is_radial else _SOLID_SHELLS)))

    @property
    def rungs(self) -> list[Rung]:
        return [Rung(series, shells) for series in self.series for shells in self.shells]

    def numbered(self, number: int) -> Rung:
        """Counted from 1."""
        rungs = self.rungs
        if not 1 <= number <= len(rungs):
            raise InputError(f"--rung is {number}, but this study has the rungs 1 to {len(rungs)}. See --list.")
        return rungs[number - 1]

    def result(self, rung: Rung) -> Path:
        return self.folder / f"{rung.name}.h5"

    def record(self, rung: Rung) -> RungRecord | None:
        """What an earlier run found, if it finished."""
        record = read_record(self.result(rung).with_suffix(".json"))
        if record is None:
            return None
        if record.get("key") != self.key:
            raise InputError(f"{self.folder} holds the rungs of another model. Remove it, or choose another with -o.")
        return cast(RungRecord, record) if "failure" in record or self.result(rung).exists() else None

    def climb(self, rungs: Sequence[Rung], job: Job, every: float) -> None:
        """Build those of the rungs that are missing or that failed, with a checkpoint `every` seconds. Collective."""
        job.report("set-up", 0.0)
        warm_up(job.world)  # Otherwise the first rung's time would include loading the kernels.
        for rung in rungs:
            self._build(rung, job, every)

    def _build(self, rung: Rung, study_job: Job, every: float) -> None:
        world = study_job.world
        earlier = world.on_solver(lambda: self.record(rung))
        if earlier is not None and "summary" in earlier:
            return
        path = self.result(rung)
        checkpoint = Checkpoint(path.with_suffix(".checkpoint"), every)
        job = Job(world, study_job.progress, study_job.say, checkpoint, study_job.stop)
        place = f"rung {self.rungs.index(rung) + 1} of {len(self.rungs)} ({rung.name})"
        record = RungRecord(format_version=_FORMAT_VERSION, key=self.key)
        peak_memory(reset=True)
        try:
            with job.within(place):
                model = build_model(rung.problem(self.problem), job)
        except (StoppedError, WriteError):
            raise
        except HpcfemError as error:
            record["failure"] = str(error)
            job.say(f"warning: {place} failed: {error}")
        else:
            record["summary"] = model.summary
            job.say(f"{place}: built in {model.run['seconds']['total']:.2f} s")
        with job.stop.deferred():
            if "summary" in record:
                world.on_solver(lambda: write_result(path, model))
                world.on_solver(checkpoint.finish)
            world.on_solver(lambda: write_record(path.with_suffix(".json"), dict(record)))
