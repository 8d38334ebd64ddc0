import json
from pathlib import Path
from typing import Annotated

import typer

from hpcfem.cli.common import AsJson, ModelFile, Overrides, prepare_output, progress_reporter, say
from hpcfem.errors import TOLERANCE_MISSED


def run(
    model_file: ModelFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The result file. Default: MODEL.h5 in this folder.")
    ] = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
) -> int:
    """Build the DF that a model file describes."""
    from hpcfem.assembly.job import Job
    from hpcfem.io.model_file import input_files, read_problem
    from hpcfem.io.summary import describe
    from hpcfem.model.build import build_model
    from hpcfem.parallel.world import launched_world

    world, path = launched_world(), output or Path(f"{model_file.stem}.h5")
    with world.shared_failure():
        problem = read_problem(model_file, overrides or ())
    written = world.on_solver(lambda: prepare_output(path, *input_files(model_file, overrides or ())))
    with progress_reporter() as progress:
        model = build_model(problem, Job(world, progress))
    world.on_solver(lambda: model.save(path))
    summary = model.summary
    if world.is_solver:
        print(
            json.dumps(summary | {"output": str(path)}) if as_json else describe(summary, with_cautions=False),
            flush=True,
        )
    for caution in summary["cautions"]:
        say(f"warning: {caution}")
    say(written)
    return 0 if summary["tolerance_met"] else TOLERANCE_MISSED
