"""hpcfem converge."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hpcfem.cli.common import (
    AsJson,
    CheckpointEvery,
    ModelFile,
    Overrides,
    TimeLimit,
    answer,
    prepare_output,
    progress_reporter,
    say,
    seconds_allowed,
    seconds_between_checkpoints,
    warn,
)
from hpcfem.errors import InputError, StoppedError, no_effect
from hpcfem.parallel.stopping import StopRequest

if TYPE_CHECKING:
    from hpcfem.studies.ladder import Ladder


def _warn_of_overruled(list_rungs: bool, merge: bool, rung: int | None, checkpoint_every: str | None) -> None:
    """--list overrules --merge, which overrules --rung. The first two build nothing, so they save nothing."""
    choices = {"--list": list_rungs, "--merge": merge, "--rung": rung is not None}
    given = [option for option, is_given in choices.items() if is_given]
    warn(no_effect(option, given[0]) for option in given[1:])
    if checkpoint_every is not None and (list_rungs or merge):
        warn([no_effect("--checkpoint-every", given[0])])


def _list(ladder: "Ladder", as_json: bool) -> None:
    names = [rung.name for rung in ladder.rungs]
    lines = [f"{number} {name}" for number, name in enumerate(names, 1)]
    answer(json.dumps({"rungs": names}) if as_json else "\n".join(lines))


def _report(ladder: "Ladder", as_json: bool) -> int:
    from hpcfem.files.records import write_record
    from hpcfem.report.study import describe_study, plot_study
    from hpcfem.studies.convergence import merge

    report = merge(ladder)
    if all("failure" in row for row in report["rungs"]):
        raise InputError(f"{ladder.folder} has no finished rung. Run without --merge, and mend any failure it reports.")
    write_record(ladder.folder / "convergence.json", dict(report))
    plot_study(report, ladder.folder / "convergence.png")
    answer(json.dumps(report) if as_json else describe_study(report))
    warn(report["cautions"])
    say(f"wrote convergence.json and convergence.png in {ladder.folder}")
    if report["missing"]:
        warn([f"{', '.join(report['missing'])} not built yet. Run again without --merge to finish the study."])
        return StoppedError.exit_status
    return 0


def converge(
    model_file: ModelFile,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A folder. Default: MODEL-study.")] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
    list_rungs: Annotated[bool, typer.Option("--list", help="Print the rungs, one a line, and build none.")] = False,
    rung: Annotated[int | None, typer.Option(help="Build only this rung, counted from 1, as a job array does.")] = None,
    merge: Annotated[bool, typer.Option("--merge", help="Report on the finished rungs, and build none.")] = False,
    checkpoint_every: CheckpointEvery = None,
    time_limit: TimeLimit = None,
) -> int:
    """Build a model on a ladder of meshes, and report its errors, order, time and memory."""
    every = seconds_between_checkpoints(checkpoint_every)
    _warn_of_overruled(list_rungs, merge, rung, checkpoint_every)
    stop = StopRequest()
    with stop.listening(seconds_allowed(time_limit)):
        from hpcfem.assembly.job import Job
        from hpcfem.config.model_file import read_ladder
        from hpcfem.parallel.world import launched_world
        from hpcfem.studies.yardstick import yardstick

        world = launched_world()
        with world.shared_failure():
            ladder = read_ladder(model_file, overrides or (), output or Path(f"{model_file.stem}-study"))
            yardstick(ladder)  # A faulty reference is refused now, and not after the work.
        chosen = ladder.rungs if rung is None else [ladder.numbered(rung)]
        if list_rungs:
            _list(ladder, as_json)
            return 0
        world.on_solver(lambda: prepare_output(ladder.folder / "convergence.json"))
        if not merge:
            with progress_reporter() as progress:
                ladder.climb(chosen, Job(world, progress, say, stop=stop), every)
        if merge or rung is None:
            return world.on_solver(lambda: _report(ladder, as_json))
        if as_json:
            answer(json.dumps(world.on_solver(lambda: ladder.record(chosen[0]))))
        return 0
