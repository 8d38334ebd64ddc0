"""Options and output that commands share. Heavy libraries are imported inside the commands, to keep --help quick."""

import contextlib
import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from hpcfem.errors import InputError
from hpcfem.files.atomic import check_writable
from hpcfem.parallel.launcher import launcher_rank

ModelFile = Annotated[Path, typer.Argument(metavar="MODEL.toml", help="The model file.")]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT.h5", help="A file written by hpcfem run.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output, and nothing else.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the file, as in solver.tolerance=1e-6."),
]
TimeLimit = Annotated[
    str | None, typer.Option(metavar="TIME", help="Save and stop with status 75 after this long, as in 90s or 2h.")
]
CheckpointEvery = Annotated[str, typer.Option(metavar="TIME", help="The time between checkpoints of assembly.")]
_QUIET_SECONDS, _LOG_SECONDS = 1.0, 10.0


def say(message: str) -> None:
    """A line on standard error, from one rank."""
    if launcher_rank() == 0:
        print(message, file=sys.stderr, flush=True)


def print_result(summary: dict[str, Any], path: Path, as_json: bool) -> None:
    """The summary on standard output and its cautions on standard error. Call on one rank."""
    from hpcfem.report.summary import describe

    print(
        json.dumps(summary | {"output": str(path)}) if as_json else describe(summary, with_cautions=False), flush=True
    )
    for caution in summary["cautions"]:
        say(f"warning: {caution}")


def seconds_from(text: str, option: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([smhd]?)", text.strip())
    seconds = float(found[1]) * {"m": 60, "h": 3600, "d": 86400}.get(found[2], 1) if found else 0
    if not 0 < seconds < 1e8:
        raise InputError(f"{option} is '{text}'. Give a time above zero with its unit, such as 90s, 30m or 2h.")
    return seconds


def prepare_output(output: Path, *inputs: Path) -> str:
    """Check that the output can be written and is not an input. Returns the line to say once it is written."""
    for source in inputs:
        if output.exists() and source.exists() and output.samefile(source):
            raise InputError(f"the output would replace its own input, {source}. Choose another path with -o.")
    check_writable(output)
    return f"wrote {output}" + (", replacing the earlier file" if output.exists() else "")


@contextlib.contextmanager
def progress_reporter() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal and a line every ten seconds in a log. Quick work shows neither."""
    start = last_line = time.monotonic()
    with contextlib.ExitStack() as stack:
        bars: list[tuple[Any, Any]] = []

        def report(stage: str, fraction: float) -> None:
            nonlocal last_line
            now = time.monotonic()
            if launcher_rank() != 0 or now < start + _QUIET_SECONDS:
                return
            if sys.stderr.isatty():
                if not bars:
                    from rich.console import Console
                    from rich.progress import Progress

                    bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                    bars.append((bar, bar.add_task(stage, total=1)))
                bars[0][0].update(bars[0][1], description=stage, completed=fraction)
            elif now > last_line + _LOG_SECONDS:
                last_line = now
                say(f"{stage}: {fraction:.0%} after {now - start:.0f} s")

        yield report
