"""Panels of a tracer whose moments depend on one radius: its profiles, their errors, and its DF."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from hpcfem.equilibrium.component import Component
from hpcfem.geometry.distribution import OrbitMap
from hpcfem.numerics.arrays import Floats
from hpcfem.report.figures import GREY, SYMBOLS, make_x_logarithmic, unit_label
from hpcfem.report.summary import bounds_residuals
from hpcfem.units import Units

# The request is drawn as about this many circles, which leave the model's line in view.
_CIRCLES = 20
# The axis of β always shows 0, with this margin, and ends here however tangential the model is.
_BETA_MARGIN = 0.05
_LOWEST_BETA = -10.0
# An error of 0 has no place on a logarithmic axis, so it is drawn at the rounding of a double.
_LEAST_ERROR = 1e-16
# The colours leave out the faintest part of the DF, which would otherwise take up most of their range.
_FAINTEST_PERCENT = 1
_MOST_DECADES = 30


def draw_df(axes: Axes, orbit_map: OrbitMap, units: Units | None, kind: str, decades: float | None = None) -> None:
    """log f over two orbit labels. `kind` names its unit. If `decades` is given, anything fainter is left blank."""
    logs = np.ma.log10(orbit_map.values)
    if decades is None:
        lowest = max(np.percentile(logs.compressed(), _FAINTEST_PERCENT), logs.max() - _MOST_DECADES)
    else:
        lowest = logs.max() - decades
        logs = np.ma.masked_less(logs, lowest)
    image = axes.pcolormesh(orbit_map.x, orbit_map.y, logs, vmin=lowest, rasterized=True)
    axes.figure.colorbar(image, ax=axes, label=r"$\log_{10} f$" + unit_label(units, kind))
    axes.set(xscale="log", xlabel=orbit_map.x_label + unit_label(units, "length"), ylabel=orbit_map.y_label)


def _draw_profile(axes: Axes, r: Floats, values: Floats, requested: Floats) -> None:
    axes.plot(r, values, color="C0", label="model")
    if np.isfinite(requested).any():
        every = max(1, len(r) // _CIRCLES)
        axes.plot(r[::every], requested[::every], "ko", markerfacecolor="none", markersize=4, label="requested")


def _draw_errors(axes: Axes, component: Component, symbols: dict[str, str]) -> None:
    """The paper's methods keep their projection on the shells, which is right by construction where it was held.

    So their measured errors are drawn too, as levels.
    """
    nodes = component.nodes
    figures = component.figures
    shows_levels = bounds_residuals(figures) and figures.get("errors_are_measured")
    for number, (key, errors) in enumerate(nodes.errors().items()):
        colour = f"C{number}"
        is_free = np.isnan(vars(nodes)[f"requested_{key}"])
        sizes = np.where(is_free, np.nan, np.abs(errors).clip(_LEAST_ERROR))
        axes.plot(nodes.r, sizes, color=colour, linewidth=1, label=symbols[key])
        if shows_levels:
            axes.axhline(figures["errors"][key], color=colour, linewidth=1, linestyle=":")
    if shows_levels:
        axes.plot([], [], color=GREY, linewidth=1, linestyle=":", label="largest measured error")
    if bounds_residuals(figures):
        axes.set_ylabel("miss of the projection at the nodes")
    else:
        axes.axhline(figures["tolerance"], color=GREY, linewidth=1, label="tolerance")
        axes.set_ylabel("error")
    axes.set_yscale("log")
    axes.legend(fontsize="small")


def draw_profiles(block: SubFigure, component: Component, orbit_map: OrbitMap, units: Units | None) -> None:
    if component.df.symmetry.is_thin:
        symbols = SYMBOLS | {"density": r"$\Sigma$", "sigma_r": r"$\sigma_R$"}
        radius = "$R$"
        per = "surface "
    else:
        symbols = SYMBOLS
        radius = "$r$"
        per = ""
    unit_kinds = {"density": f"{per}density", "sigma_r": "velocity"}
    panels = block.subplot_mosaic([["density", "sigma_r", "beta"], ["errors", "df", "df"]])

    columns = vars(component.nodes)
    for key, symbol in symbols.items():
        _draw_profile(panels[key], columns["r"], columns[key], columns[f"requested_{key}"])
        panels[key].set_ylabel(symbol + unit_label(units, unit_kinds[key]) if key in unit_kinds else symbol)
    panels["density"].set_yscale("log")
    panels["density"].legend(fontsize="small")
    low, high = panels["beta"].get_ylim()
    panels["beta"].set_ylim(max(min(low, 0) - _BETA_MARGIN, _LOWEST_BETA), np.clip(high, 0, 1) + _BETA_MARGIN)

    _draw_errors(panels["errors"], component, symbols)
    for key in (*symbols, "errors"):
        panels[key].set_xlabel(radius + unit_label(units, "length"))
        make_x_logarithmic(panels[key])
    draw_df(panels["df"], orbit_map, units, f"{per}phase density")
