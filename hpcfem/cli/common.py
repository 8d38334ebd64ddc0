"""Options and output that commands share. Heavy libraries are imported inside the commands, to keep --help quick."""

import json
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hpcfem.cli.progress import progress_reporter as progress_reporter
from hpcfem.config.document import read_keys
from hpcfem.errors import InputError
from hpcfem.files.atomic import check_writable
from hpcfem.parallel.launcher import launcher_rank

if TYPE_CHECKING:
    from hpcfem.equilibrium.summary import Summary


def _checked_early(path: Path) -> Path:
    """Refuses a file that is past a limit, or is not TOML, before the libraries load. A pipe can be read only once."""
    if os.path.isfile(path):
        read_keys(path)
    return path


ModelFile = Annotated[Path, typer.Argument(metavar="MODEL.toml", help="The model file.", callback=_checked_early)]
FitFile = Annotated[
    Path, typer.Argument(metavar="FIT.toml", help="A model file with data and ranges.", callback=_checked_early)
]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT.h5", help="A file written by hpcfem run or hpcfem fit.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output, and nothing else.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the file, as in solver.tolerance=1e-6."),
]
TimeLimit = Annotated[
    str | None, typer.Option(metavar="TIME", help="Save and stop with status 75 after this long, as in 90s or 2h.")
]
CheckpointEvery = Annotated[
    str | None, typer.Option(metavar="TIME", help="The time between checkpoints of assembly. Default: 10m.")
]

_SECONDS_IN = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
# Some systems' timers take no more.
_MOST_SECONDS = 1e8
_DEFAULT_CHECKPOINT_EVERY = "10m"
# A message may quote a file, whose control characters a terminal would obey.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(message: str) -> None:
    """A line on standard error, from one rank."""
    if launcher_rank() == 0:
        message = _CONTROLS.sub(lambda found: ascii(found[0]).strip("'"), message)
        # One write, so that a line of progress cannot come between the text and the end of its line.
        sys.stderr.write(f"{message}\n")
        sys.stderr.flush()


def warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        say(f"warning: {caution}")


def answer(text: str) -> None:
    """What the command was asked for, on standard output, from one rank."""
    if launcher_rank() == 0:
        print(text, flush=True)


def print_result(summary: "Summary", path: Path, as_json: bool) -> None:
    """The summary on standard output, and its cautions on standard error."""
    from hpcfem.report.summary import describe

    answer(json.dumps({**summary, "output": str(path)}) if as_json else describe(summary, with_cautions=False))
    warn(summary["cautions"])


def seconds_from(text: str, option: str) -> float:
    found = re.fullmatch(r"(?P<number>\d+\.?\d*|\.\d+) *(?P<unit>[smhd]?)", text.strip())
    seconds = float(found["number"]) * _SECONDS_IN[found["unit"]] if found else 0
    if not 0 < seconds < _MOST_SECONDS:
        raise InputError(f"{option} is '{text}'. Give a time above zero with its unit, such as 90s, 30m or 2h.")
    return seconds


def seconds_allowed(time_limit: str | None) -> float | None:
    return None if time_limit is None else seconds_from(time_limit, "--time-limit")


def seconds_between_checkpoints(every: str | None) -> float:
    return seconds_from(_DEFAULT_CHECKPOINT_EVERY if every is None else every, "--checkpoint-every")


def prepare_output(output: Path, *inputs: Path) -> str:
    """The line to say once the output is written. Refuses a path that cannot be written, or that is an input."""
    for source in inputs:
        if output.exists() and source.exists() and output.samefile(source):
            raise InputError(f"the output would replace its own input, {source}. Choose another path with -o.")
    check_writable(output)
    return f"wrote {output}, replacing the earlier file" if output.exists() else f"wrote {output}"
