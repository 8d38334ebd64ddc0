"""Panels of a tracer in three dimensions: its moments in the principal planes, its orbit families and its errors."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from hpcfem.equilibrium.component import Component
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.numerics.arrays import Floats
from hpcfem.report.figures import GREY, make_x_logarithmic, unit_label
from hpcfem.report.summary import bounds_residuals
from hpcfem.report.text import spelled
from hpcfem.units import Units

_AXIS_NAMES = "xyz"
_PLANES = ((0, 1), (0, 2), (1, 2))
# An even number, so that no pixel lies on an axis or at a cusp.
_PIXELS = 90
# A map reaches this far through the valid range in ln r, which shows both the core and the flattening beyond it.
_REACH = 0.65
_CONTOURS = 14
_PIXELS_PER_ARROW = 7
# A mean velocity below this fraction of the dispersion is rounding, and gets no arrows.
_LEAST_STREAMING = 1e-3
# An error of 0 has no place on a logarithmic axis, and smaller ones than this would only stretch it.
_LEAST_ERROR = 1e-9


@dataclass(frozen=True)
class _Slice:
    """The moments in one plane, indexed by row and column. They are NaN where there are no stars.

    `dispersion` is the rms of the three components. `mean_velocity` has x, y and z last.
    """

    side: Floats
    plane: tuple[int, int]
    density: Floats
    dispersion: Floats
    mean_velocity: Floats


def _slice(df: DistributionFunction, side: Floats, plane: tuple[int, int]) -> _Slice:
    across, up = plane
    shape = (len(side), len(side))
    points = np.zeros((*shape, 3))
    points[..., across], points[..., up] = np.meshgrid(side, side)
    moments = df.rough_moments(points.reshape(-1, 3))
    variance = np.trace(moments.dispersion_tensor, axis1=1, axis2=2) / 3
    # A projection on test functions can dip below zero where the stars run out.
    has_stars = moments.density > 0
    density = np.where(has_stars, moments.density, np.nan)
    dispersion = np.sqrt(np.where(has_stars & (variance >= 0), variance, np.nan))
    mean_velocity = np.where(has_stars[:, None], moments.mean_velocity, np.nan)
    return _Slice(side, plane, density.reshape(shape), dispersion.reshape(shape), mean_velocity.reshape(*shape, 3))


def _label_plane(axes: Axes, plane: tuple[int, int], units: Units | None) -> None:
    across, up = (f"${_AXIS_NAMES[axis]}$" + unit_label(units, "length") for axis in plane)
    axes.set(aspect="equal", xlabel=across, ylabel=up)


def _draw_density(axes: Axes, cut: _Slice, units: Units | None) -> None:
    image = axes.contourf(cut.side, cut.side, np.log10(cut.density), _CONTOURS)
    label = r"$\log_{10} \rho$" + unit_label(units, "density")
    axes.figure.colorbar(image, ax=axes, label=label, format="%.3g", shrink=0.8)
    _label_plane(axes, cut.plane, units)


def _draw_dispersion(axes: Axes, cut: _Slice, units: Units | None) -> None:
    image = axes.pcolormesh(cut.side, cut.side, cut.dispersion, cmap="magma", rasterized=True)
    axes.figure.colorbar(image, ax=axes, label=r"$\sigma$" + unit_label(units, "velocity"), format="%.3g", shrink=0.8)
    _label_plane(axes, cut.plane, units)


def _draw_streaming(axes: Axes, cut: _Slice) -> None:
    chosen = slice(_PIXELS_PER_ARROW // 2, None, _PIXELS_PER_ARROW)
    across, up = (np.nan_to_num(cut.mean_velocity[chosen, chosen, axis]) for axis in cut.plane)
    if np.hypot(across, up).max() > _LEAST_STREAMING * np.nanmax(cut.dispersion):
        axes.quiver(cut.side[chosen], cut.side[chosen], across, up, color="w")


def _draw_families(axes: Axes, families: dict[str, float]) -> None:
    if families:
        axes.barh([spelled(family) for family in families], list(families.values()), height=0.6)
        axes.set(xlabel="share of the mass", ylim=(-1, len(families)))
    else:
        axes.set_axis_off()


def _draw_errors(axes: Axes, component: Component, units: Units | None) -> None:
    nodes = component.nodes
    axes.loglog(nodes.r, np.abs(nodes.errors()["density"]).clip(_LEAST_ERROR), ".", markersize=3)
    axes.set(xlabel="$r$" + unit_label(units, "length"), ylabel="error in density")
    make_x_logarithmic(axes)
    if not bounds_residuals(component.figures):
        axes.axhline(component.figures["tolerance"], color=GREY, linewidth=1, label="tolerance")
        axes.legend(fontsize="small")


def draw_maps(block: SubFigure, component: Component, units: Units | None) -> None:
    """The density above the dispersion, with arrows of the mean velocity in the plane of rotation."""
    inner, outer = component.valid_range
    reach = inner * (outer / inner) ** _REACH
    side = np.linspace(-reach, reach, _PIXELS)
    upper, lower = block.subplots(2, len(_PLANES) + 1, squeeze=False)
    for column, plane in enumerate(_PLANES):
        cut = _slice(component.df, side, plane)
        _draw_density(upper[column], cut, units)
        _draw_dispersion(lower[column], cut, units)
        if component.df.spin_axis not in plane:
            _draw_streaming(lower[column], cut)
    _draw_families(upper[-1], component.figures.get("families", {}))
    _draw_errors(lower[-1], component, units)
