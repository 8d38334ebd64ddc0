"""hpcfem join."""

from pathlib import Path
from typing import Annotated

import typer

from hpcfem.cli.common import prepare_output, progress_reporter, say, warn
from hpcfem.cli.snapshot_options import FORMATS, CodeName, Types, chosen_types, say_notes


def join(
    parts: Annotated[list[Path], typer.Argument(metavar="PART.hdf5...", help="Snapshots written by hpcfem sample.")],
    output: Annotated[Path, typer.Option("--output", "-o", help=FORMATS)],
    code_name: CodeName = None,
    types: Types = None,
) -> None:
    """Put several snapshots into one, as for a merger."""
    from hpcfem.parallel.world import launched_world
    from hpcfem.report.snapshots.codes import code_for
    from hpcfem.report.snapshots.joining import Join
    from hpcfem.report.snapshots.snapshot import Snapshot, check_room

    def write() -> None:
        code = code_for(output, code_name)
        joined = Join(parts)
        snapshot = Snapshot(joined.parts, joined.units, code, chosen_types(types))
        count = snapshot.contents.count
        written = prepare_output(output, *parts)
        check_room(output, code, count)
        with progress_reporter() as progress:
            snapshot.write(output, joined.particles(), progress, f"joining {count:,} particles")
        say_notes(snapshot, code_name, output)
        warn(snapshot.cautions)
        say(f"{written} ({count} particles)")

    launched_world().on_solver(write)
