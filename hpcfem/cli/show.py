"""hpcfem show."""

import json
from typing import Annotated

import typer

from hpcfem.cli.common import AsJson, ResultFile, answer


def show(
    result: ResultFile,
    as_json: AsJson = False,
    as_input: Annotated[bool, typer.Option("--input", help="Print the model file that made the result.")] = False,
) -> None:
    """Summarise a result on one screen."""
    from hpcfem.equilibrium.result_file import read_result
    from hpcfem.report.summary import describe

    model = read_result(result)
    if as_json:
        answer(json.dumps({**model.summary, "input": model.input} if as_input else model.summary))
    else:
        answer(model.input if as_input else describe(model.summary))
