"""A fit's report as text and as a figure."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hpcfem.equilibrium.summary import Band, Interval, Panel, ScanSummary, Summary

_COLUMNS = 3
# The axis of β ends here, however tangential its band.
_LEAST_BETA = -4
# The falls in ln evidence that are shown: along an axis, and by colour.
_EVIDENCE_AXIS = 25
_EVIDENCE_COLOURS = 12
# Over a wider range than this, the labels of minor ticks run into each other.
_WIDEST_LABELLED = 5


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


def _interval(each: Interval) -> str:
    return "{best:.4g}; 68% {low_68:.4g} to {high_68:.4g}; 95% {low:.4g} to {high:.4g}".format(**each)


def _beta_lines(beta: Band) -> list[tuple[str, str]]:
    """Near the centre, at the half-mass radius, and far out."""
    count = len(beta["r"])
    return [
        ("  β", f"at r = {beta['r'][k]:.3g}: {beta['best'][k]:.2f}; 95% {beta['low'][k]:.2f} to {beta['high'][k]:.2f}")
        for k in (2, count // 2, count - 2)
    ]


def fit_lines(summary: Summary) -> list[tuple[str, str]]:
    """Each line's label and text."""
    lines = [("scan", f"{summary['models']} potentials")]
    for name, interval in summary["parameters"].items():
        lines.append(("  parameter", f"{name} = {_interval(interval)}"))
    for name, value in summary.get("tracer_parameters", {}).items():
        lines.append(("  counts", f"{name} = {value:.4g}"))
    for mass in summary["enclosed_mass"]:
        lines.append(("  mass", f"M(<{mass['radius']:.4g}) = {_interval(mass)}"))
    if "beta" in summary:
        lines += _beta_lines(summary["beta"])
    for panel in summary.get("data", []):
        lines.append(("  data", f"{panel['quantity']}: χ² = {panel['chi_squared']:.1f} for {len(panel['R'])} bins"))
    return lines


def _scan_views(scan: ScanSummary) -> list[str]:
    """Each view's parameter. A lone one is drawn against the evidence, and any others against the first."""
    names = list(scan["values"])
    return names[1:] or names


def panel_rows(summary: Summary) -> int:
    """For the data, β, and the views of the scan."""
    return math.ceil((len(summary["data"]) + 1 + len(_scan_views(summary["scan"]))) / _COLUMNS)


def _draw_data(axes: Axes, panel: Panel, length: str, velocity: str) -> None:
    style = _STYLES.get(panel["quantity"], _Style(panel["quantity"]))
    above, below = panel["errors"]
    radius = np.array(panel["R"])
    order = np.argsort(radius)
    axes.errorbar(radius, panel["data"], [below, above], fmt="o", ms=3, lw=0.8, label="data")
    axes.plot(radius[order], np.array(panel["model"])[order], label="best model", zorder=3)
    axes.set(xscale="log", xlabel=f"$R${length}", ylabel=style.title + velocity if style.is_velocity else style.title)
    if style.is_logarithmic:
        axes.set_yscale("log")
    axes.legend(fontsize="small")


def _draw_beta(axes: Axes, beta: Band, length: str) -> None:
    axes.fill_between(beta["r"], beta["low"], beta["high"], alpha=0.25)
    axes.plot(beta["r"], beta["best"])
    axes.set(xscale="log", xlabel=f"$r${length}", ylabel=r"$\beta$, with its 95% band")
    axes.set_ylim(max(min(beta["low"]), _LEAST_BETA) - 0.1, 1)


def _scale(values: list[float]) -> str:
    return "log" if min(values) > 0 else "linear"


def _draw_scan(axes: Axes, scan: ScanSummary, name: str) -> None:
    values = scan["values"]
    first = next(iter(values))
    drop = np.array(scan["log_evidence"]) - max(scan["log_evidence"])
    if name == first:
        axes.plot(values[first], drop, ".")
        axes.set(ylabel="ln evidence", ylim=(-_EVIDENCE_AXIS, 1))
    else:
        dots = axes.scatter(values[first], values[name], c=drop, vmin=-_EVIDENCE_COLOURS, s=14)
        axes.figure.colorbar(dots, ax=axes, label="ln evidence")
        axes.set(ylabel=name, yscale=_scale(values[name]))
    axes.set(xlabel=first, xscale=_scale(values[first]))


def draw_fit(figure: Figure, summary: Summary, length: str, velocity: str) -> None:
    """`length` and `velocity` are the units, as they follow a label."""
    unused = iter(figure.subplots(panel_rows(summary), _COLUMNS, squeeze=False).ravel())
    for panel in summary["data"]:
        _draw_data(next(unused), panel, length, velocity)
    _draw_beta(next(unused), summary["beta"], length)
    for name in _scan_views(summary["scan"]):
        _draw_scan(next(unused), summary["scan"], name)
    for axes in unused:
        axes.remove()
    for axes in figure.axes:
        low, high = axes.get_xlim()
        axes.tick_params(axis="x", which="minor", labelbottom=high < _WIDEST_LABELLED * low)
