"""The rungs of a convergence study, each built once and kept in the study's folder."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, StrictInt

from hpcfem.assembly.checkpoint import Checkpoint
from hpcfem.assembly.job import Job
from hpcfem.equilibrium.build import build_model
from hpcfem.equilibrium.result_file import write_result
from hpcfem.errors import HpcfemError, InputError, StoppedError, WriteError
from hpcfem.files.records import read_record, write_record
from hpcfem.parallel.resources import peak_memory
from hpcfem.request.problem import Problem
from hpcfem.request.sections import Count, Interval, Section, validated
from hpcfem.request.settings import Settings

Method = Literal["smooth", "nodal", "schwarzschild"]
# A smooth rung is held to its constraints this closely, so that only its mesh limits it.
_RUNG_TOLERANCE = 1e-8


class Converge(Section):
    shells: Annotated[list[Count], Field(min_length=1)] | None = None
    methods: Annotated[list[Method], Field(min_length=1)] | None = None
    degrees: Annotated[list[Annotated[StrictInt, Field(ge=1, le=5)]], Field(min_length=1)] | None = None
    reference: str | None = None
    radii: Interval | None = None


@dataclass(frozen=True, order=True)
class Rung:
    method: str
    degree: int
    shells: int

    @property
    def name(self) -> str:
        return f"{self.method}-{self.degree}-{self.shells}"

    def problem(self, problem: Problem) -> Problem:
        """The problem on this rung, without the settings that its method has no use for."""
        base = problem.settings
        sections = base.model_dump(exclude_unset=True)
        mesh, solver = sections.get("mesh", {}), sections.get("solver", {}) | {"method": self.method}
        if (self.method == "smooth") != (base.solver.method == "smooth"):
            sections, mesh = {}, {}
        if mesh.get("actions"):
            ratio = self.shells / (mesh.get("shells") or self.shells)
            mesh["actions"] = [max(1, round(count * ratio)) for count in mesh["actions"]]
        if self.method == "smooth":
            solver = ({"tolerance": _RUNG_TOLERANCE} if problem.is_radial else {}) | solver | {"nearest": True}
        mesh |= {"shells": self.shells, "degree": self.degree or None}
        solver |= {} if problem.is_radial else {"nearest": True}
        return dataclasses.replace(problem, settings=validated(Settings, sections | {"mesh": mesh, "solver": solver}))


@dataclass(frozen=True)
class Ladder:
    """`key` identifies the model file, apart from its [converge] section."""

    problem: Problem
    section: Converge
    folder: Path
    key: str

    @property
    def rungs(self) -> list[Rung]:
        settings = self.problem.settings
        rungs = [
            Rung(method, 0 if method == "schwarzschild" else degree, shells)
            for method in self.section.methods or [settings.solver.method]
            for degree in self.section.degrees or [settings.mesh.degree or (3 if method == "smooth" else 1)]
            for shells in sorted(
                self.section.shells or ((20, 40, 80, 160) if self.problem.is_radial else (8, 12, 16, 22))
            )
        ]
        return list(dict.fromkeys(rungs))

    def result(self, rung: Rung) -> Path:
        return self.folder / f"{rung.name}.h5"

    def record(self, rung: Rung) -> dict[str, Any] | None:
        """What an earlier run found: its summary, or its failure."""
        record = read_record(self.result(rung).with_suffix(".json"))
        if record is not None and record.get("key") != self.key:
            raise InputError(f"{self.folder} holds the rungs of another model. Remove it, or choose another with -o.")
        return record if record and ("failure" in record or self.result(rung).exists()) else None

    def climb(self, rung: Rung, job: Job, every: float) -> None:
        """Build a rung unless it is finished. One that cannot be built is recorded, and tried again next time."""
        world, path = job.world, self.result(rung)
        if "summary" in (world.on_solver(lambda: self.record(rung)) or {}):
            return
        checkpoint, record = Checkpoint(path.with_suffix(".checkpoint"), every), {"format_version": 1, "key": self.key}
        job = Job(world, job.progress, job.say, checkpoint, job.stop)
        peak_memory(reset=True)
        try:
            with job.within(rung.name):
                model = build_model(rung.problem(self.problem), job)
        except (StoppedError, WriteError):
            raise
        except HpcfemError as error:
            record["failure"] = str(error)
            job.say(f"warning: {rung.name} failed: {error}")
        else:
            record["summary"] = json.loads(json.dumps(model.summary))
            job.say(f"{rung.name}: {model.summary['seconds']['total']:.2f} s")
        with job.stop.deferred():
            if "summary" in record:
                world.on_solver(lambda: write_result(path, model))
                world.on_solver(checkpoint.finish)
            world.on_solver(lambda: write_record(path.with_suffix(".json"), record))
