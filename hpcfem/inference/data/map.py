"""An integral-field map of line-of-sight kinematics. docs/map-files.md describes its forms."""

import math

import numpy as np
from scipy.spatial import KDTree

from hpcfem.inference.kinds import Reading, kind_of_section
from hpcfem.inference.maps.histogram_columns import read_histograms
from hpcfem.inference.maps.layout import Layout, read_layout
from hpcfem.inference.maps.measured import MeasuredMap
from hpcfem.inference.maps.measurements import row_of_each_bin
from hpcfem.inference.maps.pixels import Pixels
from hpcfem.inference.maps.placing import major_axis, placed
from hpcfem.inference.maps.section import MapSection
from hpcfem.inference.maps.seeing import read_seeing
from hpcfem.inference.maps.series_columns import read_series
from hpcfem.inference.maps.table import HISTOGRAM_COLUMNS, MapTable
from hpcfem.inference.quantities import KeyQuantity
from hpcfem.observe.apertures import Apertures
from hpcfem.units import Units

_SERIES_KEYS = ("moments", "highest_order")
_HISTOGRAM_KEYS = ("velocities", "velocity_range")
# A symmetric mock repeats its values across its axes, but in fewer rows than this share.
_MOST_COPIES = 0.5
# Two distances are one if they differ by less than this share, as rounding may make them.
_DISTANCE_TOLERANCE = 1e-3


def _has_histograms(table: MapTable) -> bool:
    return any(map(table.has, HISTOGRAM_COLUMNS))


def _note_pixels(table: MapTable, pixels: Pixels, bin_count: int) -> None:
    size_x, size_y = pixels.grid.size / pixels.unit_length
    account = f"{bin_count:,} bins on {len(pixels.bins):,} pixels of {size_x:.4g} × {size_y:.4g} {pixels.unit}".rstrip()
    if pixels.grid.angle:
        account += f", whose grid is turned by {math.degrees(pixels.grid.angle):.4g}°"
    table.reading.note(f"the map has {account}.")


def _check_scale(table: MapTable, pixels: Pixels, tracer_distance: float | None) -> None:
    """The map must be on the same scale as the light."""
    distance = table.reading.distance
    if distance is not None and not pixels.unit:
        table.reading.caution(
            "the positions have no unit, and were taken as lengths in the model's, though there is a distance. "
            'If they are angles, add angle = "arcsec". If not, give their unit in file_units.'
        )
    if distance and tracer_distance and not math.isclose(distance, tracer_distance, rel_tol=_DISTANCE_TOLERANCE):
        table.reading.caution(
            f"its distance is {distance:.5g}, but the tracer's is {tracer_distance:.5g}. Give only one."
        )


def _check_for_copies(table: MapTable, data: MeasuredMap) -> None:
    """A table of pixels that is read without its bins would count each measurement many times."""
    if table.has("bin") or data.apertures.count < 2:
        return
    centroids = data.apertures.centroids
    neighbours = KDTree(centroids).query(centroids, k=[2])[1][:, 0]
    is_copy = np.all(data.values == data.values[neighbours], axis=1)
    if is_copy.mean() > _MOST_COPIES:
        table.reading.caution(
            f"{is_copy.sum():,} of {len(is_copy):,} rows repeat their neighbour's values, but each counts as a "
            "measurement. If they share bins, add bin to columns."
        )


def _read_map(table: MapTable, layout: Layout) -> MeasuredMap:
    measured = read_histograms(table) if _has_histograms(table) else read_series(table)
    row_bins = layout.row_bins[table.rows]
    rows = row_of_each_bin(table, measured, row_bins)
    bin_numbers = row_bins[rows]
    # In one order, whichever form they came in.
    order = np.lexsort(layout.pixels.grid.indices.T)
    pixels = layout.pixels.keeping(order[np.isin(layout.pixels.bins[order], bin_numbers)])
    _note_pixels(table, pixels, len(rows))
    size_x, size_y = pixels.grid.size.tolist()
    apertures = Apertures(
        pixels=pixels.grid.centres,
        pixel_size=(size_x, size_y),
        bins=np.searchsorted(bin_numbers, pixels.bins),
        major_axis=major_axis(table, pixels),
        seeing=read_seeing(table, pixels),
    )
    return placed(table, pixels, measured.as_map(apertures, bin_numbers, measured.values[rows], measured.errors[rows]))


def _unread_keys(table: MapTable) -> list[str]:
    idle = list(_SERIES_KEYS if _has_histograms(table) else _HISTOGRAM_KEYS)
    if table.section.aperture is not None:
        idle.append("pixel_size")
    return table.unread_keys() + list(filter(table.section.has, idle))


@kind_of_section("map", MapSection)
def read_map(section: MapSection, units: Units | None, tracer_distance: float | None) -> Reading:
    if section.distance is None and tracer_distance is not None:
        section = section.model_copy(update={"distance": KeyQuantity(tracer_distance, None)})
    table = MapTable.open(section, units)
    layout = read_layout(table)
    _check_scale(table, layout.pixels, tracer_distance)
    data = _read_map(table, layout)
    _check_for_copies(table, data)
    notes = table.reading.notes
    cautions = table.reading.cautions
    if layout.pixel_table is not None:
        notes = layout.pixel_table.reading.notes + notes
        cautions = layout.pixel_table.reading.cautions + cautions
    return Reading(data, _unread_keys(table), notes, cautions)
