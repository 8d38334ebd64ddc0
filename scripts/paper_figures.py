"""Redraw figures 3 to 7 of Jalali & Tremaine from examples/paper, and print the errors.

Usage: paper_figures.py [FOLDER]
"""

import functools
import sys
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from benchmarking import EXAMPLES
from matplotlib.axes import Axes

from hpcfem.assembly.job import Job
from hpcfem.config.model_file import read_problem
from hpcfem.equilibrium.build import build_model
from hpcfem.equilibrium.component import Component
from hpcfem.geometry.validation import RadialNodes
from hpcfem.numerics.arrays import Floats
from hpcfem.report.figures import SYMBOLS, new_figure, save_figure
from hpcfem.report.profiles import draw_df

PAPER = EXAMPLES / "paper"
MARKERS = ("o", "s", "^")
LABELS = SYMBOLS | {"error": r"$1 - \sigma_r / \sigma_r^0$", "jeans_residual": "Jeans residual"}
# In inches.
PANEL_WIDTH = 4.0
PANEL_HEIGHT = 3.1
# A QP's DF is exactly 0 on many orbits. Anything this far below its peak is left blank with them.
DF_DECADES = 6
# Inside this radius the mesh's outer edge, at r = 10, has little effect.
INNER_RADIUS = 3.2

# Models, by their labels in a legend.
Runs = dict[str, Component]


class Panel(NamedTuple):
    """`quantity` is "df", or a key of LABELS."""

    quantity: str
    runs: Runs


@functools.cache
def model(name: str, *overrides: str) -> Component:
    (component,) = build_model(read_problem(PAPER / f"{name}.toml", overrides), Job()).components.values()
    return component


def columns(run: Component) -> dict[str, Floats]:
    """The projections at the nodes, which are what the paper plots."""
    nodes = cast(RadialNodes, run.nodes)
    return vars(nodes) | {"error": 1 - nodes.sigma_r / nodes.requested_sigma_r}


def draw_nodes(axes: Axes, quantity: str, runs: Runs) -> None:
    """One quantity at the nodes of each run, over the exact curve where there is one."""
    is_moment = quantity in SYMBOLS
    for marker, (label, run) in zip(MARKERS, runs.items(), strict=False):
        table = columns(run)
        width = 0 if is_moment else 0.6
        axes.plot(table["r"], table[quantity], marker=marker, ms=3.5, mfc="none", lw=width, label=label)
    if is_moment and np.isfinite(table[f"requested_{quantity}"]).all():
        axes.plot(table["r"], table[f"requested_{quantity}"], "k", lw=0.8, label="exact")
    axes.set(xscale="log", yscale="log" if quantity == "density" else "linear", xlabel="$r$", ylabel=LABELS[quantity])
    axes.legend(fontsize="small")


def draw_orbits(axes: Axes, runs: Runs) -> None:
    ((title, run),) = runs.items()
    orbit_map = run.df.orbit_map(run.valid_range)
    assert orbit_map is not None
    draw_df(axes, orbit_map, None, "phase density", DF_DECADES)
    axes.set_title(title)


def draw_figure(rows: list[list[Panel]], path: Path) -> None:
    across = len(rows[0])
    figure = new_figure(PANEL_WIDTH * across, PANEL_HEIGHT * len(rows))
    for number, panel in enumerate((panel for row in rows for panel in row), 1):
        axes = figure.add_subplot(len(rows), across, number)
        if panel.quantity == "df":
            draw_orbits(axes, panel.runs)
        else:
            draw_nodes(axes, panel.quantity, panel.runs)
    save_figure(figure, path)


def percent_cell(error: float) -> str:
    """A model with a free β has no exact σ_r, and so no error."""
    return f"{'-':>10}" if np.isnan(error) else f"{error:>10.2%}"


def print_errors() -> None:
    inside = f"r < {INNER_RADIUS}"
    print(f"{'':<22}{'objective':>10}{'mean σ_r':>10}{inside:>10}{'largest':>10}{'ε_1':>8}{'rms ε':>8}")
    for path in sorted(PAPER.glob("*.toml")):
        run = model(path.stem)
        table = columns(run)
        errors = np.abs(table["error"])
        inner_errors = errors[table["r"] < INNER_RADIUS]
        residuals = table["jeans_residual"]
        rms_residual = np.sqrt(np.mean(residuals**2))
        percentages = "".join(map(percent_cell, (errors.mean(), inner_errors.max(), errors.max())))
        print(f"{path.stem:<22}{run.figures['objective']:>10.5g}{percentages}{residuals[0]:>8.3f}{rms_residual:>8.3f}")


def main(folder: Path) -> None:
    elements = {
        "40×40": model("isotropic"),
        "40×40, Jeans": model("isotropic_jeans"),
        "30×30, Jeans": model("isotropic_jeans_30"),
    }
    orbits = {
        "Schwarzschild 40×40": model("schwarzschild"),
        "40×40, Jeans": model("schwarzschild_jeans"),
        "30×30": model("schwarzschild_30"),
    }
    free = {"no Jeans constraints": model("radial")}
    held = {"differential Jeans": model("radial_jeans")}
    integral = {"integral Jeans": model("radial_integral")}
    # The same model as `free`, with the residuals of the integral equation.
    unheld = {"no Jeans constraints": model("radial", "jeans.form=integral", "jeans.tolerance=inf")}
    tangential = {"no Jeans constraints": model("tangential"), "differential Jeans": model("tangential_jeans")}
    figures = {
        3: [[Panel(quantity, runs) for quantity in ("density", "sigma_r", "error")] for runs in (elements, orbits)],
        4: [[Panel("df", free), Panel("df", held)]],
        5: [[Panel("jeans_residual", free | held), Panel("sigma_r", free | held)]],
        6: [[Panel("df", integral), Panel("sigma_r", unheld | integral), Panel("jeans_residual", unheld | integral)]],
        7: [[Panel(quantity, tangential) for quantity in row] for row in (("density", "beta"), ("sigma_r", "error"))],
    }
    for number, rows in figures.items():
        draw_figure(rows, folder / f"paper_{number}.png")
    print_errors()


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "docs/figures"))
