from pathlib import Path
from typing import Annotated, Any

import typer

from hpcfem.cli.common import ResultFile, prepare_output, progress_reporter, say
from hpcfem.errors import InputError


def _counts(texts: list[str]) -> Any:
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return float(texts[0])
        return {name: float(count) for name, count in (text.rsplit("=", 1) for text in texts)}
    except ValueError:
        raise InputError("-n takes a total, as in -n 1e6, or a count for each tracer, as in -n stars=1e5.") from None


def sample(
    result: ResultFile,
    counts: Annotated[list[str], typer.Option("-n", "--count", help="A total, or NAME=COUNT for each tracer.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Gadget HDF5 (.hdf5, .h5) or text (.txt, .dat, .csv). Default: RESULT.hdf5."
        ),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Default: a new one, which is printed and stored.")] = None,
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
    particles.seed = world.collect(particles.seed)[0]
    path = output or result.with_suffix(".hdf5")
    written = world.on_solver(lambda: prepare_output(path, result))
    with progress_reporter() as progress:
        write_snapshot(path, model, particles, world, progress)
    for caution in model.summary["cautions"]:
        say(f"warning: {caution}")
    say(f"{written} ({sum(particles.counts)} particles, seed {particles.seed})")
