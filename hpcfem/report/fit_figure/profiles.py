"""A fit's panels against radius: data, anisotropy, enclosed mass and orbits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from hpcfem.equilibrium.summary import Band, MassProfile, OrbitDistribution, Panel
from hpcfem.numerics.arrays import Floats
from hpcfem.report.figures import GREY, make_x_logarithmic, unit_label
from hpcfem.report.fit_figure.axes import COLOUR_BAR, MODEL_COLOUR, plain_text
from hpcfem.units import Units

# The axis of β ends here, however tangential its band.
_LEAST_BETA = -4
# The height of the panel of enclosed mass, over that of the strip below it.
_MASS_TO_STRIP = 3
# The strip ends at this relative departure, past which the panel itself shows the band.
_WIDEST_STRIP = 0.5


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


def _draw_bands(axes: Axes, mass: MassProfile, shown: Callable[[Floats], Floats]) -> None:
    best, low_68, high_68, low, high = map(
        shown, np.array([mass["best"], mass["low_68"], mass["high_68"], mass["low"], mass["high"]])
    )
    axes.plot(mass["r"], best, color="black", linewidth=0.8, label="best model")
    axes.fill_between(mass["r"], low_68, high_68, alpha=0.55, label="68%", facecolor=MODEL_COLOUR)
    axes.fill_between(mass["r"], low, high, alpha=0.25, label="95%", facecolor=MODEL_COLOUR)


def draw_mass(place: Axes, mass: MassProfile, units: Units | None, reach: float | None) -> None:
    """A band of a few percent is thinner than the line, so a strip below shows it alone. The data end at `reach`."""
    cell = place.get_subplotspec()
    assert cell is not None
    grid = cell.subgridspec(2, 1, height_ratios=(_MASS_TO_STRIP, 1), hspace=0)
    axes, strip = grid.subplots(sharex=True, squeeze=False).ravel()
    place.remove()
    _draw_bands(axes, mass, np.positive)
    _draw_bands(strip, mass, lambda masses: masses / np.array(mass["best"]))
    axes.set(xlim=(mass["r"][0], mass["r"][-1]), yscale="log", ylabel="$M(<r)$" + unit_label(units, "mass"))
    low, high = np.clip(strip.get_ylim(), 1 - _WIDEST_STRIP, 1 + _WIDEST_STRIP)
    strip.set(ylabel="ratio", ylim=(low, high))
    strip.ticklabel_format(axis="y", useOffset=False)
    _set_radii(strip, "$r$", units)
    _mark_reach(axes, reach)
    _mark_reach(strip, reach)
    axes.legend(fontsize="small", edgecolor="none", framealpha=1)


def draw_orbits(axes: Axes, orbits: OrbitDistribution, units: Units | None, reach: float | None) -> None:
    """The light per unit of log10 r and of circularity, whose sign is chosen so that the net rotation is positive."""
    radii = np.array(orbits["radius_edges"])
    circularities = np.array(orbits["circularity_edges"])
    light = np.array(orbits["light"])  # (radius, circularity)
    density = light / np.outer(np.diff(np.log10(radii)), np.diff(circularities))
    if light.sum(axis=0) @ (circularities[:-1] + circularities[1:]) < 0:
        circularities = -circularities
    # On a linear scale, a cold disc would leave the hot orbits too faint to see.
    scale = PowerNorm(0.5, vmin=0)
    cells = axes.pcolormesh(radii, circularities, density.T, cmap="bone_r", norm=scale, edgecolors="face", lw=0.2)
    axes.figure.colorbar(cells, cax=axes.inset_axes(COLOUR_BAR), label=r"light per dex and unit $\lambda_z$")
    axes.axhline(0, color=GREY, linewidth=0.5)
    _set_radii(axes, "orbit's rms radius", units)
    _mark_reach(axes, reach)
    axes.set(xlim=(radii[0], radii[-1]), ylabel=r"circularity $\lambda_z$")
