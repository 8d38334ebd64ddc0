import json
from pathlib import Path
from typing import Annotated

import typer

from hpcfem.cli.common import (
    AsJson,
    CheckpointEvery,
    ModelFile,
    Overrides,
    TimeLimit,
    prepare_output,
    print_result,
    progress_reporter,
    say,
    seconds_from,
)
from hpcfem.errors import TOLERANCE_MISSED, InputError
from hpcfem.parallel.launcher import launcher_rank
from hpcfem.parallel.stopping import StopRequest


def _dry_run(model_file: Path, overrides: list[str], ranks: int | None, output: Path | None, as_json: bool) -> int:
    from hpcfem.config.model_file import read_problem
    from hpcfem.parallel.world import launched_world
    from hpcfem.studies.dry_run import describe_dry_run, dry_run

    world, problem = launched_world(), read_problem(model_file, overrides)
    arguments = [str(model_file), *(["-o", str(output)] if output else [])]
    arguments += [word for override in overrides for word in ("--set", override)]
    petsc = world.comm is not None or (ranks or 1) > 1
    report = world.on_solver(lambda: dry_run(problem, ranks or world.size, petsc, arguments))
    if launcher_rank() == 0:
        print(json.dumps(report) if as_json else describe_dry_run(report))
    return 0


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
    checkpoint_every: CheckpointEvery = "10m",
    time_limit: TimeLimit = None,
    keep_matrices: Annotated[
        bool, typer.Option("--keep-matrices", help="Keep the checkpoint, to solve again with another objective.")
    ] = False,
    export_matrices: Annotated[Path | None, typer.Option(help="A folder for the matrices in PETSc's format.")] = None,
) -> int:
    """Build the DF that a model file describes."""
    if dry_run:
        return _dry_run(model_file, overrides or [], ranks, output, as_json)
    if ranks is not None:
        raise InputError(f"--ranks is only for --dry-run. To run on ranks, start with: mpiexec -n {ranks} hpcfem run")
    stop, path = StopRequest(), output or Path(f"{model_file.stem}.h5")
    with stop.listening(seconds_from(time_limit, "--time-limit") if time_limit else None):
        from hpcfem.assembly.checkpoint import Checkpoint
        from hpcfem.assembly.job import Job
        from hpcfem.config.model_file import input_files, read_problem
        from hpcfem.equilibrium.build import build_model
        from hpcfem.equilibrium.result_file import write_result
        from hpcfem.parallel.world import launched_world

        world, every = launched_world(), seconds_from(checkpoint_every, "--checkpoint-every")
        with world.shared_failure():
            problem = read_problem(model_file, overrides or ())
        written = world.on_solver(lambda: prepare_output(path, *input_files(model_file, overrides or ())))
        for folder in filter(None, (checkpoint, export_matrices)):
            world.on_solver(lambda folder=folder: prepare_output(folder / "matrix"))  # type: ignore[misc]
        store = Checkpoint(checkpoint or path.with_name(f"{path.name}.checkpoint"), every, keep_matrices)
        with progress_reporter() as progress:
            job = Job(world, progress, say, store, stop, export_matrices)
            model = build_model(problem, job)
        with stop.deferred(last=True):
            world.on_solver(lambda: write_result(path, model))
            world.on_solver(store.finish)
    summary = model.summary
    if (keep_matrices or export_matrices) and not job.assemblies:
        say("warning: this DF follows from an Abel inversion, so there is no matrix to keep or export")
    if world.is_solver:
        print_result(summary, path, as_json)
    say(written)
    return 0 if summary["tolerance_met"] else TOLERANCE_MISSED
