"""The forms in which a map comes, and the bin that each row of its measurements belongs to."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcfem.errors import InputError, located
from hpcfem.files.column_units import column_unit
from hpcfem.files.columns import listed_places
from hpcfem.inference.maps.dynamite import read_aperture, read_bins
from hpcfem.inference.maps.pixels import Pixels, listed_pixels, pixels_around_rows
from hpcfem.inference.maps.section import MapSection, PixelsSection
from hpcfem.inference.maps.table import NO_BIN, MapTable
from hpcfem.inference.quantities import KeyQuantity
from hpcfem.numerics.arrays import Integers


class Layout(NamedTuple):
    """`row_bins` has an entry for every row of the measurements, kept or not. `pixel_table` is any second table."""

    pixels: Pixels
    row_bins: Integers
    pixel_table: MapTable | None = None


def _dynamite_pixels(table: MapTable, aperture_path: Path, bins_path: Path) -> Pixels:
    with located("aperture"):
        aperture = read_aperture(aperture_path)
    with located("bins"):
        bins = read_bins(bins_path, aperture)
    unit: str = table.section.angle or "arcsec"
    table.mark_read("angle")
    if table.reading.distance is not None:
        unit_length = table.number(KeyQuantity(1.0, column_unit(unit)), "angle", "length")
    elif table.reading.units is None:
        unit = ""
        unit_length = 1.0
    else:
        raise InputError(f'{aperture_path} is in arcseconds. Add distance, as in distance = "16 Mpc".')
    flux = np.full(len(bins), np.nan)
    pixels = Pixels(aperture.grid(unit_length), bins, flux, unit, unit_length, aperture.major_axis)
    return pixels.keeping(np.flatnonzero(bins))


def _pixel_table(table: MapTable, keys: PixelsSection) -> MapTable:
    own_keys = {name: getattr(keys, name) for name in PixelsSection.model_fields}
    section = table.section.model_copy(update=own_keys | {"error": None, "centre": None, "pixels": None})
    table.mark_read("angle")
    return MapTable.open(section, table.reading.units)


def _bins_by_order(table: MapTable, pixel_bins: Integers, source: str, first: int | None) -> Integers:
    """Rows without a number are the bins in order. vorbin counts them from 0, and others from 1."""
    count = len(table.text.places)
    if first is None:
        first = min(int(pixel_bins.min()), 1)
        if first == 0 and pixel_bins.max() == count:
            raise InputError(
                f"{source} has the bins 0 to {count}, but {table.text.path} has {count} rows. "
                "If 0 means no bin, add missing = [0] to pixels. Otherwise a row is missing."
            )
    table.reading.note(f"its rows are the bins in order, from {first}.")
    return first + np.arange(count)


def _matched_rows(table: MapTable, pixel_bins: Integers, source: str, first: int | None) -> Integers:
    """Each row's bin, in a table with a row for each. `first` is the number of the first bin, if the form fixes it."""
    passing = table.text
    if table.has("bin"):
        # A bin whose row `where` has removed is still known.
        table.reading.table = dataclasses.replace(passing, kept=slice(None))
        row_bins = table.bin_numbers()
        table.reading.table = passing
    else:
        row_bins = _bins_by_order(table, pixel_bins, source, first)
    unknown = np.setdiff1d(pixel_bins, row_bins)
    if len(unknown):
        mend = "To leave a bin out, keep its row and write nan for its values."
        if unknown.tolist() == [0]:
            mend = "If 0 means no bin, add missing = [0] to pixels."
        raise InputError(
            f"{source} has pixels in {listed_places('bin', unknown)}, for which {passing.path} has no row. "
            f"Check that both files are of the same map. {mend}"
        )
    has_no_pixels = ~np.isin(row_bins[table.rows], pixel_bins)
    if has_no_pixels.any():
        row = int(np.argmax(has_no_pixels))
        number = row_bins[table.rows[row]]
        fault = "the row has no bin" if number == NO_BIN else f"bin {number} has no pixels in {source}"
        raise InputError(f"{passing.where(row)}: {fault}. Check that both files are of the same map.")
    return row_bins


def _check_form(section: MapSection) -> None:
    if (section.aperture is None) != (section.bins is None):
        raise InputError(
            "aperture and bins name DYNAMITE's two files, which go together. Give both, or give a table of pixels "
            'as pixels = { file = "pixels.txt" }.'
        )
    if section.aperture is not None and section.pixels is not None:
        raise InputError("aperture and pixels both give the pixels. Remove one.")


def read_layout(table: MapTable) -> Layout:
    section = table.section
    _check_form(section)
    if section.aperture is not None and section.bins is not None:
        pixels = _dynamite_pixels(table, section.aperture, section.bins)
        return Layout(pixels, _matched_rows(table, pixels.bins, str(section.bins), first=1))
    if section.pixels is not None:
        with located("pixels"):
            pixel_table = _pixel_table(table, section.pixels)
            pixels = listed_pixels(pixel_table)
        return Layout(pixels, _matched_rows(table, pixels.bins, str(pixel_table.text.path), first=None), pixel_table)
    if not table.has("x") and not table.has("y"):
        raise InputError(
            "the map has no positions. Name the columns x and y, as in columns = { x = 1, y = 2, … }, "
            "or give pixels, or DYNAMITE's aperture and bins."
        )
    row_bins = np.arange(len(table.text.places)) + 1
    if not table.has("bin"):
        return Layout(pixels_around_rows(table), row_bins)
    pixels = listed_pixels(table)
    row_bins[table.rows] = pixels.bins
    return Layout(pixels, row_bins)
