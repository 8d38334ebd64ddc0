"""The figure of a disc galaxy: its images, its rotation curve by component, and its discs' kinematics."""

import itertools
from collections import Counter
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.disc_profiles import (
    Column,
    column_of,
    disc_names,
    q_of_column,
    toomre_q,
    v_circ_squared,
)
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.rotation_curves import curve_radii
from hpcfem.equilibrium.sources import RigidSource
from hpcfem.numerics.arrays import Floats
from hpcfem.report.figures import GREY, new_figure, unit_label
from hpcfem.report.images import axisymmetric_images, draw_images, enclosed_masses
from hpcfem.units import gravitational_constant

# In inches, and the images' share of the width.
_WIDTH, _HEIGHT = 12.6, 6.9
_IMAGES_SHARE = 0.345
# The type is large enough to be read when the figure is shrunk to a page's width.
in_large_type = rc_context({"font.size": 11.5, "axes.titlesize": 12.5, "legend.fontsize": 10.5, "lines.linewidth": 2.0})
# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DISPERSIONS: dict[str, Literal["-", "--", ":"]] = {r"$\sigma_R$": "-", r"$\sigma_\phi$": "--", r"$\sigma_z$": ":"}
# The panels reach this many half-mass radii of the widest disc, which is five scale radii if it is exponential.
_REACH = 3.0
# The radii at which moments are summed over z.
_RADII = 80
# A point mass's speed has no bound, so this share of the reach is left out when the axis is scaled.
_CENTRE = 0.04
# Q grows without bound at the centre, so its axis ends at this multiple of its least value.
_Q_RANGE = 3.0
# Axes end at this multiple of the largest value.
_HEADROOM = 1.1
# In characters: the most of a name that is shown, the line beside it with its gap, and the whole legend.
_LONGEST_NAME, _KEY_WIDTH, _LEGEND_WIDTH = 28, 7, 105
# The result knows these sources only by their classes.
_FUNCTIONS = ("PotentialFunction", "SpatialPotential", "DensityFunction", "SpatialDensity")


class _Share(NamedTuple):
    """One source's part of v_circ²."""

    label: str
    squares: Floats
    colour: str
    dashes: str


@dataclass(frozen=True)
class _Disc:
    """Its moments summed over z, at radii inside its valid range."""

    name: str
    colour: str
    radii: Floats
    column: Column


def _signed_root(squares: Floats) -> Floats:
    """Negative where the force is outwards, as is the custom for gas discs."""
    return np.sign(squares) * np.sqrt(np.abs(squares))


def half_mass_radius(tracer: Component) -> float:
    """That of a cylinder, within the valid range."""
    inner, outer = tracer.valid_range
    radii = np.geomspace(inner, outer, _RADII)
    masses = enclosed_masses(radii, column_of(tracer, radii, is_rough=True).surface_density)
    return float(np.interp(tracer.mass / 2, masses, radii))


def reach_of(tracer: Component, half_radius: float) -> float:
    _, outer = tracer.valid_range
    return min(_REACH * half_radius, outer)


def _radii(inner: float, outer: float) -> Floats:
    """They crowd towards the centre, where the profiles bend."""
    return np.linspace(np.sqrt(inner), np.sqrt(outer), _RADII) ** 2


def nth_colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _rigid_labels(sources: tuple[RigidSource, ...]) -> list[str]:
    """Sources of one kind are numbered in the order of the model file."""
    profiles = [str(source.keys["profile"]) for source in sources]
    kinds = ["function" if profile in _FUNCTIONS else profile.replace("_", " ") for profile in profiles]
    totals = Counter(kinds)
    return [
        f"rigid {kind} {kinds[: place + 1].count(kind)}" if totals[kind] > 1 else f"rigid {kind}"
        for place, kind in enumerate(kinds)
    ]


def _shares(model: Equilibrium) -> tuple[Floats, list[_Share]]:
    """The radii of the rotation curve, and its parts if the result holds them."""
    sources = model.sources
    if sources is None or sources.curves is None:
        return curve_radii([model.components[name] for name in disc_names(model)]), []
    curves = sources.curves
    names = list(model.components)
    shares = [
        _Share(name, squares, nth_colour(names.index(name)), "-")
        for name, squares in zip(sources.gravitating, curves.tracers, strict=True)
    ]
    for number, label, squares in zip(itertools.count(len(names)), _rigid_labels(sources.rigid), curves.rigid):
        shares.append(_Share(label, squares, nth_colour(number), "--"))
    if sources.point_mass:
        shares.append(
            _Share("point mass", gravitational_constant(model.units) * sources.point_mass / curves.radii, GREY, ":")
        )
    return curves.radii, shares


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def _draw_legend(block: SubFigure, lines: list[Line2D]) -> None:
    """One entry for each label and colour."""
    entries = {(str(line.get_label()), str(line.get_color())): line for line in lines}
    names = [shortened(name) for name, _ in entries]
    columns = _LEGEND_WIDTH // (_KEY_WIDTH + max(map(len, names)))
    blanks = [""] * len(names)
    legend = block.legend(list(entries.values()), blanks, loc="outside upper center", ncols=columns, frameon=False)
    # Names are set afterwards, since matplotlib would drop one that starts with _.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False, usetex=False)


def _draw_rotation_curve(axes: Axes, model: Equilibrium, reach: float) -> list[Line2D]:
    radii, shares = _shares(model)
    total = _Share("total", v_circ_squared(model.potential, radii), "black", "-")
    # A lone source would only hide the total.
    drawn = [total, *shares] if len(shares) > 1 else [total]
    speeds = _signed_root(np.array([share.squares for share in drawn]))
    for share, speed in zip(drawn, speeds, strict=True):
        axes.plot(radii, speed, color=share.colour, linestyle=share.dashes, label=share.label)
    curves = list(axes.lines)
    in_view = speeds[:, (radii > _CENTRE * reach) & (radii <= reach)]
    axes.set_ylim(_HEADROOM * min(in_view.min(), 0), _HEADROOM * in_view.max())
    axes.set(title="Rotation curve", ylabel="$v_c$" + unit_label(model.units, "velocity"))
    if in_view.min() < 0:
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_title("Rotation curve (below 0: pulls outwards)")
    return curves


def _draw_q(axes: Axes, model: Equilibrium, discs: list[_Disc]) -> None:
    """Each disc's own and, where all their valid ranges overlap, that of their stars taken together."""
    inner = max(disc.radii[0] for disc in discs)
    outer = min(disc.radii[-1] for disc in discs)
    least = []
    for disc in discs:
        q = q_of_column(model, disc.column, disc.radii)
        axes.plot(disc.radii, q, color=disc.colour, label=disc.name)
        least.append(np.nanmin(q))
    if len(discs) > 1 and inner < outer:
        radii = _radii(inner, outer)
        together = toomre_q(model.only(*(disc.name for disc in discs)), radii)
        axes.legend(handles=axes.plot(radii, together, color="black", label="discs together"), frameon=False)
    axes.axhline(1, color=GREY, linewidth=0.8)
    top = max(_Q_RANGE * min(least), _Q_RANGE / 2 * max(least), _HEADROOM)
    axes.set(title="Toomre's $Q$", ylabel=r"$\sigma_R\,\kappa\;/\;3.36\,G\,\Sigma$", ylim=(0, top))


def _draw_dispersions(axes: Axes, model: Equilibrium, discs: list[_Disc]) -> None:
    has_thickness = False
    for disc in discs:
        is_thin = model.components[disc.name].df.symmetry.is_thin
        has_thickness |= not is_thin
        rows = disc.column.dispersions[:2] if is_thin else disc.column.dispersions
        for (symbol, dashes), sigma in zip(_DISPERSIONS.items(), rows, strict=False):
            axes.plot(disc.radii, sigma, color=disc.colour, linestyle=dashes, label=symbol)
    colour = discs[0].colour if len(discs) == 1 else GREY
    keys = [Line2D([], [], color=colour, linestyle=dashes, label=symbol) for symbol, dashes in _DISPERSIONS.items()]
    axes.legend(handles=keys if has_thickness else keys[:2], frameon=False, fontsize="medium")
    axes.set(title="Dispersions", ylabel=r"$\sigma$" + unit_label(model.units, "velocity"), ylim=(0, None))


def _draw_drift(axes: Axes, model: Equilibrium, discs: list[_Disc]) -> None:
    """A disc that turns clockwise lags behind the clockwise circular orbits."""
    for disc in discs:
        circular_speed = _signed_root(v_circ_squared(model.potential, disc.radii))
        axes.plot(disc.radii, circular_speed - np.abs(disc.column.mean_v_phi), color=disc.colour, label=disc.name)
    label = r"$v_c - |\langle v_\phi \rangle|$" + unit_label(model.units, "velocity")
    axes.set(title="Asymmetric drift", ylabel=label, ylim=(min(axes.dataLim.ymin * _HEADROOM, 0), None))


def _discs(model: Equilibrium, reach: float) -> list[_Disc]:
    discs = []
    for name in disc_names(model):
        component = model.components[name]
        inner, outer = component.valid_range
        radii = _radii(inner, min(outer, reach))
        discs.append(_Disc(name, nth_colour(list(model.components).index(name)), radii, column_of(component, radii)))
    return discs


@in_large_type
def galaxy_figure(model: Equilibrium) -> Figure:
    """A tracer keeps one colour in all the panels, which share one legend."""
    components = [model.components[name] for name in disc_names(model)]
    reach = max(reach_of(each, half_mass_radius(each)) for each in components)
    discs = _discs(model, reach)
    figure = new_figure(_WIDTH, _HEIGHT)
    grid = figure.add_gridspec(1, 2, width_ratios=(_IMAGES_SHARE, 1 - _IMAGES_SHARE))
    draw_images(figure.add_subfigure(grid[0]), axisymmetric_images(model, reach), model.units)

    block = figure.add_subfigure(grid[1])
    panels = block.subplot_mosaic([["rotation", "q"], ["dispersions", "drift"]], sharex=True)
    curves = _draw_rotation_curve(panels["rotation"], model, reach)
    _draw_q(panels["q"], model, discs)
    _draw_dispersions(panels["dispersions"], model, discs)
    _draw_drift(panels["drift"], model, discs)
    for axes in panels.values():
        axes.set_xlim(0, reach)
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    for key in ("dispersions", "drift"):
        panels[key].set_xlabel("$R$" + (unit_label(model.units, "length") or "  (units with $G = 1$)"))
    _draw_legend(block, [*curves, *panels["drift"].lines])
    return figure
