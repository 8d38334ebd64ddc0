"""Figures of a finished model."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.errors import InputError
from hpcfem.files.atomic import replacing
from hpcfem.report.fit import draw_fit, panel_rows
from hpcfem.report.maps import draw_maps

LABELS = {"density": r"$\rho$", "sigma_r": r"$\sigma_r$", "beta": r"$\beta$"}


def new_figure(width: float, height: float) -> Any:
    """A figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: Any, path: Path) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats.keys() - {"pgf"}:
        raise InputError(f"cannot tell a figure's format from the name {path}. End it in .png, .pdf or .svg.")
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=130)


def unit_label(model: Equilibrium, kind: str) -> str:
    return f" [{model.units.unit(kind).to_string('latex_inline')}]" if model.units else ""


def draw_df(axes: Any, model: Equilibrium, name: str, decades: float | None = None) -> None:
    """log f over the mesh in (a, e), or for a smooth DF over energy and circularity."""
    component = model.components[name]
    is_disc = component.df.symmetry.is_thin
    chart = component.df.orbit_map(component.valid_range)
    assert chart is not None
    x, y, values, *labels = chart
    logs = np.ma.log10(values)
    lowest = logs.max() - decades if decades else max(np.percentile(logs.compressed(), 1), logs.max() - 30)
    logs = np.ma.masked_less(logs, lowest) if decades else logs
    image = axes.pcolormesh(x, y, logs, vmin=lowest, rasterized=True)
    axes.figure.colorbar(
        image, ax=axes, label=r"$\log_{10} f$" + unit_label(model, "surface " * is_disc + "phase density")
    )
    axes.set(xscale="log", xlabel=labels[0] + unit_label(model, "length"), ylabel=labels[1])


def _draw_profiles(axes: dict[str, Any], model: Equilibrium, name: str, colour: str) -> None:
    nodes, prefix = model.components[name].nodes, f"{name}: " * (len(model.components) > 1)
    for key in LABELS:
        axes[key].plot(nodes.r, getattr(nodes, key), color=colour, label=f"{prefix}model")
        every = max(1, len(nodes.r) // 20)
        requested = getattr(nodes, f"requested_{key}")[::every]
        axes[key].plot(nodes.r[::every], requested, "o", color=colour, mfc="none", ms=4, label=f"{prefix}requested")
    for (key, errors), style in zip(nodes.errors().items(), ("-", "--", ":"), strict=False):
        single = {} if prefix == "" else {"color": colour, "ls": style}
        axes["errors"].plot(nodes.r, np.abs(errors).clip(1e-16), lw=1, label=prefix + LABELS[key], **single)


def plot_model(model: Equilibrium, path: Path) -> None:
    if "enclosed_mass" in model.summary:
        figure = new_figure(13, 3.7 * panel_rows(model.summary))
        draw_fit(figure, model.summary, unit_label(model, "length"), unit_label(model, "velocity"))
        save_figure(figure, path)
        return
    solids = [name for name, each in model.summary["tracers"].items() if "cells" in each]
    others = dataclasses.replace(
        model, components={name: each for name, each in model.components.items() if name not in solids}
    )
    heights = [6.6] * len(solids) + [3.8 * (2 + len(others.components) // 3)] * bool(others.components)
    figure = new_figure(15 if solids else 13, sum(heights))
    parts = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    for part, name in zip(parts, solids, strict=False):
        draw_maps(part, model, name, {kind: unit_label(model, kind) for kind in ("length", "density", "velocity")})
    if others.components:
        _draw_radial(parts[-1], others)
    save_figure(figure, path)


def _draw_radial(figure: Any, model: Equilibrium) -> None:
    """For spheres and discs: each tracer's DF, the profiles against the requested ones, and their errors."""
    maps = [f"map {k}" for k in range(len(model.components))]
    rows = [["density", "sigma_r", "beta"], ["errors", *(maps * 2)[:2]]]
    rows += [(maps[k : k + 3] + ["."] * 2)[:3] for k in range(2, len(maps), 3)]
    axes = figure.subplot_mosaic(rows)
    for k, name in enumerate(model.components):
        _draw_profiles(axes, model, name, f"C{k}")
        draw_df(axes[maps[k]], model, name)
        axes[maps[k]].set_title(f"DF of {name}", parse_math=False)
    first = model.summary["tracers"][next(iter(model.components))]
    if first["method"] == "smooth":
        axes["errors"].axhline(first["tolerance"], color="0.4", lw=1, label="tolerance")
    units = {"density": unit_label(model, "density"), "sigma_r": unit_label(model, "velocity"), "beta": ""}
    for key, label in (*((key, LABELS[key] + units[key]) for key in LABELS), ("errors", "error")):
        axes[key].set(xscale="log", xlabel="$r$" + unit_label(model, "length"), ylabel=label)
    low, high = axes["beta"].get_ylim()
    axes["beta"].set_ylim(max(min(low, 0) - 0.05, -10), min(max(high, 0) + 0.05, 1.05))
    for key in ("density", "errors"):
        axes[key].set_yscale("log")
        axes[key].legend(fontsize="small")
    if first.get("geometry") == "disc":
        axes["density"].set_ylabel(r"$\Sigma$" + unit_label(model, "surface density"))
