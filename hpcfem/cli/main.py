"""The command line: its commands, and how a failure becomes one message and an exit status."""

import gc
import io
import json
import os
import sys
import time
import traceback
from pathlib import Path
from typing import Annotated, NoReturn, cast

import typer

from hpcfem._version import VERSION
from hpcfem.cli.common import answer, say
from hpcfem.cli.converge import converge
from hpcfem.cli.doctor import doctor
from hpcfem.cli.fit import fit
from hpcfem.cli.join import join
from hpcfem.cli.plot import plot
from hpcfem.cli.run import run
from hpcfem.cli.sample import sample
from hpcfem.cli.show import show
from hpcfem.errors import INTERRUPTED, HpcfemError, InputError
from hpcfem.parallel.launcher import abort, is_launched, launcher_rank

# Typer gives the base class of its usage errors no public name.
_UsageError = cast(type[typer.BadParameter], typer.BadParameter.__base__)
# The launcher kills every rank as soon as one fails, so the others give rank 0 this long to speak.
_GRACE_SECONDS = 3
# A message that quotes a huge value keeps its start, with the cause, and its end, with the mend.
_LONGEST_MESSAGE = 2000
_TRACEBACK_VARIABLE = "HPCFEM_TRACEBACK"
_PACKAGE = Path(__file__).parents[1]
# Importing makes some 250,000 objects and little garbage, so a short run ends before any is looked for.
_OBJECTS_BETWEEN_COLLECTIONS = 350_000

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for _command in (run, show, plot, sample, join, converge, fit, doctor):
    app.command()(_command)


@app.callback(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
def _top(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Equilibrium distribution functions of stellar systems, by finite elements."""
    if version or context.invoked_subcommand is None:
        print(f"hpcfem {VERSION}" if version else context.get_help())
        raise typer.Exit


def _prepare_process() -> None:
    for stream in (sys.stdout, sys.stderr):
        cast(io.TextIOWrapper, stream).reconfigure(errors="replace")  # Some terminals cannot show Greek.
    if is_launched():
        # Pools grow later to this rank's share of the node. Left alone, every rank would start a thread a core.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Pydantic would read the metadata of every installed package, in search of plugins that a command has no use for.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def _fail(message: str, status: int) -> NoReturn:
    """For a failure that every rank has met."""
    if len(message) > _LONGEST_MESSAGE:
        message = f"{message[: _LONGEST_MESSAGE // 2]} … {message[-_LONGEST_MESSAGE // 2 :]}"
    say(f"hpcfem: {message}")
    if "--json" in sys.argv:
        answer(json.dumps({"error": message, "exit_status": status}))
    # Once MPI has started, it holds every rank at the exit until all are there.
    if launcher_rank() != 0 and "mpi4py.MPI" not in sys.modules:
        time.sleep(_GRACE_SECONDS)
    sys.exit(status)


def _report_unforeseen(error: Exception) -> None:
    """For a failure that no check caught. Each rank that meets it speaks for itself."""
    if os.environ.get(_TRACEBACK_VARIABLE):
        traceback.print_exception(error)
        return
    frames = traceback.extract_tb(error.__traceback__)
    *_, last = (frame for frame in frames if Path(frame.filename).is_relative_to(_PACKAGE))
    place = f"{Path(last.filename).relative_to(_PACKAGE)}, line {last.lineno}"
    message = (
        f"the calculation broke down in {place} ({type(error).__name__}: {error}). Look for an extreme number in the "
        f"input. If there is none, the fault is ours. Run again with {_TRACEBACK_VARIABLE}=1, and report it."
    )
    print(f"hpcfem: {message}", file=sys.stderr, flush=True)
    if "--json" in sys.argv:
        answer(json.dumps({"error": message, "exit_status": HpcfemError.exit_status}))


def main() -> NoReturn:
    _prepare_process()
    try:
        status: int | None = app(prog_name="hpcfem", standalone_mode=False)
    except HpcfemError as error:
        _fail(str(error), error.exit_status)
    except _UsageError as error:
        _fail(f"{error.format_message()} See hpcfem --help.", InputError.exit_status)
    except (KeyboardInterrupt, typer.Abort):
        abort(INTERRUPTED)
    except MemoryError:
        print("hpcfem: out of memory. Use a coarser mesh, or run on more nodes.", file=sys.stderr)
        abort(HpcfemError.exit_status)
    except Exception as error:
        _report_unforeseen(error)
        abort(HpcfemError.exit_status)
    if status == INTERRUPTED:  # Typer caught the interrupt, but the other ranks must end too.
        abort(INTERRUPTED)
    gc.freeze()  # Spares the last collection, which would only delay the exit.
    sys.exit(status or 0)
