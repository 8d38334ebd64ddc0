"""Fitting observations from Python."""

import time
import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from hpcfem.api.fit_input import FitSource, read_input
from hpcfem.api.flattened_model import FlattenedModel
from hpcfem.api.load import with_methods
from hpcfem.api.spherical_model import SphericalModel
from hpcfem.assembly.job import Job
from hpcfem.equilibrium.summary import Interval, Summary
from hpcfem.errors import AccuracyWarning, InputError
from hpcfem.files.atomic import check_writable
from hpcfem.inference.finish import finish
from hpcfem.inference.scan import Scan
from hpcfem.parallel.world import Communicator, World
from hpcfem.report.figures import save_figure
from hpcfem.report.fit import fit_lines
from hpcfem.report.summary import describe, is_fit, units_line
from hpcfem.report.text import page

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResult:
    """What a fit found. `model` is the best one, with every method of a solved model.

    `FitResult(hpcfem.load(path))` brings back a saved fit. Printing it gives the report of `hpcfem show`.
    """

    def __init__(self, model: SphericalModel | FlattenedModel) -> None:
        if not isinstance(model, SphericalModel | FlattenedModel) or not is_fit(model.summary):
            raise InputError("FitResult takes a model that a fit saved, as in FitResult(hpcfem.load('fit.h5')).")
        self.model = model

    @property
    def summary(self) -> Summary:
        """As `hpcfem fit --json` prints it."""
        return self.model.summary

    @property
    def parameters(self) -> dict[str, Interval]:
        """By the names that --set takes: `best`, the 95% interval `low` to `high`, and `low_68` and `high_68`."""
        return self.summary["parameters"]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the file that `hpcfem fit` would."""
        self.model.save(path)

    def plot(self, path: str | PathLike[str] | None = None, *, only: str | None = None) -> "Figure":
        """The figure of `hpcfem plot`, which is also saved if there is a path.

        `only` chooses one part of it: "maps", "histograms", "data", "beta", "scan", "mass" or "orbits".
        """
        from hpcfem.report.fit_figure.layout import fit_figure

        figure = fit_figure(self.summary, self.model.units, only)
        if path is not None:
            save_figure(figure, Path(path))
        return figure

    def __repr__(self) -> str:
        cautions = [("warning", caution) for caution in self.summary["cautions"]]
        findings = page([*fit_lines(self.summary), units_line(self.summary), *cautions])
        return f"<hpcfem fit of {', '.join(self.model.names)}>\n{findings}"

    def __str__(self) -> str:
        return describe(self.summary)


def _check_folder(folder: Path) -> None:
    if folder.is_file():
        raise InputError(f"checkpoint is {folder}, which is a file. Name a folder.")
    check_writable(folder / "model.json")


def fit(
    source: FitSource, *, checkpoint: str | PathLike[str] | None = None, comm: Communicator | None = None
) -> FitResult:
    """Fit observations, and scan the parameters that are given as ranges.

    source: the path of a fit file, or a dictionary with the same keys. There, a value may be an astropy quantity, and
        `file` may be an array, a dictionary of arrays, an astropy table or a data frame. Without `file`, `columns`
        holds the arrays themselves.
    checkpoint: a folder in which each model of the scan is saved, so that the same call goes on from there. It is
        kept when the fit ends.
    comm: an mpi4py communicator. The call is then collective: ranks share the scan, and every rank gets the result.

    Raises InputError. Each of the summary's cautions gives an AccuracyWarning.
    """
    start = time.perf_counter()
    job = Job(World(comm))
    folder = None if checkpoint is None else Path(checkpoint)
    with job.world.shared_failure():
        request = read_input(source).fit()
        if folder is not None:
            _check_folder(folder)
    model = finish(request, Scan(request, folder, job), job, start)
    if job.world.is_solver:
        for caution in model.cautions:
            warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return FitResult(with_methods(model))
