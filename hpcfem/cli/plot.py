"""hpcfem plot."""

from pathlib import Path
from typing import Annotated

import typer

from hpcfem.cli.common import ResultFile, prepare_output, say
from hpcfem.parallel.launcher import launcher_rank


def plot(
    result: ResultFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .png, .pdf or .svg file. Default: RESULT.png.")
    ] = None,
    tracers: Annotated[
        bool, typer.Option("--tracers", help="Draw each tracer's moments and errors, even for a disc, a bar or a fit.")
    ] = False,
    only: Annotated[
        str | None,
        typer.Option(
            metavar="PART", help="One part of a fit's figure: maps, histograms, data, beta, scan, mass or orbits."
        ),
    ] = None,
) -> None:
    """Draw a DF and its errors; a disc's or a bar's images and kinematics; or a fit's data, scan, mass and orbits."""
    from hpcfem.equilibrium.result_file import read_result
    from hpcfem.report.plots import plot_model

    model = read_result(result)
    if launcher_rank() == 0:
        path = output or result.with_suffix(".png")
        written = prepare_output(path, result)
        plot_model(model, path, by_tracer=tracers, only=only)
        say(written)
