"""hpcfem sample."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from hpcfem.cli.common import ResultFile, prepare_output, progress_reporter, say, warn
from hpcfem.cli.snapshot_options import FORMATS, CodeName, Types, chosen_types, say_notes, warn_of_repeats
from hpcfem.errors import InputError, no_effect

_COUNT_USAGE = "a total, as in -n 1e6, or a count for each tracer, as in -n stars=1e5"
_RANGE_USAGE = "one ratio, as in --mass-range 100, or one for each chosen tracer, as in --mass-range halo=100"
_MOST_ANGLES = 3


def _one_or_each(option: str, texts: list[str], usage: str) -> float | dict[str, float]:
    """One number, or one for each name. They are read as floats, so that 1e6 will do."""
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return float(texts[0])
        pairs = [text.rsplit("=", 1) for text in texts]
        numbers = {name: float(number) for name, number in pairs}
    except ValueError:
        raise InputError(f"{option} takes {usage}.") from None
    warn_of_repeats(option, [name for name, _ in pairs])
    return numbers


def _angles(text: str) -> list[float]:
    with contextlib.suppress(ValueError):
        if len(angles := [float(each) for each in text.split(",")]) <= _MOST_ANGLES:
            return angles
    raise InputError(f"--tilt is '{text}'. Give one to three angles in degrees, as in 60 or 60,90.")


def _vector(option: str, text: str, unit: str) -> object:
    """Three numbers in the model's units, or with one unit after the last. `unit` is an example."""
    *first, last = text.split(",")
    with contextlib.suppress(TypeError, ValueError):
        x, y = map(float, first)
        with contextlib.suppress(ValueError):
            return [x, y, float(last)]
        from astropy.units import Quantity

        z = Quantity(last)
        return Quantity([x, y, z.value], z.unit)
    raise InputError(f"{option} is '{text}'. Give x, y and z, as in 50,-10,0 or '50,-10,0 {unit}'.")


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
    output: Annotated[Path | None, typer.Option("--output", "-o", help=f"{FORMATS} Default: RESULT.hdf5.")] = None,
    seed: Annotated[int | None, typer.Option(help="Default: a new one, which is printed.")] = None,
    spin: Annotated[float, typer.Option(help="The fraction of retrograde stars to reverse, from -1 to 1.")] = 0.0,
    code_name: CodeName = None,
    types: Types = None,
    inner_radius: Annotated[str, typer.Option(metavar="R", help="Leave out the stars inside this radius.")] = "0",
    outer_radius: Annotated[
        str | None, typer.Option(metavar="R", help="And those outside this, or inf. Default: 1000 half-mass radii.")
    ] = None,
    balance: Annotated[bool, typer.Option(help="Cancel the net offset and momentum.")] = True,
    point_mass: Annotated[bool, typer.Option(help="Write the model's point mass as a particle.")] = True,
    mass_ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--mass-range",
            metavar="[NAME=]RATIO",
            help="Make particles lighter towards the centre: the heaviest over the lightest.",
        ),
    ] = None,
    pairs: Annotated[bool, typer.Option("--pairs", help="A quiet start: follow each (x, v) with (-x, -v).")] = False,
    angles: Annotated[
        str | None,
        typer.Option(
            "--tilt",
            metavar="I[,AZIMUTH[,TWIST]]",
            help="Turn the z axis to this polar angle and azimuth, in degrees, after a twist about it.",
        ),
    ] = None,
    position: Annotated[str, typer.Option(metavar="X,Y,Z", help="Then put the centre here.")] = "0,0,0",
    velocity: Annotated[str, typer.Option(metavar="X,Y,Z", help="And give it this velocity.")] = "0,0,0",
) -> None:
    """Draw N-body particles from a result."""
    from hpcfem.equilibrium.placement import shift, tilt
    from hpcfem.equilibrium.result_file import read_result
    from hpcfem.equilibrium.sample import Sample
    from hpcfem.parallel.world import launched_world
    from hpcfem.report.snapshots.codes import code_for, code_named
    from hpcfem.report.snapshots.drawing import part_of, write_as_drawn
    from hpcfem.report.snapshots.snapshot import Snapshot, check_room

    world = launched_world()
    with world.shared_failure():
        model = read_result(result)
        path = output or result.with_suffix(code_named(code_name).format.suffixes[0] if code_name else ".hdf5")
        code = code_for(path, code_name)
        particles = Sample(
            model,
            _one_or_each("-n", counts, _COUNT_USAGE),
            seed,
            spin,
            inner_radius=_length("--inner-radius", inner_radius),
            outer_radius=_length("--outer-radius", outer_radius),
            is_balanced=balance,
            mass_range=_one_or_each("--mass-range", mass_ranges or [], _RANGE_USAGE),
            is_paired=pairs,
        )
        placement = shift(_vector("--position", position, "kpc"), _vector("--velocity", velocity, "km/s"), model.units)
        if angles is not None:
            placement = tilt(*_angles(angles)).then(placement)
    particles.seed = world.broadcast(particles.seed)  # Each rank has made up its own, if none was given.
    written = world.on_solver(lambda: prepare_output(path, result))
    world.on_solver(lambda: check_room(path, code, sum(particles.counts)))
    with world.shared_failure():
        part = part_of(particles, with_point_mass=point_mass).placed(placement)
        snapshot = Snapshot([part], model.units, code, chosen_types(types))
    with progress_reporter() as progress:
        write_as_drawn(snapshot, particles, path, world, progress)
    say_notes(snapshot, code_name, path)
    if not point_mass and not particles.point_mass:
        warn([no_effect("--no-point-mass")])
    if pairs and not balance:
        warn([no_effect("--no-balance", "pairs")])
    warn([*model.cautions, *snapshot.cautions])
    say(f"{written} ({snapshot.contents.count} particles, seed {particles.seed})")
