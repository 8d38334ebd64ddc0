"""hpcfem sample."""

from pathlib import Path
from typing import Annotated

import typer

from hpcfem.cli.common import ResultFile, prepare_output, progress_reporter, say, warn
from hpcfem.errors import InputError


def _counts(texts: list[str]) -> float | dict[str, float]:
    """A total, or a count for each name. They are read as floats, so that 1e6 will do."""
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return float(texts[0])
        pairs = [text.rsplit("=", 1) for text in texts]
        counts = {name: float(count) for name, count in pairs}
    except ValueError:
        raise InputError("-n takes a total, as in -n 1e6, or a count for each tracer, as in -n stars=1e5.") from None
    names = [name for name, _ in pairs]
    warn(f"-n names '{name}' more than once, and only the last has effect." for name in counts if names.count(name) > 1)
    return counts


def sample(
    result: ResultFile,
    counts: Annotated[list[str], typer.Option("-n", "--count", help="A total, or NAME=COUNT for each tracer.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Gadget HDF5 (.hdf5, .h5) or text (.txt, .dat, .csv). Default: RESULT.hdf5."
        ),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Default: a new one, which is printed.")] = None,
    spin: Annotated[float, typer.Option(help="The fraction of retrograde stars to reverse, from -1 to 1.")] = 0.0,
) -> None:
    """Draw N-body particles from a result."""
    from hpcfem.equilibrium.result_file import read_result
    from hpcfem.equilibrium.sample import Sample
    from hpcfem.parallel.world import launched_world
    from hpcfem.report.snapshots import write_snapshot

    world = launched_world()
    with world.shared_failure():
        model = read_result(result)
        particles = Sample(model, _counts(counts), seed, spin)
    particles.seed = world.broadcast(particles.seed)  # Each rank has made up its own, if none was given.
    path = output or result.with_suffix(".hdf5")
    written = world.on_solver(lambda: prepare_output(path, result))
    with progress_reporter() as progress:
        write_snapshot(path, model, particles, world, progress)
    warn(model.cautions)
    say(f"{written} ({sum(particles.counts)} particles, seed {particles.seed})")
