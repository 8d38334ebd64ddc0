"""The figure of a bar: its images, its streaming in the frame that turns with it, its resonances and its orbits."""

import functools
import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Circle
from matplotlib.ticker import PercentFormatter

from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.disc_profiles import disc_names
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.resonances import Resonances, mean_v_circ_squared, resonances, resonant_speed
from hpcfem.report.figures import GREY, new_figure, unit_label
from hpcfem.report.galaxy import half_mass_radius, in_large_type, nth_colour, reach_of, shortened
from hpcfem.report.images import Frame, Images, draw_images, faintest_shown
from hpcfem.report.text import spelled
from hpcfem.units import Units

# In inches, and the widths of the images, the streaming and the graphs.
_WIDTH, _HEIGHT = 14.5, 6.9
_WIDTH_RATIOS = (1, 1.25, 1)
# A tracer is a halo if it is no disc, and its half-mass radius is past corotation and this many times the least.
_HALO_SIZE = 10
# The frame reaches this multiple of a resonance's radius. It grows by at most the second factor to show corotation.
_MARGIN, _MOST_GROWTH = 1.15, 2.5
# Half a line of sight has this many panels, even in the logarithm of the depth, each with this many Gauss nodes.
_DEPTH_PANELS, _DEPTH_NODES = 12, 3
# Gauss nodes in the height of a row of the edge-on image.
_ROW_NODES = 2
# The images span at most this factor in surface density, since a bar with an edge fades to nothing.
_CONTRAST = 1e4
_CONTOURS = 7
_CURVE_POINTS = 300
# The frequencies' axis ends at this multiple of the pattern speed, or of Ω halfway out if that is more.
_HIGHEST_FREQUENCY = 3.0
# The multiples of κ that are added to Ω, with their labels and dashes.
_CURVES = {0.5: (r"$\Omega + \kappa/2$", "--"), 0.0: (r"$\Omega$", "-"), -0.5: (r"$\Omega - \kappa/2$", ":")}
_PATTERN_COLOUR = "#d55e00"
# The share of a family's row that its bars fill.
_BAR_FILL = 0.8
_LEGEND_COLUMNS = 3


class _Ring(NamedTuple):
    """A resonance, at which the pattern speed is Ω + kappas × κ."""

    label: str
    radius: float
    kappas: float

    @property
    def dashes(self) -> str:
        _, dashes = _CURVES[self.kappas]
        return dashes


def _rings(found: Resonances, reach: float) -> list[_Ring]:
    named = [("ILR", radius, -0.5) for radius in found.inner_lindblad]
    named += [("CR", found.corotation or math.inf, 0.0), ("OLR", found.outer_lindblad or math.inf, 0.5)]
    return [_Ring(label, radius, kappas) for label, radius, kappas in named if radius < reach]


def _stars_and_reach(model: Equilibrium, found: Resonances) -> tuple[list[str], float]:
    """The tracers that are no halo, and half the width of a frame that shows them and the resonances."""
    sizes = {name: half_mass_radius(component) for name, component in model.components.items()}
    largest = max(_HALO_SIZE * min(sizes.values()), found.corotation or 0)
    names = [name for name, size in sizes.items() if size <= largest or name in disc_names(model)]
    reach = max(reach_of(model.components[name], sizes[name]) for name in names)
    if found.corotation and found.corotation < _MOST_GROWTH * reach:
        reach = float(np.clip(reach, _MARGIN * found.corotation, _MARGIN * (found.outer_lindblad or math.inf)))
    return names, reach


def _summed(stars: list[Component], starts: Floats, axis: int, frame: Frame) -> Floats:
    """∫ρ, ∫ρ⟨v_x⟩ and ∫ρ⟨v_y⟩ on a new first axis, along y or z through `starts`, whose coordinates are last.

    Only half of each line is followed, so the last two hold only along z.
    """
    edges = np.append(0, np.geomspace(frame.radii[0], frame.radii[-1], _DEPTH_PANELS))
    sums = np.zeros((3, starts.size // 3))
    for depth, weight in zip(*composite_gauss(edges, _DEPTH_NODES), strict=True):
        points = starts.reshape(-1, 3) + depth * np.eye(3)[axis]
        for component in stars:
            density, flow, _ = component.df.rough_moments(points)
            # A DF that is known only on its mesh has no stars to count outside it.
            sums += 2 * weight * np.nan_to_num([density, flow[:, 0], flow[:, 1]])
    return sums.reshape(3, *starts.shape[:-1])


def _unfolded(quadrant: Floats, sign_in_x: int = 1, sign_in_y: int = 1) -> Floats:
    """A whole image from its part at x, y > 0, given its signs in the two mirrors."""
    upper = np.hstack((sign_in_x * quadrant[:, ::-1], quadrant))
    return np.vstack((sign_in_y * upper[::-1], upper))


def _face_on(stars: list[Component], frame: Frame) -> tuple[Floats, Floats, Floats]:
    """Σ, Σ⟨v_x⟩ and Σ⟨v_y⟩, with the axes (y, x). In a bar that turns, ⟨v_x⟩ is odd in y, and ⟨v_y⟩ in x."""
    x = frame.x[frame.x > 0]
    starts = np.stack(np.broadcast_arrays(x, x[:, None], 0.0), axis=-1)
    density, flow_x, flow_y = _summed(stars, starts, 2, frame)
    return _unfolded(density), _unfolded(flow_x, sign_in_y=-1), _unfolded(flow_y, sign_in_x=-1)


def _edge_on(stars: list[Component], frame: Frame) -> Floats:
    """∫ρ dy, averaged over the height of each row, with the axes (z, x)."""
    x = frame.x[frame.x > 0]
    heights, weights = composite_gauss(frame.row_edges, _ROW_NODES)
    starts = np.stack(np.broadcast_arrays(x, 0.0, heights[:, None]), axis=-1)
    density, _, _ = _summed(stars, starts, 1, frame)
    sums = (density * weights[:, None]).reshape(-1, _ROW_NODES, len(x)).sum(axis=1)
    rows = sums / np.diff(frame.row_edges)[:, None]
    # The plane cuts the first row, which the two halves share.
    return np.delete(_unfolded(rows), len(rows), axis=0)


def _draw_rings(axes: Axes, rings: list[_Ring], colour: str) -> None:
    for ring in rings:
        axes.add_patch(Circle((0, 0), ring.radius, fill=False, color=colour, linestyle=ring.dashes, linewidth=1.1))


def _label_rings(axes: Axes, rings: list[_Ring]) -> None:
    """Each name stands once, above its outermost ring."""
    for label, radius in {ring.label: ring.radius for ring in rings}.items():
        axes.annotate(label, (0, radius), (0, 2), textcoords="offset points", color="w", ha="center", va="bottom")


def _draw_streaming(block: SubFigure, model: Equilibrium, images: Images, flows: list[Floats]) -> Axes:
    """Streamlines of ⟨v⟩ - Ω × x, over contours of the surface density."""
    x = images.frame.x
    surface_density = np.ma.masked_less(images.face_on, images.faintest)
    flow_x, flow_y = flows
    v_x = flow_x / surface_density + model.pattern_speed * x[:, None]
    v_y = flow_y / surface_density - model.pattern_speed * x
    speeds = np.ma.hypot(v_x, v_y)

    axes = block.subplots()
    axes.contourf(x, x, np.ma.log(surface_density), _CONTOURS, cmap="Greys", alpha=0.35)
    norm = Normalize(0, speeds.max() or 1)
    lines = axes.streamplot(x, x, v_x, v_y, color=speeds, norm=norm, linewidth=1.1, density=1.3).lines
    limits = (-images.frame.reach, images.frame.reach)
    length = unit_label(model.units, "length")
    axes.set(aspect=1, xlim=limits, ylim=limits, xlabel=f"$x${length}", ylabel=f"$y${length}")
    axes.set_title("Mean streaming in the frame of the bar")
    label = r"$|\langle \mathbf{v} \rangle - \mathbf{\Omega}_p \times \mathbf{x}|$"
    block.colorbar(
        lines, ax=axes, label=label + unit_label(model.units, "velocity"), location="bottom", aspect=35, pad=0.02
    )
    return axes


def _frequency_unit(units: Units | None) -> str:
    return "" if units is None else f" [{units.velocity} / {units.length}]"


def _draw_frequencies(axes: Axes, model: Equilibrium, rings: list[_Ring], reach: float) -> None:
    """Of the potential's mean over azimuth."""
    radii = np.linspace(0, reach, _CURVE_POINTS + 1)[1:]
    curve = functools.partial(mean_v_circ_squared, model.potential)
    for kappas, (label, dashes) in _CURVES.items():
        axes.plot(radii, resonant_speed(curve, kappas, radii), color="black", linestyle=dashes, label=label)
    speed = abs(model.pattern_speed)
    symbol = r"\Omega_p" if model.pattern_speed >= 0 else r"-\Omega_p"
    axes.axhline(speed, color=_PATTERN_COLOUR, label=f"${symbol}$ = {speed:.4g}")
    axes.plot([ring.radius for ring in rings], [speed] * len(rings), "o", color=_PATTERN_COLOUR)
    (halfway,) = resonant_speed(curve, 0, np.array([reach / 2]))
    axes.set(title="Resonances", xlim=(0, reach), ylim=(0, _HIGHEST_FREQUENCY * max(speed, halfway)))
    axes.set(xlabel="$R$" + unit_label(model.units, "length"), ylabel="frequency" + _frequency_unit(model.units))
    axes.legend(loc="upper right", frameon=False)


def _draw_families(block: SubFigure, axes: Axes, model: Equilibrium) -> None:
    """A row for each family, with a bar for each tracer that has families."""
    shares = {name: each.figures["families"] for name, each in model.components.items() if each.figures.get("families")}
    families = list(dict.fromkeys(family for each in shares.values() for family in each))
    if not families:
        axes.set_axis_off()
        return
    height = _BAR_FILL / len(shares)
    keys = []
    for place, (name, own) in enumerate(shares.items()):
        rows = np.arange(len(families)) + height * (place + 0.5) - _BAR_FILL / 2
        colour = nth_colour(list(model.components).index(name))
        bars = axes.barh(rows, [own.get(family, 0.0) for family in families], height, color=colour)
        keys.append(bars.patches[0])
    axes.set_yticks(range(len(families)), map(spelled, families))
    axes.set_yticks(np.arange(len(families) - 1) + 0.5, minor=True)
    axes.grid(axis="y", which="minor", color="0.85")
    axes.tick_params(axis="y", which="both", length=0)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(title="Orbit families", xlabel="share of the tracer's mass")
    # Names are set afterwards, since matplotlib would drop one that starts with _.
    legend = block.legend(keys, [""] * len(keys), loc="outside lower right", ncols=_LEGEND_COLUMNS, frameon=False)
    for text, name in zip(legend.get_texts(), shares, strict=True):
        text.set(text=shortened(name), parse_math=False, usetex=False)


@in_large_type
def bar_figure(model: Equilibrium) -> Figure:
    """A resonance has the same dashes in every panel."""
    found = resonances(model.potential.tables)
    names, reach = _stars_and_reach(model, found)
    stars = [model.components[name] for name in names]
    rings = _rings(found, reach)
    frame = Frame(reach)
    face_on, *flows = _face_on(stars, frame)
    faintest = max(faintest_shown(face_on), face_on.max() / _CONTRAST)
    images = Images(frame, names, face_on, _edge_on(stars, frame), faintest)

    figure = new_figure(_WIDTH, _HEIGHT)
    grid = figure.add_gridspec(1, 3, width_ratios=_WIDTH_RATIOS)
    left, middle, right = (figure.add_subfigure(grid[column]) for column in range(3))
    image_axes = draw_images(left, images, model.units)
    _draw_rings(image_axes, rings, "w")
    _label_rings(image_axes, rings)
    _draw_rings(_draw_streaming(middle, model, images, flows), rings, GREY)
    upper, lower = right.subplots(2, squeeze=False)[:, 0]
    _draw_frequencies(upper, model, rings, reach)
    _draw_families(right, lower, model)
    for axes in (upper, lower):
        axes.spines[["top", "right"]].set_visible(False)
    return figure
