"""Redraw figures 3 to 7 of Jalali & Tremaine from examples/paper, and print the errors.

Usage: paper_figures.py [FOLDER]
"""

import functools
import sys
from pathlib import Path
from typing import Any

import numpy as np
from benchmarking import EXAMPLES

from hpcfem.assembly.job import Job
from hpcfem.config.model_file import read_problem
from hpcfem.equilibrium.build import build_model
from hpcfem.report.plots import LABELS, draw_df, new_figure, save_figure

MARKERS = ("o", "s", "^")


@functools.cache
def model(name: str, *overrides: str) -> Any:
    return build_model(read_problem(EXAMPLES / "paper" / f"{name}.toml", overrides), Job())


def draw(axes: Any, quantity: str, runs: dict[str, Any]) -> None:
    """One quantity at the nodes of each run, over the exact curve where there is one."""
    for marker, (label, run) in zip(MARKERS, runs.items(), strict=False):
        nodes = run.nodes
        values = 1 - nodes.sigma_r / nodes.requested_sigma_r if quantity == "error" else getattr(nodes, quantity)
        axes.plot(nodes.r, values, marker=marker, ms=3.5, mfc="none", lw=0 if quantity in LABELS else 0.6, label=label)
    if quantity in LABELS and np.isfinite(exact := getattr(nodes, f"requested_{quantity}")).all():
        axes.plot(nodes.r, exact, "k", lw=0.8, label="exact")
    names = LABELS | {"error": r"$1 - \sigma_r / \sigma_r^0$", "jeans_residual": "Jeans residual"}
    axes.set(xscale="log", yscale="log" if quantity == "density" else "linear", xlabel="$r$", ylabel=names[quantity])
    axes.legend(fontsize="small")


def panels(rows: list[list[tuple[str, dict[str, Any]]]], path: Path) -> None:
    figure = new_figure(4 * len(rows[0]), 3.1 * len(rows))
    for row, row_axes in zip(rows, figure.subplots(len(rows), len(rows[0]), squeeze=False), strict=True):
        for (quantity, runs), axes in zip(row, row_axes, strict=True):
            if quantity == "df":
                ((title, run),) = runs.items()
                draw_df(axes, run, "tracer", decades=6)
                axes.set_title(title)
            else:
                draw(axes, quantity, runs)
    save_figure(figure, path)


def print_errors() -> None:
    print(f"{'':<22}{'objective':>10}{'mean σ_r':>10}{'r < 3.2':>10}{'largest':>10}{'ε_1':>8}{'rms ε':>8}")
    for path in sorted((EXAMPLES / "paper").glob("*.toml")):
        nodes = model(path.stem).nodes
        errors, residuals = np.abs(nodes.sigma_r / nodes.requested_sigma_r - 1), nodes.jeans_residual
        print(
            f"{path.stem:<22}{model(path.stem).summary['objective']:>10.5g}{errors.mean():>10.2%}"
            f"{errors[nodes.r < 3.2].max():>10.2%}{errors.max():>10.2%}{residuals[0]:>8.3f}"
            f"{np.sqrt(np.mean(residuals**2)):>8.3f}"
        )


def main(folder: Path) -> None:
    elements = {"40×40": model("isotropic"), "40×40, Jeans": model("isotropic_jeans")}
    elements["30×30, Jeans"] = model("isotropic_jeans_30")
    orbits = {"Schwarzschild 40×40": model("schwarzschild"), "40×40, Jeans": model("schwarzschild_jeans")}
    orbits["30×30"] = model("schwarzschild_30")
    free, held = {"no Jeans constraints": model("radial")}, {"differential Jeans": model("radial_jeans")}
    integral = {"integral Jeans": model("radial_integral")}
    unheld = {"no Jeans constraints": model("radial", "jeans.form=integral", "jeans.tolerance=inf")}
    tangential = {"no Jeans constraints": model("tangential"), "differential Jeans": model("tangential_jeans")}
    figures = {
        3: [[(quantity, runs) for quantity in ("density", "sigma_r", "error")] for runs in (elements, orbits)],
        4: [[("df", free), ("df", held)]],
        5: [[("jeans_residual", free | held), ("sigma_r", free | held)]],
        6: [[("df", integral), ("sigma_r", unheld | integral), ("jeans_residual", unheld | integral)]],
        7: [[(quantity, tangential) for quantity in row] for row in (("density", "beta"), ("sigma_r", "error"))],
    }
    for number, rows in figures.items():
        panels(rows, folder / f"paper_{number}.png")
    print_errors()


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "docs/figures"))
