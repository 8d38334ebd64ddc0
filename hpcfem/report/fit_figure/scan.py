"""What a scan found: contours for each pair of parameters, or the evidence of the models themselves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch

from hpcfem.equilibrium.summary import Contours, Interval, ScanSummary, Summary
from hpcfem.numerics.arrays import Floats
from hpcfem.report.figures import GREY
from hpcfem.report.fit_figure.axes import BEST_COLOUR, MODEL_COLOUR, is_wide, parameter_label, set_range
from hpcfem.units import Units

# The Δχ² that hold 68%, 95% and 99.7% of a Gaussian in two dimensions, and their shades.
_LEVELS = (2.30, 6.18, 11.8)
_LEVEL_LABELS = ("2.30 (68%)", "6.18 (95%)", "11.8 (99.7%)")
_SHADES = ("#4b8bc2", "#97bfe0", "#d8e7f5")
_DROP = r"$\Delta\chi^2 = -2\,\Delta\ln$ evidence"
# Models are shown as far as this Δχ², and at least so many of them.
_LARGEST_DROP = 30
_FEWEST_SHOWN = 5
# The line between two models is followed in steps of this share of it.
_LINE_STEP = 0.02
_HISTOGRAM_BINS = 25


def _is_by_evidence(scan: ScanSummary) -> bool:
    return scan.get("rank_by", "evidence") == "evidence"


def _drops(scan: ScanSummary) -> Floats:
    """Each model's Δχ², in the figure that ranked them."""
    if _is_by_evidence(scan):
        figures = -2 * np.array(scan["log_evidence"])
    else:
        figures = np.array(scan["chi_squared"], float) + 2 * np.array(scan["effective_parameters"], float)
    return figures - np.nanmin(figures)


def _drop_label(scan: ScanSummary) -> str:
    return _DROP if _is_by_evidence(scan) else r"$\Delta(\chi^2 + 2m)$"


def _mark_interval(axes: Axes, interval: Interval) -> None:
    axes.axvline(interval["best"], color=BEST_COLOUR, linewidth=1)
    for end in (interval["low_68"], interval["high_68"]):
        axes.axvline(end, color=GREY, linewidth=0.8, linestyle="--")


def draw_drops(axes: Axes, summary: Summary, units: Units | None) -> None:
    """Of a scan of one parameter, near its best value."""
    scan = summary["scan"]
    ((name, values),) = scan["values"].items()
    drops = _drops(scan)
    highest = max(_LARGEST_DROP, np.nanmax(np.sort(drops)[:_FEWEST_SHOWN]))
    interval = summary["parameters"][name]
    order = np.argsort(values)
    ordered = np.array(values)[order]
    axes.plot(ordered, drops[order], ".-", color=MODEL_COLOUR, linewidth=0.6, mfc="black", mec="black")
    _mark_interval(axes, interval)
    # The axis ends where the line leaves the panel.
    along = np.interp(np.arange(0, len(values) - 1, _LINE_STEP), np.arange(len(values)), ordered)
    shown = along[np.interp(along, ordered, drops[order]) <= highest]
    set_range(axes.xaxis, [*shown, *ordered[drops[order] <= highest], interval["low"], interval["high"]])
    axes.set(xlabel=parameter_label(name, units), ylabel=_drop_label(scan), ylim=(-0.04 * highest, 1.04 * highest))


def draw_trials(axes: Axes, scan: ScanSummary, name: str, units: Units | None) -> None:
    """One parameter against the first, for a stored fit that has no contours."""
    values = scan["values"]
    first = next(iter(values))
    dots = axes.scatter(values[first], values[name], c=_drops(scan), vmax=_LARGEST_DROP, s=10, cmap="viridis_r")
    axes.figure.colorbar(dots, ax=axes, label=_drop_label(scan), extend="max")
    set_range(axes.xaxis, values[first])
    set_range(axes.yaxis, values[name])
    axes.set(xlabel=parameter_label(first, units), ylabel=parameter_label(name, units))


def _draw_pair(axes: Axes, summary: Summary, contours: Contours) -> None:
    names = (contours["x_name"], contours["y_name"])
    grid = (contours["x"], contours["y"], contours["drop"])
    axes.contourf(*grid, levels=(-1, *_LEVELS), colors=_SHADES)
    axes.contour(*grid, levels=_LEVELS, colors=MODEL_COLOUR, linewidths=0.6)
    if set(names) <= set(summary["scan"]["values"]):
        axes.plot(*(summary["scan"]["values"][name] for name in names), "k.", markersize=3, label="computed models")
    x, y = (summary["parameters"][name]["best"] for name in names)
    axes.plot(x, y, "+", markersize=9, markeredgewidth=1.5, color=BEST_COLOUR, clip_on=False, label="best model")


def _draw_marginal(axes: Axes, summary: Summary, name: str, span: list[float]) -> None:
    spaced = np.geomspace if is_wide(span) else np.linspace
    edges = spaced(min(span), max(span), _HISTOGRAM_BINS + 1)
    counts, _ = np.histogram(summary["samples"][name], edges)
    axes.stairs(counts, edges, fill=True, facecolor=_SHADES[1], edgecolor=MODEL_COLOUR, linewidth=0.6)
    _mark_interval(axes, summary["parameters"][name])
    axes.set_yticks([])


def _oriented(contours: Contours, names: list[str]) -> Contours:
    """With the earlier parameter along x."""
    if names.index(contours["x_name"]) < names.index(contours["y_name"]):
        return contours
    drop = np.transpose(contours["drop"]).tolist()
    return Contours(x_name=contours["y_name"], y_name=contours["x_name"], x=contours["y"], y=contours["x"], drop=drop)


def corner_names(summary: Summary) -> list[str]:
    """The parameters that have contours."""
    named = {name for each in summary.get("contours", []) for name in (each["x_name"], each["y_name"])}
    return [name for name in summary["parameters"] if name in named]


def draw_corner(figure: SubFigure, summary: Summary, units: Units | None) -> None:
    """Each pair's contours, with the models that were computed. The diagonal has each parameter's posterior."""
    names = corner_names(summary)
    grid = figure.subplots(len(names), len(names), sharex="col")
    spans = {name: [summary["parameters"][name]["best"]] for name in names}
    for contours in (_oriented(each, names) for each in summary["contours"]):
        _draw_pair(grid[names.index(contours["y_name"]), names.index(contours["x_name"])], summary, contours)
        spans[contours["x_name"]] += contours["x"]
        spans[contours["y_name"]] += contours["y"]
    for row, name in enumerate(names):
        _draw_marginal(grid[row, row], summary, name, spans[name])
        set_range(grid[-1, row].xaxis, spans[name])
        grid[-1, row].set_xlabel(parameter_label(name, units))
        for column, axes in enumerate(grid[row, :row]):
            set_range(axes.yaxis, spans[name])
            axes.tick_params(labelleft=column == 0)
            axes.yaxis.get_offset_text().set_visible(column == 0)
        if row:
            grid[row, 0].set_ylabel(parameter_label(name, units))
        for axes in grid[row, row + 1 :]:
            axes.set_axis_off()
    shades = [Patch(color=shade, label=label) for shade, label in zip(_SHADES, _LEVEL_LABELS, strict=True)]
    marks, _ = grid[-1, 0].get_legend_handles_labels()
    grid[0, -1].legend(handles=[*shades, *marks], title=_drop_label(summary["scan"]), loc="center", frameon=False)
