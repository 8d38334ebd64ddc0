import json
from pathlib import Path
from typing import Annotated, Any

import typer

from hpcfem.cli.common import (
    AsJson,
    CheckpointEvery,
    ModelFile,
    Overrides,
    TimeLimit,
    prepare_output,
    progress_reporter,
    say,
    seconds_from,
)
from hpcfem.errors import InputError, StoppedError
from hpcfem.parallel.stopping import StopRequest


def _report(ladder: Any, as_json: bool) -> int:
    from hpcfem.files.records import write_record
    from hpcfem.report.study import describe_study, plot_study
    from hpcfem.studies.convergence import merge

    report = merge(ladder)
    if not any("failure" not in row for row in report["rungs"]):
        raise InputError(f"{ladder.folder} has no finished rung. Run without --merge, and mend any failure it reports.")
    write_record(ladder.folder / "convergence.json", report)
    plot_study(report, ladder.folder / "convergence.png")
    print(json.dumps(report) if as_json else describe_study(report), flush=True)
    say(f"wrote convergence.json and convergence.png in {ladder.folder}")
    if report["missing"]:
        say(f"warning: {', '.join(report['missing'])} not built yet. Run again without --merge to finish the study.")
    return StoppedError.exit_status if report["missing"] else 0


def converge(
    model_file: ModelFile,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A folder. Default: MODEL-study.")] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
    list_rungs: Annotated[bool, typer.Option("--list", help="Print the rungs, one a line.")] = False,
    rung: Annotated[int | None, typer.Option(help="Build only this rung, counted from 1, as a job array does.")] = None,
    merge: Annotated[bool, typer.Option("--merge", help="Report on the finished rungs, and build none.")] = False,
    checkpoint_every: CheckpointEvery = "10m",
    time_limit: TimeLimit = None,
) -> int:
    """Build a model on a ladder of meshes, and report its errors, order, time and memory."""
    stop, folder = StopRequest(), output or Path(f"{model_file.stem}-study")
    with stop.listening(seconds_from(time_limit, "--time-limit") if time_limit else None):
        from hpcfem.assembly.job import Job
        from hpcfem.config.model_file import read_ladder
        from hpcfem.equilibrium.build import warm_up
        from hpcfem.parallel.world import launched_world
        from hpcfem.studies.convergence import reference_values

        world, every = launched_world(), seconds_from(checkpoint_every, "--checkpoint-every")
        with world.shared_failure():
            ladder = read_ladder(model_file, overrides or (), folder)
            reference_values(ladder)
        rungs = ladder.rungs
        if rung is not None and not 1 <= rung <= len(rungs):
            raise InputError(f"--rung is {rung}, but this study has the rungs 1 to {len(rungs)}. See --list.")
        if list_rungs:
            names = [each.name for each in rungs]
            lines = "\n".join(f"{number} {name}" for number, name in enumerate(names, 1))
            world.on_solver(lambda: print(json.dumps({"rungs": names}) if as_json else lines))
            return 0
        world.on_solver(lambda: prepare_output(folder / "convergence.json"))
        if not merge:
            warm_up(world)
            with progress_reporter() as progress:
                for each in rungs if rung is None else [rungs[rung - 1]]:
                    ladder.climb(each, Job(world, progress, say, stop=stop), every)
        if rung is None or merge:
            return world.on_solver(lambda: _report(ladder, as_json))
        if as_json:
            world.on_solver(lambda: print(json.dumps(ladder.record(rungs[rung - 1]))))
        return 0
