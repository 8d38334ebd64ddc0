"""Which panels a fit has, and their places on the page."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from hpcfem.equilibrium.summary import Summary
from hpcfem.errors import InputError, suggest
from hpcfem.report.figures import new_figure
from hpcfem.report.fit import betas_of
from hpcfem.report.fit_figure.histograms import HISTOGRAMS_SIZE, draw_histograms
from hpcfem.report.fit_figure.maps import draw_map, field_radius, map_size
from hpcfem.report.fit_figure.profiles import draw_beta, draw_data, draw_mass, draw_orbits
from hpcfem.report.fit_figure.scan import corner_names, draw_corner, draw_drops, draw_trials
from hpcfem.units import Units

_Draw: TypeAlias = Callable[[Axes], None]

_COLUMNS = 3
# The last panels stand one above the other beside the contours.
_BESIDE_CORNER = 2
# In inches. One panel fills a journal's column.
_PANEL_WIDTH = 3.8
_PANEL_HEIGHT = 3.0
_CORNER_CELL = 1.9
_CORNER_MARGIN = 1.0


class _Block(NamedTuple):
    """A part of the page, with the width and height that it would have alone."""

    draw: Callable[[SubFigure], None]
    width: float
    height: float


def _grid(panels: list[_Draw], most_columns: int) -> _Block:
    rows = math.ceil(len(panels) / most_columns)
    columns = math.ceil(len(panels) / rows)

    def draw(figure: SubFigure) -> None:
        for place, panel in enumerate(panels, 1):
            panel(figure.add_subplot(rows, columns, place))

    return _Block(draw, columns * _PANEL_WIDTH, rows * _PANEL_HEIGHT)


def _maps(summary: Summary, units: Units | None) -> list[_Block]:
    panels = summary.get("maps", [])
    titles = [f"data of map {number}" for number in range(1, len(panels) + 1)] if len(panels) != 1 else ["data"]
    return [
        _Block(partial(draw_map, panel=panel, units=units, title=title), *map_size(panel))
        for panel, title in zip(panels, titles, strict=True)
    ]


def _histograms(summary: Summary, units: Units | None) -> list[_Block]:
    panels = [panel for panel in summary.get("maps", []) if "histograms" in panel]
    return [_Block(partial(draw_histograms, panel=panel, units=units), *HISTOGRAMS_SIZE) for panel in panels]


def _corner(summary: Summary, units: Units | None) -> list[_Block]:
    count = len(corner_names(summary))
    side = count * _CORNER_CELL + _CORNER_MARGIN
    return [_Block(partial(draw_corner, summary=summary, units=units), side, side)] if count else []


def _scan_panels(summary: Summary, units: Units | None) -> list[_Draw]:
    """Those of a scan that has no contours."""
    if corner_names(summary):
        return []
    scan = summary["scan"]
    names = list(scan["values"])
    if len(names) == 1:
        return [partial(draw_drops, summary=summary, units=units)]
    return [partial(draw_trials, scan=scan, name=name, units=units) for name in names[1:]]


def _panels(summary: Summary, units: Units | None) -> dict[str, list[_Draw]]:
    """By the part of the figure that they belong to."""
    reach = max(map(field_radius, summary.get("maps", [])), default=None)
    panels: dict[str, list[_Draw]] = {
        "data": [partial(draw_data, panel=panel, units=units) for panel in summary.get("data", [])],
        "beta": [partial(draw_beta, beta=beta, tracer=name, units=units) for name, beta in betas_of(summary).items()],
        "scan": _scan_panels(summary, units),
        "mass": [],
        "orbits": [],
    }
    if "mass_profile" in summary:
        panels["mass"].append(partial(draw_mass, mass=summary["mass_profile"], units=units, reach=reach))
    if "orbits" in summary:
        panels["orbits"].append(partial(draw_orbits, orbits=summary["orbits"], units=units, reach=reach))
    return panels


def _rows(summary: Summary, units: Units | None, only: str | None) -> list[list[_Block]]:
    blocks = {"maps": _maps(summary, units), "histograms": _histograms(summary, units), "scan": _corner(summary, units)}
    panels = _panels(summary, units)
    if only is not None:
        parts = [name for name in blocks | panels if blocks.get(name) or panels.get(name)]
        if only not in parts:
            raise InputError(f"this fit's figure has no part '{only}'. {suggest(only, parts)}")
        return [[block] for block in blocks.get(only) or [_grid(panels[only], _COLUMNS)]]
    others = [panel for part in panels.values() for panel in part]
    beside = []
    if blocks["scan"]:
        beside = others[-_BESIDE_CORNER:]
        others = others[:-_BESIDE_CORNER]
    rows = [[block] for block in (*blocks["maps"], *blocks["histograms"])]
    if others:
        rows.append([_grid(others, _COLUMNS)])
    if blocks["scan"]:
        rows.append([*blocks["scan"], _grid(beside, 1)] if beside else blocks["scan"])
    return rows


def fit_figure(summary: Summary, units: Units | None, only: str | None = None) -> Figure:
    """`only` names one part: maps, histograms, data, beta, scan, mass or orbits."""
    rows = _rows(summary, units, only)
    heights = [max(block.height for block in row) for row in rows]
    figure = new_figure(max(sum(block.width for block in row) for row in rows), sum(heights))
    strips = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights).ravel()
    for row, strip in zip(rows, strips, strict=True):
        places = strip.subfigures(1, len(row), squeeze=False, width_ratios=[block.width for block in row]).ravel()
        for block, place in zip(row, places, strict=True):
            block.draw(place)
    return figure
