"""The files in which DYNAMITE keeps a map's pixels and their bins."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.text import read_text
from hpcfem.inference.maps.grid import Grid
from hpcfem.numerics.arrays import Floats, Integers

# Fortran reads numbers between blanks or commas, and may write their exponents with a D.
_SEPARATORS = re.compile(r"[\s,]+")
_APERTURE_LINES = (("the lower corner", 2), ("the extent", 2), ("the angle", 1), ("the pixels in x and y", 2))
# A message quotes this much of a line.
_QUOTED_CHARACTERS = 40


class ApertureFile(NamedTuple):
    """`corner` and `extent` are in arcseconds. `major_axis` is in radians from +x towards +y."""

    corner: Floats
    extent: Floats
    major_axis: float
    columns: int
    rows: int

    def grid(self, arcsecond: float) -> Grid:
        """Every pixel, with x running fastest, in a unit of which an arcsecond is so many."""
        size = arcsecond * self.extent / (self.columns, self.rows)
        rows, columns = np.divmod(np.arange(self.columns * self.rows), self.columns)
        return Grid(np.column_stack([columns, rows]), arcsecond * self.corner + size / 2, size)


def _content(path: Path) -> list[tuple[int, list[str]]]:
    """The number and the words of each line that is not blank or a comment."""
    lines = (re.split("[#!]", line)[0].replace("−", "-") for line in read_text(path).split("\n"))
    words = (list(filter(None, _SEPARATORS.split(line))) for line in lines)
    return [(number, line) for number, line in enumerate(words, 1) if line]


def _number(word: str) -> float:
    try:
        return float(word.lower().replace("d", "e"))
    except ValueError:
        return math.nan


def read_aperture(path: Path) -> ApertureFile:
    """Any text may follow the four lines of numbers, or the numbers on a line."""
    content = _content(path)
    if len(content) < len(_APERTURE_LINES):
        names = ", ".join(name for name, _ in _APERTURE_LINES)
        raise InputError(f"{path} needs four lines of numbers: {names}. Check that it is DYNAMITE's aperture file.")
    lines = []
    for (number, words), (name, count) in zip(content, _APERTURE_LINES, strict=False):
        values = np.array([_number(word) for word in [*words, "", ""][: count + 1]])
        if not np.isfinite(values[:count]).all() or np.isfinite(values[count]):
            raise InputError(
                f"{path}, line {number}: expected {name}, as {count} number{'s' if count > 1 else ''}, but found "
                f"'{' '.join(words)[:_QUOTED_CHARACTERS]}'. Check that it is DYNAMITE's aperture file."
            )
        lines.append(values[:count])
    corner, extent, angle, counts = lines
    if (extent <= 0).any():
        raise InputError(f"{path}, line {content[1][0]}: the extent must be above 0. Correct the line.")
    if (counts < 1).any() or (counts != np.round(counts)).any():
        raise InputError(f"{path}, line {content[3][0]}: the pixels must be whole numbers above 0. Correct the line.")
    # The file's angle is 90° - PA, which turns clockwise from +x to the major axis.
    return ApertureFile(corner, extent, -math.radians(angle[0]), int(counts[0]), int(counts[1]))


def read_bins(path: Path, aperture: ApertureFile) -> Integers:
    """Each pixel's bin, from 1, with 0 for none."""
    numbers = []
    for line, words in _content(path):
        for word in words:
            value = _number(word)
            if not (0 <= value < 2**53 and value.is_integer()):
                raise InputError(
                    f"{path}, line {line}: '{word[:_QUOTED_CHARACTERS]}' is not a bin. Write whole numbers: "
                    "the number of pixels, and then the bin of each, from 1, with 0 for none."
                )
            numbers.append(int(value))
    expected = aperture.columns * aperture.rows
    if not numbers or numbers[0] != expected:
        raise InputError(
            f"{path} is for {numbers[0] if numbers else 0:,} pixels, but the aperture has {aperture.columns} × "
            f"{aperture.rows} = {expected:,}. Check that both files are of the same map."
        )
    if len(numbers) - 1 != expected:
        raise InputError(f"{path} states {expected:,} pixels, but lists {len(numbers) - 1:,}. Save the file again.")
    if not any(numbers[1:]):
        raise InputError(f"no pixel of {path} has a bin: all are 0. Check that it is the right file.")
    return np.array(numbers[1:], np.int64)
