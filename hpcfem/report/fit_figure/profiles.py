"""A fit's panels against radius: data, anisotropy, enclosed mass and orbits."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hpcfem.equilibrium.summary import Band, MassProfile, OrbitDistribution, Panel
from hpcfem.report.figures import GREY, make_x_logarithmic, unit_label
from hpcfem.report.fit_figure.axes import COLOUR_BAR, MODEL_COLOUR, plain_text
from hpcfem.units import Units

# The axis of β ends here, however tangential its band.
_LEAST_BETA = -4


class _Style(NamedTuple):
    title: str
    is_velocity: bool = False
    is_logarithmic: bool = False


# By a panel's quantity. Any other is drawn on a linear axis, with its own name as the title.
_STYLES = {
    "los": _Style("line-of-sight dispersion", is_velocity=True),
    "radial": _Style("radial dispersion", is_velocity=True),
    "tangential": _Style("tangential dispersion", is_velocity=True),
    "proper_motion": _Style("proper-motion dispersion", is_velocity=True),
    "counts": _Style("surface density", is_logarithmic=True),
    "members": _Style("surface density", is_logarithmic=True),
}


def _set_radii(axes: Axes, symbol: str, units: Units | None) -> None:
    make_x_logarithmic(axes)
    axes.set_xlabel(symbol + unit_label(units, "length"))


def _mark_reach(axes: Axes, reach: float | None) -> None:
    if reach is not None:
        axes.axvline(reach, color=GREY, linewidth=0.8, linestyle=":", label="edge of the data")


def draw_data(axes: Axes, panel: Panel, units: Units | None) -> None:
    style = _STYLES.get(panel["quantity"], _Style(plain_text(panel["quantity"])))
    above, below = panel["errors"]
    radius = np.array(panel["R"])
    order = np.argsort(radius)
    axes.errorbar(radius, panel["data"], [below, above], fmt="o", color="black", ms=3, lw=0.8, label="data")
    axes.plot(radius[order], np.array(panel["model"])[order], color=MODEL_COLOUR, label="best model", zorder=3)
    axes.set_title(plain_text(panel.get("tracer", "")), fontsize="medium")
    _set_radii(axes, "$R$", units)
    axes.set_ylabel(style.title + unit_label(units, "velocity") if style.is_velocity else style.title)
    if style.is_logarithmic:
        axes.set_yscale("log")
    axes.legend(fontsize="small", frameon=False)


def draw_beta(axes: Axes, beta: Band, tracer: str, units: Units | None) -> None:
    axes.fill_between(beta["r"], beta["low"], beta["high"], alpha=0.25, facecolor=MODEL_COLOUR)
    axes.plot(beta["r"], beta["best"], color=MODEL_COLOUR)
    axes.set_title(plain_text(tracer), fontsize="medium")
    _set_radii(axes, "$r$", units)
    axes.set(ylabel=r"$\beta$, with its 95% band", ylim=(max(min(beta["low"]), _LEAST_BETA) - 0.1, 1))


def draw_mass(axes: Axes, mass: MassProfile, units: Units | None, reach: float | None) -> None:
    """`reach` is the radius at which the data end."""
    axes.plot(mass["r"], mass["best"], color="black", linewidth=0.8, label="best model")
    axes.fill_between(mass["r"], mass["low_68"], mass["high_68"], alpha=0.55, label="68%", facecolor=MODEL_COLOUR)
    axes.fill_between(mass["r"], mass["low"], mass["high"], alpha=0.25, label="95%", facecolor=MODEL_COLOUR)
    axes.set(xlim=(mass["r"][0], mass["r"][-1]), yscale="log", ylabel="$M(<r)$" + unit_label(units, "mass"))
    _set_radii(axes, "$r$", units)
    _mark_reach(axes, reach)
    axes.legend(fontsize="small", frameon=False)


def draw_orbits(axes: Axes, orbits: OrbitDistribution, units: Units | None, reach: float | None) -> None:
    """The light per unit of log10 r and of circularity."""
    radii = np.array(orbits["radius_edges"])
    circularities = np.array(orbits["circularity_edges"])
    areas = np.outer(np.diff(np.log10(radii)), np.diff(circularities))
    density = np.array(orbits["light"]) / areas  # (radius, circularity)
    cells = axes.pcolormesh(radii, circularities, density.T, cmap="bone_r", vmin=0, edgecolors="face", linewidth=0.2)
    axes.figure.colorbar(cells, cax=axes.inset_axes(COLOUR_BAR), label=r"light per dex and unit $\lambda_z$")
    axes.axhline(0, color=GREY, linewidth=0.5)
    _set_radii(axes, "orbit's rms radius", units)
    _mark_reach(axes, reach)
    axes.set(xlim=(radii[0], radii[-1]), ylabel=r"circularity $\lambda_z$")
