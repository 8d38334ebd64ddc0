"""hpcfem run."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from hpcfem.cli.common import (
    AsJson,
    CheckpointEvery,
    ModelFile,
    Overrides,
    TimeLimit,
    answer,
    prepare_output,
    print_result,
    progress_reporter,
    say,
    seconds_allowed,
    seconds_between_checkpoints,
    warn,
)
from hpcfem.errors import TOLERANCE_MISSED, InputError
from hpcfem.parallel.stopping import StopRequest


@dataclass(frozen=True)
class _Options:
    """Those that a dry run hands on to its sbatch line. Each is None or False unless it was given."""

    model_file: Path
    overrides: Sequence[str]
    output: Path | None
    time_limit: str | None
    checkpoint: Path | None
    checkpoint_every: str | None
    keep_matrices: bool
    export_matrices: Path | None
    export_indices: int | None

    def for_matrices(self) -> dict[str, list[str]]:
        """The given options that only a matrix has use for, each with the words that follow it."""
        values = {
            "--checkpoint": self.checkpoint,
            "--checkpoint-every": self.checkpoint_every,
            "--export-matrices": self.export_matrices,
            "--export-indices": self.export_indices,
        }
        given = {option: [str(value)] for option, value in values.items() if value is not None}
        return given | {"--keep-matrices": []} if self.keep_matrices else given

    def words(self) -> list[str]:
        words = [str(self.model_file)]
        if self.output is not None:
            words += ["-o", str(self.output)]
        if self.time_limit is not None:
            words += ["--time-limit", self.time_limit]
        for option, following in self.for_matrices().items():
            words += [option, *following]
        for override in self.overrides:
            words += ["--set", override]
        return words


def _check_export(options: _Options) -> None:
    if options.export_indices not in (None, 32, 64):
        raise InputError(f"--export-indices is {options.export_indices}. PETSc's indices have 32 or 64 bits.")
    if options.export_indices is not None and options.export_matrices is None:
        warn(["--export-indices has no effect without --export-matrices."])


def _warn_of_a_study(options: _Options) -> None:
    from hpcfem.config.model_file import describes_a_study

    if describes_a_study(options.model_file, options.overrides):
        warn(["[converge] has no effect on hpcfem run. For the study, use hpcfem converge."])


def _warn_of_no_matrix(options: _Options) -> None:
    reason = "this DF follows from an Abel inversion, so there is no matrix"
    warn(f"{option} has no effect: {reason}." for option in options.for_matrices())


def _plan(options: _Options, ranks: int | None, as_json: bool) -> None:
    from hpcfem.config.model_file import read_problem
    from hpcfem.parallel.world import launched_world
    from hpcfem.report.dry_run import describe_dry_run
    from hpcfem.studies.dry_run import dry_run

    world = launched_world()
    problem = read_problem(options.model_file, options.overrides)
    planned_ranks = ranks or world.size
    uses_petsc = world.comm is not None or planned_ranks > 1
    report = world.on_solver(lambda: dry_run(problem, planned_ranks, uses_petsc, options.words()))
    answer(json.dumps(report) if as_json else describe_dry_run(report))
    warn(report["cautions"])
    _warn_of_a_study(options)
    if not report["tracers"]:
        _warn_of_no_matrix(options)


def _build(options: _Options, every: float, stop: StopRequest, as_json: bool) -> int:
    from hpcfem.assembly.checkpoint import Checkpoint
    from hpcfem.assembly.job import Job
    from hpcfem.config.model_file import input_files, read_problem
    from hpcfem.equilibrium.build import build_model
    from hpcfem.equilibrium.result_file import write_result
    from hpcfem.parallel.world import launched_world

    world = launched_world()
    path = options.output or Path(f"{options.model_file.stem}.h5")

    def prepare_outputs() -> str:
        for folder in filter(None, (options.checkpoint, options.export_matrices)):
            prepare_output(folder / "matrix")
        return prepare_output(path, *input_files(options.model_file, options.overrides))

    with world.shared_failure():
        problem = read_problem(options.model_file, options.overrides)
        _warn_of_a_study(options)
    written = world.on_solver(prepare_outputs)
    folder = options.checkpoint or path.with_name(f"{path.name}.checkpoint")
    checkpoint = Checkpoint(folder, every, options.keep_matrices)
    with progress_reporter() as progress:
        job = Job(world, progress, say, checkpoint, stop, options.export_matrices, export_bits=options.export_indices)
        model = build_model(problem, job)
    with stop.deferred(last=True):
        world.on_solver(lambda: write_result(path, model))
        world.on_solver(checkpoint.finish)
    if world.is_solver:
        print_result(model.summary, path, as_json)
    if not job.assemblies:
        _warn_of_no_matrix(options)
    say(written)
    return 0 if model.tolerance_met else TOLERANCE_MISSED


def run(
    model_file: ModelFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The result file. Default: MODEL.h5 in this folder.")
    ] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print sizes, memory and an sbatch line.")] = False,
    ranks: Annotated[int | None, typer.Option(min=1, max=10**6, help="The ranks that a dry run plans for.")] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(help="The checkpoint's folder. Default: OUTPUT.checkpoint.")
    ] = None,
    checkpoint_every: CheckpointEvery = None,
    time_limit: TimeLimit = None,
    keep_matrices: Annotated[
        bool, typer.Option("--keep-matrices", help="Keep the checkpoint, to solve again with another objective.")
    ] = False,
    export_matrices: Annotated[Path | None, typer.Option(help="A folder for the matrices in PETSc's format.")] = None,
    export_indices: Annotated[
        int | None, typer.Option(metavar="32|64", help="The bits in an index of the PETSc that will read them.")
    ] = None,
) -> int:
    """Build the DF that a model file describes."""
    options = _Options(
        model_file,
        overrides or (),
        output,
        time_limit,
        checkpoint,
        checkpoint_every,
        keep_matrices,
        export_matrices,
        export_indices,
    )
    _check_export(options)
    allowed = seconds_allowed(time_limit)
    every = seconds_between_checkpoints(checkpoint_every)
    if dry_run:
        _plan(options, ranks, as_json)
        return 0
    if ranks is not None:
        raise InputError(f"--ranks is only for --dry-run. To run on ranks, start with: mpiexec -n {ranks} hpcfem run")
    stop = StopRequest()
    with stop.listening(allowed):
        return _build(options, every, stop, as_json)
