"""Panels of a tracer in three dimensions: its moments in the principal planes, its orbit families and its errors."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.disc_profiles import meridional_moments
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
# The colours of the dispersion leave out this share of the pixels at the top, or a black hole would take them all.
_HOTTEST_PERCENT = 0.5
# A disc's map in z ends at this multiple of the greatest height at which its errors were measured.
_ABOVE_DISC = 1.2
# That is sought among this many heights, from this share of the disc's radius upwards.
_HEIGHTS, _LOWEST_HEIGHT = 200, 1e-5
# A mean velocity below this fraction of the dispersion is rounding, and gets no arrows.
_LEAST_STREAMING = 1e-3
# An error of 0 has no place on a logarithmic axis, and smaller ones than this would only stretch it.
_LEAST_ERROR = 1e-9


@dataclass(frozen=True)
class _Slice:
    """The moments in one plane, indexed by row and column. They are NaN where there are no stars.

    `dispersion` is the rms of the three components. `mean_velocity` has x, y and z last.
    """

    across: Floats
    up: Floats
    plane: tuple[int, int]
    density: Floats
    dispersion: Floats
    mean_velocity: Floats


def _slice(df: DistributionFunction, sides: Floats, plane: tuple[int, int], faintest: float) -> _Slice:
    """`sides` holds the pixels' places along x, y and z."""
    across, up = plane
    shape = (_PIXELS, _PIXELS)
    points = np.zeros((*shape, 3))
    points[..., across], points[..., up] = np.meshgrid(sides[across], sides[up])
    moments = df.rough_moments(points.reshape(-1, 3))
    variance = np.trace(moments.dispersion_tensor, axis1=1, axis2=2) / 3
    # A projection on test functions can dip below zero where the stars run out.
    has_stars = moments.density > faintest
    density = np.where(has_stars, moments.density, np.nan)
    dispersion = np.sqrt(np.where(has_stars & (variance >= 0), variance, np.nan))
    mean_velocity = np.where(has_stars[:, None], moments.mean_velocity, np.nan)
    return _Slice(
        sides[across],
        sides[up],
        plane,
        density.reshape(shape),
        dispersion.reshape(shape),
        mean_velocity.reshape(*shape, 3),
    )


def _label_plane(axes: Axes, cut: _Slice, units: Units | None) -> None:
    """The panel is square, which stretches a disc's height."""
    across, up = (f"${_AXIS_NAMES[axis]}$" + unit_label(units, "length") for axis in cut.plane)
    axes.set(box_aspect=1, xlabel=across, ylabel=up)


def _draw_density(axes: Axes, cut: _Slice, units: Units | None) -> None:
    image = axes.contourf(cut.across, cut.up, np.log10(cut.density), _CONTOURS)
    label = r"$\log_{10} \rho$" + unit_label(units, "density")
    axes.figure.colorbar(image, ax=axes, label=label, format="%.3g", shrink=0.8)
    _label_plane(axes, cut, units)


def _draw_dispersion(axes: Axes, cut: _Slice, units: Units | None) -> None:
    hottest = np.nanpercentile(cut.dispersion, 100 - _HOTTEST_PERCENT)
    image = axes.pcolormesh(cut.across, cut.up, cut.dispersion, cmap="magma", vmax=hottest, rasterized=True)
    label = r"$\sigma$" + unit_label(units, "velocity")
    axes.figure.colorbar(image, ax=axes, label=label, format="%.3g", shrink=0.8, extend="max")
    _label_plane(axes, cut, units)


def _draw_streaming(axes: Axes, cut: _Slice) -> None:
    chosen = slice(_PIXELS_PER_ARROW // 2, None, _PIXELS_PER_ARROW)
    across, up = (np.nan_to_num(cut.mean_velocity[chosen, chosen, axis]) for axis in cut.plane)
    if np.hypot(across, up).max() > _LEAST_STREAMING * np.nanmax(cut.dispersion):
        axes.quiver(cut.across[chosen], cut.up[chosen], across, up, color="w")


def _draw_families(axes: Axes, families: dict[str, float]) -> None:
    if families:
        axes.barh([spelled(family) for family in families], list(families.values()), height=0.6)
        axes.set(xlabel="share of the mass", ylim=(-1, len(families)))
    else:
        axes.set_axis_off()


def _draw_errors(axes: Axes, component: Component, units: Units | None) -> None:
    nodes = component.nodes
    label = "mean density over spheres" if component.figures.get("responds") else "density"
    axes.loglog(nodes.r, np.abs(nodes.errors()["density"]).clip(_LEAST_ERROR), ".", markersize=3, label=label)
    if "sigma_R" in component.arrays:
        radii, found, wanted = component.arrays["sigma_R"].T
        axes.loglog(radii, np.abs(found / wanted - 1).clip(_LEAST_ERROR), linewidth=1, label=r"$\sigma_R$, against $R$")
    axes.set(xlabel="$r$" + unit_label(units, "length"), ylabel="relative error")
    make_x_logarithmic(axes)
    if not bounds_residuals(component.figures):
        axes.axhline(component.figures["tolerance"], color=GREY, linewidth=1, label="tolerance")
    axes.legend(fontsize="small")


def _disc_height(df: DistributionFunction, inner: float, outer: float, faintest: float) -> float:
    """The greatest z at which the density is above `faintest`."""
    heights = np.geomspace(_LOWEST_HEIGHT * outer, outer, _HEIGHTS)
    density = meridional_moments(df.rough_moments, np.linspace(inner, outer, _PIXELS), heights).density
    return float(heights[(density > faintest).any(axis=0)].max(initial=heights[0]))


def draw_maps(block: SubFigure, component: Component, units: Units | None, *, is_disc: bool) -> None:
    """The density above the dispersion, with arrows of the mean velocity in the plane of rotation.

    A disc fades so fast with height that it is drawn only down to the least density at which its errors were measured.
    """
    inner, outer = component.valid_range
    if is_disc:
        faintest = float(component.nodes.requested_density.min())
        reaches = [outer, outer, _ABOVE_DISC * _disc_height(component.df, inner, outer, faintest)]
    else:
        faintest = 0.0
        reaches = 3 * [inner * (outer / inner) ** _REACH]
    sides = np.outer(reaches, np.linspace(-1, 1, _PIXELS))
    upper, lower = block.subplots(2, len(_PLANES) + 1, squeeze=False)
    for column, plane in enumerate(_PLANES):
        cut = _slice(component.df, sides, plane, faintest)
        _draw_density(upper[column], cut, units)
        _draw_dispersion(lower[column], cut, units)
        if component.df.spin_axis not in plane:
            _draw_streaming(lower[column], cut)
    _draw_families(upper[-1], component.figures.get("families", {}))
    _draw_errors(lower[-1], component, units)
