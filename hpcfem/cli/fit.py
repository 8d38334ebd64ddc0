import contextlib
import dataclasses
import json
import re
import time
from pathlib import Path
from typing import Annotated

import typer

from hpcfem.cli.common import (
    AsJson,
    Overrides,
    TimeLimit,
    prepare_output,
    print_result,
    progress_reporter,
    say,
    seconds_from,
)
from hpcfem.errors import InputError
from hpcfem.parallel.stopping import StopRequest


def _task(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)/(\d+)", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(f"--task is '{text}'. Write it as 3/20, for the third of twenty.")
    return int(found[1]) - 1, int(found[2])


def _remove_scan(folder: Path) -> None:
    with contextlib.suppress(OSError):
        for path in folder.glob("model-*.json"):
            path.unlink()
        folder.rmdir()


def fit(
    fit_file: Annotated[Path, typer.Argument(metavar="FIT.toml", help="A model file with data and ranges.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The result file. Default: FIT.h5.")] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
    task: Annotated[
        str | None, typer.Option(metavar="K/N", help="Only this share of the first grid, as a job array does.")
    ] = None,
    time_limit: TimeLimit = None,
) -> int:
    """Fit a sphere to observations, and scan its potential."""
    stop, path, start = StopRequest(), output or Path(f"{fit_file.stem}.h5"), time.perf_counter()
    with stop.listening(seconds_from(time_limit, "--time-limit") if time_limit else None):
        from hpcfem.assembly.job import Job
        from hpcfem.config.fit_file import read_study
        from hpcfem.config.model_file import input_files
        from hpcfem.equilibrium.result_file import write_result
        from hpcfem.inference.report import best_model
        from hpcfem.inference.scan import Scan
        from hpcfem.numerics.threads import blas_threads
        from hpcfem.parallel.world import launched_world

        world, folder = launched_world(), path.with_name(f"{path.name}.scan")
        with world.shared_failure():
            study = read_study(fit_file, overrides or ())
        written = world.on_solver(lambda: prepare_output(path, *input_files(fit_file, overrides or ())))
        with progress_reporter() as progress:
            scan = Scan(study, folder, Job(world, progress))
            if task is not None:
                scan.coarse(_task(task))
                world.on_solver(lambda: print(json.dumps({"task": task})) if as_json else None)
                say(f"task {task} is saved in {folder}. Run without --task to finish the fit.")
                return 0
            posterior = scan.run()
        seconds = {"scan": time.perf_counter() - start}
        with blas_threads(1):
            model = world.on_solver(lambda: best_model(study, posterior, {"ranks": world.size}))
        model = dataclasses.replace(
            model, run=model.run | {"seconds": seconds | {"total": time.perf_counter() - start}}
        )
        with stop.deferred(last=True):
            world.on_solver(lambda: write_result(path, model))
            world.on_solver(lambda: _remove_scan(folder))
    if world.is_solver:
        print_result(model.summary, path, as_json)
    say(f"{written}. Draw it with: hpcfem plot {path}")
    return 0
