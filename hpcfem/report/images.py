"""A galaxy seen face-on and edge-on, as the surface density of its DFs."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import SubFigure
from scipy.integrate import cumulative_trapezoid

from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.disc_profiles import column_of, disc_names, meridional_moments
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.report.figures import unit_label
from hpcfem.units import Units

# Square pixels from the centre to the side, and rows of them above the one that holds the plane.
_COLUMNS, _ROWS = 120, 42
# Gauss nodes in the height of a row, which may be more than a thin disc's.
_ROW_NODES = 4
# Densities are tabulated at this many radii, even in ln R, from a quarter of a pixel to this multiple of the reach.
_RADII, _DEPTH = 400, 20.0
# The panels along half a line of sight, which are even in the logarithm of the depth.
_DEPTH_PANELS = 24
# The colours end at this share of the face-on image's value at its side, so that it fades out before the corners.
_FAINTEST = 0.2
# In characters.
_TITLE_WIDTH = 36
_TITLE_LINES = 2


def enclosed_masses(radii: Floats, surface_density: Floats) -> Floats:
    """Inside each cylinder. Σ is taken to be level inside the first."""
    core = np.pi * radii[0] ** 2 * surface_density[0]
    return core + cumulative_trapezoid(2 * np.pi * radii * surface_density, radii, initial=0)


@dataclass(frozen=True)
class Frame:
    """`reach` is half its width. No column of pixels lies on the axis, where a cusp is infinite."""

    reach: float

    @property
    def pixel(self) -> float:
        return self.reach / _COLUMNS

    @property
    def x(self) -> Floats:
        """The centres of the columns, which are also those of the face-on image's rows."""
        return self.pixel * (np.arange(-_COLUMNS, _COLUMNS) + 0.5)

    @property
    def row_edges(self) -> Floats:
        """Of the upper half of the edge-on image, whose first row is cut by the plane."""
        return self.pixel * np.append(0, np.arange(_ROWS + 1) + 0.5)

    @property
    def radii(self) -> Floats:
        return np.geomspace(self.pixel / 4, _DEPTH * self.reach, _RADII)

    def face_on(self, surface_density: Floats) -> Floats:
        """From Σ at `radii`."""
        return np.interp(np.hypot(self.x, self.x[:, None]), self.radii, surface_density)

    def _row_densities(self, component: Component) -> Floats:
        """The mean of ρ over the height of each upper row, with the axes (row, radius)."""
        if component.df.symmetry.is_thin:
            densities = np.zeros((_ROWS + 1, _RADII))
            densities[0] = column_of(component, self.radii).surface_density / self.pixel
            return densities
        heights, weights = composite_gauss(self.row_edges, _ROW_NODES)
        density = meridional_moments(component.df.rough_moments, self.radii, heights).density
        sums = (density * weights).reshape(_RADII, _ROWS + 1, _ROW_NODES).sum(axis=2)
        return (sums / np.diff(self.row_edges)).T

    def edge_on(self, component: Component) -> Floats:
        """∫ρ dy, with the axes (row, column)."""
        panels = np.append(0, np.geomspace(self.radii[0], self.radii[-1], _DEPTH_PANELS))
        depths, weights = composite_gauss(panels, 4)
        passed = np.hypot(self.x[:, None], depths)  # R, with the axes (column, depth).
        upper = np.array([2 * np.interp(passed, self.radii, row) @ weights for row in self._row_densities(component)])
        return np.vstack((upper[:0:-1], upper))


def _surface_densities(model: Equilibrium, frame: Frame) -> dict[str, Floats]:
    """Of the discs, and of tracers with most of their mass in the frame: a bulge, but no halo."""
    shown = {}
    for name, component in model.components.items():
        surface_density = column_of(component, frame.radii, is_rough=True).surface_density
        mass_in_frame = np.interp(frame.reach, frame.radii, enclosed_masses(frame.radii, surface_density))
        if name in disc_names(model) or mass_in_frame > component.mass / 2:
            shown[name] = surface_density
    return shown


def faintest_shown(face_on: Floats) -> float:
    at_side = face_on[_COLUMNS, -1]
    return float(_FAINTEST * at_side if at_side > 0 else face_on[face_on > 0].min())


class Images(NamedTuple):
    """The surface density of the tracers with these `names`. Colours end at `faintest`."""

    frame: Frame
    names: Iterable[str]
    face_on: Floats
    edge_on: Floats
    faintest: float


def axisymmetric_images(model: Equilibrium, reach: float) -> Images:
    frame = Frame(reach)
    shown = _surface_densities(model, frame)
    face_on = frame.face_on(np.sum(list(shown.values()), axis=0))
    edge_on = np.sum([frame.edge_on(model.components[name]) for name in shown], axis=0)
    return Images(frame, list(shown), face_on, edge_on, faintest_shown(face_on))


def draw_images(block: SubFigure, images: Images, units: Units | None) -> Axes:
    """Face-on above edge-on, on one scale of length and one of colour. Returns the face-on panel."""
    frame, shown, face_on, edge_on, faintest = images
    reach = frame.reach
    norm = LogNorm(faintest, max(face_on.max(), edge_on.max()))
    colours = colormaps["inferno"].with_extremes(bad="black", under="black")
    top = frame.row_edges[-1]
    length = unit_label(units, "length")
    upper, lower = block.subplots(2, sharex=True, height_ratios=(reach, top), squeeze=False)[:, 0]
    for axes, values, height, view, up in (
        (upper, face_on, reach, "face-on", "y"),
        (lower, edge_on, top, "edge-on", "z"),
    ):
        extent = (-reach, reach, -height, height)
        image = axes.imshow(values, colours, norm, extent=extent, origin="lower", interpolation="bilinear")
        axes.annotate(view, (0, 1), (6, -6), xycoords="axes fraction", textcoords="offset points", color="w", va="top")
        axes.set_ylabel(f"${up}${length}")
    lower.set_xlabel(f"$x${length}")
    title = textwrap.fill(" + ".join(shown), _TITLE_WIDTH, max_lines=_TITLE_LINES, placeholder=" …")
    upper.set_title(title, parse_math=False, usetex=False)
    label = r"$\Sigma$" + unit_label(units, "surface density")
    block.colorbar(image, ax=[upper, lower], label=label, location="bottom", extend="min", aspect=30, pad=0.02)
    return upper
