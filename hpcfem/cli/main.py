"""The command line: its commands, and how a failure becomes one message and an exit status."""

import gc
import json
import os
import sys
import time
import traceback
from typing import Annotated, Any, NoReturn

import typer

from hpcfem._version import VERSION
from hpcfem.cli.converge import converge
from hpcfem.cli.doctor import doctor
from hpcfem.cli.fit import fit
from hpcfem.cli.plot import plot
from hpcfem.cli.run import run
from hpcfem.cli.sample import sample
from hpcfem.cli.show import show
from hpcfem.errors import HpcfemError
from hpcfem.parallel.launcher import abort, is_launched, launcher_rank

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for _command in (run, show, plot, sample, converge, fit, doctor):
    app.command()(_command)


@app.callback(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
def _top(context: typer.Context, version: Annotated[bool, typer.Option("--version")] = False) -> None:
    """Equilibrium distribution functions of stellar systems, by finite elements."""
    if version or context.invoked_subcommand is None:
        print(f"hpcfem {VERSION}" if version else context.get_help())
        raise typer.Exit


def _fail(message: str, status: int) -> NoReturn:
    """For a failure that every rank has met."""
    if launcher_rank() == 0:
        print(f"hpcfem: {message}", file=sys.stderr, flush=True)
        if "--json" in sys.argv:
            print(json.dumps({"error": message, "exit_status": status}), flush=True)
    elif "mpi4py.MPI" not in sys.modules:
        time.sleep(3)  # The launcher kills every rank as soon as one fails, and rank 0 may not have spoken yet.
    sys.exit(status)


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    if is_launched():
        # Pools grow later to this rank's share of the node. Left alone, every rank would start a thread a core.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes many objects and no garbage, and looking for some would take a tenth of a short run.
    gc.set_threshold(100_000)
    try:
        status: Any = app(prog_name="hpcfem", standalone_mode=False)
    except HpcfemError as error:
        _fail(str(error), error.exit_status)
    except (KeyboardInterrupt, typer.Abort):
        abort(130)
    except MemoryError:
        print("hpcfem: out of memory. Use a coarser mesh, or run on more nodes.", file=sys.stderr)
        abort(1)
    except Exception as error:
        if hasattr(error, "format_message"):  # Typer's usage errors have no public base class.
            _fail(f"{error.format_message()} See hpcfem --help.", 2)
        traceback.print_exc()
        abort(1)
    if status == 130:  # Typer's answer to an interrupt.
        abort(130)
    gc.freeze()
    sys.exit(status or 0)
