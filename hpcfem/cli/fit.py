"""hpcfem fit."""

import json
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from hpcfem.cli.common import (
    AsJson,
    FitFile,
    Overrides,
    TimeLimit,
    prepare_output,
    print_result,
    progress_reporter,
    say,
    seconds_allowed,
)
from hpcfem.errors import TOLERANCE_MISSED, InputError
from hpcfem.parallel.stopping import StopRequest


def _task_numbers(text: str) -> tuple[int, int]:
    """The task's number from 0, and the count of tasks."""
    found = re.fullmatch(r"(?P<number>\d+)/(?P<tasks>\d+)", text)
    if not found or not 1 <= int(found["number"]) <= int(found["tasks"]):
        raise InputError(f"--task is '{text}'. Write it as 3/20, for the third of twenty.")
    return int(found["number"]) - 1, int(found["tasks"])


def _fit(
    fit_file: Path, overrides: Sequence[str], path: Path, task: str | None, stop: StopRequest, as_json: bool
) -> int:
    start = time.perf_counter()
    task_numbers = None if task is None else _task_numbers(task)

    from hpcfem.assembly.job import Job
    from hpcfem.config.fit_file import read_fit
    from hpcfem.config.model_file import input_files
    from hpcfem.equilibrium.result_file import write_result
    from hpcfem.inference.finish import finish
    from hpcfem.inference.scan import Scan, Task
    from hpcfem.parallel.world import launched_world

    world = launched_world()
    folder = path.with_name(f"{path.name}.scan")
    with world.shared_failure():
        request = read_fit(fit_file, overrides)
    written = world.on_solver(lambda: prepare_output(path, *input_files(fit_file, overrides)))
    with progress_reporter() as progress:
        job = Job(world, progress)
        scan = Scan(request, folder, job)
        if task_numbers is not None:
            scan.first_grid(Task(*task_numbers))
            if as_json and world.is_solver:
                print(json.dumps({"task": task}))
            say(f"task {task} is saved in {folder}. Run without --task to finish the fit.")
            return 0
        model = finish(request, scan, job, start)
    with stop.deferred(last=True):
        world.on_solver(lambda: write_result(path, model))
        world.on_solver(scan.remove)
    if world.is_solver:
        print_result(model.summary, path, as_json)
    say(f"{written}. Draw it with: hpcfem plot {path}")
    return 0 if model.tolerance_met else TOLERANCE_MISSED


def fit(
    fit_file: FitFile,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The result file. Default: FIT.h5.")] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
    task: Annotated[
        str | None, typer.Option(metavar="K/N", help="Only this share of the scan's first round, as a job array does.")
    ] = None,
    time_limit: TimeLimit = None,
) -> int:
    """Weigh a galaxy or cluster: fit kinematic maps, stars or profiles, and scan the parameters given as ranges.

    Under mpiexec or srun, ranks share the scan. Finished models are saved, so a stopped fit goes on when run again.
    """
    path = output or Path(f"{fit_file.stem}.h5")
    stop = StopRequest()
    with stop.listening(seconds_allowed(time_limit)):
        return _fit(fit_file, overrides or (), path, task, stop, as_json)
