"""A kinematic map: a row of data, model and residual for each quantity, with the major axis horizontal."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure
from matplotlib.image import AxesImage
from matplotlib.transforms import Affine2D

from hpcfem.equilibrium.summary import MapField, MapPanel
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.apertures import turned
from hpcfem.report.figures import unit_label
from hpcfem.report.fit_figure.axes import COLOUR_BAR
from hpcfem.units import Units

# In inches: a map's own width and greatest height, and what labels, titles and colour bars add.
_MAP_WIDTH = 2.6
_MAP_HEIGHT = 3.0
_SIDE_MARGINS = 2.7
_END_MARGINS = 0.8
_ROW_GAP = 0.12
# A long slit would leave no room for its labels, so a map shows at least this ratio of height to width.
_LEAST_ASPECT = 0.4
# A colour scale leaves out this percentage of the bins at each end, so that a wild one does not wash out the rest.
_CLIPPED_PERCENT = 1
# The scale of residuals reaches at least so many errors, so that a good fit looks pale.
_LEAST_RESIDUAL = 3.0
_RESIDUAL_COLOURS = "PuOr_r"
# Every colour scale has white or near it, so the sky without data is grey.
_NO_DATA = "0.85"


class _Style(NamedTuple):
    symbol: str
    is_velocity: bool = False
    is_signed: bool = True


_STYLES = {"v": _Style("$V$", is_velocity=True), "sigma": _Style(r"$\sigma$", is_velocity=True, is_signed=False)}


def _style(name: str) -> _Style:
    """Any other quantity is a Gauss-Hermite moment, such as h3."""
    return _STYLES.get(name, _Style(f"${name[0]}_{{{name[1:]}}}$"))


def galaxy_coordinates(panel: MapPanel) -> Floats:
    """Each pixel's (X, Y), in arcseconds if the distance is known."""
    return turned(np.column_stack([panel["x"], panel["y"]]), panel["major_axis"]) / panel.get("arcsecond", 1.0)


class _Pixels:
    """A map's pixels on a grid, in the lengths of `galaxy_coordinates`."""

    def __init__(self, panel: MapPanel) -> None:
        scale = panel.get("arcsecond", 1.0)
        centres = np.column_stack([panel["x"], panel["y"]]) / scale
        size = np.array(panel["pixel_size"]) / scale
        corner = centres.min(axis=0) - size / 2
        self._columns, self._rows = np.floor((centres - corner) / size).astype(int).T
        self._bins = np.array(panel["bins"])
        self._to_galaxy = Affine2D().scale(*size).translate(*corner).rotate(-panel["major_axis"])
        on_galaxy = galaxy_coordinates(panel)
        self.middle = (on_galaxy.max(axis=0) + on_galaxy.min(axis=0)) / 2
        width, height = np.ptp(on_galaxy, axis=0) + 2 * size.max()
        self.width = max(width, height * _MAP_WIDTH / _MAP_HEIGHT)
        self.height = max(height, _LEAST_ASPECT * width)

    def draw(self, axes: Axes, values: Floats, norm: Normalize, colours: str) -> AxesImage:
        """`values` has one for each bin."""
        image = np.full((self._rows.max() + 1, self._columns.max() + 1), np.nan)
        image[self._rows, self._columns] = values[self._bins]
        extent = (0, image.shape[1], 0, image.shape[0])
        # With no interpolation, a PDF holds the pixels themselves. Viewers draw a dark rim around transparent ones.
        opaque = colormaps[colours].with_extremes(bad=_NO_DATA)
        drawn = axes.imshow(image, opaque, norm, origin="lower", extent=extent, interpolation="none")
        drawn.set_transform(self._to_galaxy + axes.transData)
        x, y = self.middle
        axes.set(xlim=(x - self.width / 2, x + self.width / 2), ylim=(y - self.height / 2, y + self.height / 2))
        axes.set_facecolor(_NO_DATA)
        return drawn


def _scale(noisy: Floats, smooth: Floats, is_signed: bool) -> Normalize:
    """It spans all but the wildest of the `noisy` values, and all the `smooth` ones, which may have a central peak."""
    finite = noisy[np.isfinite(noisy)]
    ends = np.percentile(finite, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT]) if finite.size else finite
    shown = np.append(ends, smooth[np.isfinite(smooth)])
    reach = np.abs(shown).max(initial=0) or 1.0
    return Normalize(-reach, reach) if is_signed else Normalize(shown.min(initial=reach), reach)


def _add_colour_bar(axes: Axes, image: AxesImage, values: Floats, label: str) -> None:
    """An end is pointed if some value lies beyond it."""
    low, high = image.get_clim()
    is_past = (bool((values < low).any()), bool((values > high).any()))
    extend = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}[is_past]
    axes.figure.colorbar(image, cax=axes.inset_axes(COLOUR_BAR), label=label, extend=extend)


def _residuals(field: MapField) -> Floats:
    data, model, errors = np.array([field["data"], field["model"], field["errors"]], dtype=float)
    return (data - model) / np.where(errors > 0, errors, np.nan)


def map_size(panel: MapPanel) -> tuple[float, float]:
    """Its width and height in inches."""
    pixels = _Pixels(panel)
    row_height = _MAP_WIDTH * pixels.height / pixels.width + _ROW_GAP
    return 3 * _MAP_WIDTH + _SIDE_MARGINS, len(panel["fields"]) * row_height + _END_MARGINS


def draw_map(figure: SubFigure, panel: MapPanel, units: Units | None, title: str) -> None:
    """Data and model share a colour scale, and all the residuals share another. `title` heads the data."""
    pixels = _Pixels(panel)
    fields = panel["fields"]
    grid = figure.subplots(len(fields), 3, sharex=True, sharey=True, squeeze=False)
    all_residuals = np.concatenate([_residuals(field) for field in fields.values()])
    residual_scale = _scale(all_residuals, np.array([_LEAST_RESIDUAL]), is_signed=True)
    for (name, field), (on_data, on_model, on_residual) in zip(fields.items(), grid, strict=True):
        style = _style(name)
        data, model = np.array([field["data"], field["model"]], dtype=float)
        scale = _scale(data, model, style.is_signed)
        colours = "RdBu_r" if style.is_signed else "magma"
        pixels.draw(on_data, data, scale, colours)
        image = pixels.draw(on_model, model, scale, colours)
        unit = unit_label(units, "velocity") if style.is_velocity else ""
        _add_colour_bar(on_model, image, data, style.symbol + unit)
        residuals = _residuals(field)
        image = pixels.draw(on_residual, residuals, residual_scale, _RESIDUAL_COLOURS)
        _add_colour_bar(on_residual, image, residuals, rf"$\Delta${style.symbol} / error")
    length = " [arcsec]" if "arcsecond" in panel else unit_label(units, "length")
    for axes, heading in zip(grid[0], (title, "model", "data − model"), strict=True):
        axes.set_title(heading, fontsize="medium")
    for axes in grid[-1]:
        axes.set_xlabel(f"$X${length}")
    for axes in grid[:, 0]:
        axes.set_ylabel(f"$Y${length}")


def field_radius(panel: MapPanel) -> float:
    """The distance of its furthest pixel from the centre, in the model's units."""
    return max(map(math.hypot, panel["x"], panel["y"]))
