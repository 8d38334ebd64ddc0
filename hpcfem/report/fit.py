"""A fit's report as text and as a figure."""

import math
from typing import Any

import numpy as np

_TITLES = {
    "los": "line-of-sight dispersion",
    "proper_motion": "proper-motion dispersion",
    "counts": "surface density",
    "members": "surface density",
}


def _interval(each: dict[str, float]) -> str:
    return "{best:.4g}; 68% {low_68:.4g} to {high_68:.4g}; 95% {low:.4g} to {high:.4g}".format(**each)


def fit_lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    beta = summary["beta"]
    rows = [("scan", f"{summary['models']} potentials")]
    rows += [("  parameter", f"{name} = {_interval(each)}") for name, each in summary["parameters"].items()]
    rows += [("  counts", f"{name} = {value:.4g}") for name, value in summary["tracer_parameters"].items()]
    rows += [("  mass", f"M(<{each['radius']:.4g}) = {_interval(each)}") for each in summary["enclosed_mass"]]
    places = (2, len(beta["r"]) // 2, -2)
    rows += [
        ("  β", f"at r = {beta['r'][k]:.3g}: {beta['best'][k]:.2f}; 95% {beta['low'][k]:.2f} to {beta['high'][k]:.2f}")
        for k in places
    ]
    return rows + [
        ("  data", f"{each['quantity']}: χ² = {each['chi_squared']:.1f} for {len(each['R'])} bins")
        for each in summary["data"]
    ]


def panel_rows(summary: dict[str, Any]) -> int:
    return math.ceil((len(summary["data"]) + 1 + max(len(summary["parameters"]) - 1, 1)) / 3)


def draw_fit(figure: Any, summary: dict[str, Any], length: str, velocity: str) -> None:
    panels, beta = iter(figure.subplots(panel_rows(summary), 3).ravel()), summary["beta"]
    for each, axes in zip(summary["data"], panels, strict=False):
        is_density = each["quantity"] in ("counts", "members")
        axes.errorbar(each["R"], each["data"], each["errors"][::-1], fmt="o", ms=3, lw=0.8, label="data")
        axes.plot(*np.array(sorted(zip(each["R"], each["model"], strict=True))).T, label="best model", zorder=3)
        title = _TITLES.get(each["quantity"], f"{each['quantity']} dispersion") + velocity * (not is_density)
        axes.set(xscale="log", yscale="log" if is_density else "linear", xlabel=f"$R${length}", ylabel=title)
        axes.legend(fontsize="small")
    axes = next(panels)
    axes.fill_between(beta["r"], beta["low"], beta["high"], alpha=0.25)
    axes.plot(beta["r"], beta["best"])
    axes.set(
        xscale="log",
        xlabel=f"$r${length}",
        ylabel=r"$\beta$, with its 95% band",
        ylim=(max(min(beta["low"]), -4) - 0.1, 1),
    )
    logs, values = np.array(summary["scan"]["log_evidence"]), summary["scan"]["values"]
    drop, names = logs - logs.max(), list(values)
    for name, axes in zip(names[1:] or names, panels, strict=False):
        if len(names) == 1:
            axes.plot(values[name], drop, ".")
            axes.set(ylabel="ln evidence", ylim=(-25, 1))
        else:
            dots = axes.scatter(values[names[0]], values[name], c=drop, vmin=-12, s=14)
            figure.colorbar(dots, ax=axes, label="ln evidence")
            axes.set(ylabel=name, yscale="log" if min(values[name]) > 0 else "linear")
        axes.set(xlabel=names[0], xscale="log" if min(values[names[0]]) > 0 else "linear")
    for axes in panels:
        axes.remove()
    for axes in figure.axes:
        low, high = axes.get_xlim()
        # Over more than a few times, the labels of minor ticks run into each other.
        axes.tick_params(axis="x", which="minor", labelbottom=high < 5 * low)
