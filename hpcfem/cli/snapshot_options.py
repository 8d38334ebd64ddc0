"""What the commands that write snapshots share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hpcfem.cli.common import say, warn
from hpcfem.errors import InputError

if TYPE_CHECKING:
    from hpcfem.report.snapshots.snapshot import Snapshot

FORMATS = "Gadget HDF5 (.hdf5), Tipsy (.tipsy) or a table (.fits, .ecsv, .txt, .csv)."
CodeName = Annotated[
    str | None,
    typer.Option("--for", metavar="CODE", help="Write for gadget4, swift, arepo, gizmo, changa, gasoline or tipsy."),
]
Types = Annotated[
    list[str] | None,
    typer.Option("--type", metavar="NAME=TYPE", help="The particle type of a tracer, or of point_mass."),
]


def warn_of_repeats(option: str, names: list[str]) -> None:
    repeated = [name for name in dict.fromkeys(names) if names.count(name) > 1]
    warn(f"{option} names '{name}' more than once, and only the last has effect." for name in repeated)


def chosen_types(texts: list[str] | None) -> dict[str, int]:
    try:
        pairs = [(name, int(number)) for name, number in (text.rsplit("=", 1) for text in texts or [])]
    except ValueError:
        raise InputError("--type takes a tracer's name and a whole number, as in --type stars=4.") from None
    warn_of_repeats("--type", [name for name, _ in pairs])
    return dict(pairs)


def say_notes(snapshot: "Snapshot", code_name: str | None, path: Path) -> None:
    """What the snapshot holds, and what its code must be told."""
    for note in snapshot.notes:
        say(note)
    if settings := snapshot.code.settings:
        say(f"for {code_name}: {settings.format(stem=path.with_suffix(''), name=path)}")
