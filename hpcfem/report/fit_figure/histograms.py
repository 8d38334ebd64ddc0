"""A map's velocity distributions beside the model's, in bins along the major axis."""

import numpy as np
from matplotlib.figure import SubFigure

from hpcfem.equilibrium.summary import MapPanel
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.report.figures import unit_label
from hpcfem.report.fit_figure.axes import MODEL_COLOUR
from hpcfem.report.fit_figure.maps import galaxy_coordinates
from hpcfem.units import Units

# The places shown, as shares of the way from the centre to either end of the major axis.
_PLACES = (-0.8, -0.4, 0.0, 0.4, 0.8)
# In inches.
HISTOGRAMS_SIZE = (10.2, 2.5)


def _centroids(panel: MapPanel) -> Floats:
    """(bin, 2), on the galaxy's axes."""
    sums = [np.bincount(panel["bins"], coordinate) for coordinate in galaxy_coordinates(panel).T]
    return np.column_stack(sums) / np.bincount(panel["bins"])[:, None]


def _chosen_bins(centroids: Floats) -> Integers:
    """The nearest to each of the places, from left to right."""
    major, minor = centroids.T
    places = np.interp(_PLACES, (-1, 0, 1), (major.min(), 0, major.max()))
    nearest = np.unique(np.hypot(major - places[:, None], minor).argmin(axis=1))
    return nearest[np.argsort(major[nearest])]


def draw_histograms(figure: SubFigure, panel: MapPanel, units: Units | None) -> None:
    histograms = panel["histograms"]
    velocities = histograms["velocities"]
    centroids = _centroids(panel)
    chosen = _chosen_bins(centroids)
    # Places are written to a hundredth of the field, or better.
    decimals = max(0, 2 - int(np.log10(np.abs(galaxy_coordinates(panel)).max()) // 1))
    (row,) = figure.subplots(1, len(chosen), sharex=True, sharey=True, squeeze=False)
    for axes, place in zip(row, chosen, strict=True):
        data = histograms["data"][place]
        axes.errorbar(velocities, data, histograms["errors"][place], fmt="ko", ms=2.5, lw=0.7, label="data")
        axes.plot(velocities, histograms["model"][place], color=MODEL_COLOUR, label="model")
        major, minor = (f"{each:z.{decimals}f}" for each in centroids[place])
        axes.set_title(f"bin {panel['bin_numbers'][place]} at $({major}, {minor})$", fontsize="medium")
        axes.set_xlabel("$v$" + unit_label(units, "velocity"))
    row[0].set_ylabel("light in each step")
    row[0].legend(fontsize="small", frameon=False)
