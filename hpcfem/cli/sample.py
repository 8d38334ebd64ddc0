"""hpcfem sample."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from hpcfem.cli.common import ResultFile, prepare_output, progress_reporter, say, warn
from hpcfem.errors import InputError


def _warn_of_repeats(option: str, names: list[str]) -> None:
    repeated = [name for name in dict.fromkeys(names) if names.count(name) > 1]
    warn(f"{option} names '{name}' more than once, and only the last has effect." for name in repeated)


def _counts(texts: list[str]) -> float | dict[str, float]:
    """A total, or a count for each name. They are read as floats, so that 1e6 will do."""
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return float(texts[0])
        pairs = [text.rsplit("=", 1) for text in texts]
        counts = {name: float(count) for name, count in pairs}
    except ValueError:
        raise InputError("-n takes a total, as in -n 1e6, or a count for each tracer, as in -n stars=1e5.") from None
    _warn_of_repeats("-n", [name for name, _ in pairs])
    return counts


def _types(texts: list[str]) -> dict[str, int]:
    try:
        pairs = [(name, int(number)) for name, number in (text.rsplit("=", 1) for text in texts)]
    except ValueError:
        raise InputError("--type takes a tracer's name and a whole number, as in --type stars=4.") from None
    _warn_of_repeats("--type", [name for name, _ in pairs])
    return dict(pairs)


def _length(option: str, text: str | None) -> object:
    """A number in the model's units, or a quantity such as "200 kpc"."""
    if text is None:
        return None
    with contextlib.suppress(ValueError):
        return float(text)
    from astropy.units import Quantity

    try:
        return Quantity(text)
    except (TypeError, ValueError):
        raise InputError(f"{option} is '{text}'. Give a length, as in 200 or '200 kpc'.") from None


def sample(
    result: ResultFile,
    counts: Annotated[list[str], typer.Option("-n", "--count", help="A total, or NAME=COUNT for each tracer.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Gadget HDF5 (.hdf5), Tipsy (.tipsy) or a table (.fits, .ecsv, .txt, .csv). Default: RESULT.hdf5.",
        ),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Default: a new one, which is printed.")] = None,
    spin: Annotated[float, typer.Option(help="The fraction of retrograde stars to reverse, from -1 to 1.")] = 0.0,
    code_name: Annotated[
        str | None,
        typer.Option(
            "--for", metavar="CODE", help="Write for gadget4, swift, arepo, gizmo, changa, gasoline or tipsy."
        ),
    ] = None,
    types: Annotated[
        list[str] | None,
        typer.Option("--type", metavar="NAME=TYPE", help="The particle type of a tracer, or of point_mass."),
    ] = None,
    inner_radius: Annotated[str, typer.Option(metavar="R", help="Leave out the stars inside this radius.")] = "0",
    outer_radius: Annotated[
        str | None, typer.Option(metavar="R", help="And those outside this, or inf. Default: 1000 half-mass radii.")
    ] = None,
    balance: Annotated[bool, typer.Option(help="Cancel the net offset and momentum.")] = True,
    point_mass: Annotated[bool, typer.Option(help="Write the model's point mass as a particle.")] = True,
) -> None:
    """Draw N-body particles from a result."""
    from hpcfem.equilibrium.result_file import read_result
    from hpcfem.equilibrium.sample import Sample
    from hpcfem.parallel.world import launched_world
    from hpcfem.report.snapshots.codes import code_for, code_named
    from hpcfem.report.snapshots.snapshot import Snapshot, check_room

    world = launched_world()
    with world.shared_failure():
        model = read_result(result)
        path = output or result.with_suffix(code_named(code_name).format.suffixes[0] if code_name else ".hdf5")
        code = code_for(path, code_name)
        particles = Sample(
            model,
            _counts(counts),
            seed,
            spin,
            inner_radius=_length("--inner-radius", inner_radius),
            outer_radius=_length("--outer-radius", outer_radius),
            is_balanced=balance,
        )
    particles.seed = world.broadcast(particles.seed)  # Each rank has made up its own, if none was given.
    written = world.on_solver(lambda: prepare_output(path, result))
    world.on_solver(lambda: check_room(path, code, particles))
    with world.shared_failure():
        snapshot = Snapshot(particles, code, _types(types or []), with_point_mass=point_mass)
    with progress_reporter() as progress:
        snapshot.write(path, world, progress)
    for note in snapshot.notes:
        say(note)
    if code.settings:
        say(f"for {code_name}: {code.settings.format(stem=path.with_suffix(''), name=path)}")
    warn([*model.cautions, *snapshot.cautions])
    say(f"{written} ({snapshot.contents.count} particles, seed {particles.seed})")
