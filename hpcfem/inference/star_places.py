"""Where the stars of a table lie about the system's centre."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.errors import InputError
from hpcfem.inference.coordinates import central_angles, is_named, read_angles
from hpcfem.inference.data_table import DataTable, Keys
from hpcfem.inference.sky_frame import SkyFrame
from hpcfem.numerics.arrays import Floats

POSITION_COLUMNS = ("R", "x", "y", "ra", "dec")
# Stars lie off the centre if their middle is this many times further from it than they are from their middle.
_OFF_CENTRE = 3
# Offsets in angle that are off the centre by this many degrees must be coordinates.
_LARGEST_OFFSET = 5


class StarPlaces(NamedTuple):
    """`outwards` is (star, x or y), the direction away from the centre. `frame` is known if the angles are."""

    radius: Floats
    outwards: Floats | None = None
    frame: SkyFrame | None = None


def _off_centre(offsets: Floats) -> float:
    """How far the stars' middle is from the origin, if that is far beside their spread; otherwise 0."""
    middle = np.median(offsets, axis=0)
    spread = np.median(np.linalg.norm(offsets - middle, axis=1))
    shift = float(np.linalg.norm(middle))
    return shift if shift > _OFF_CENTRE * spread else 0.0


def _angles(table: DataTable[Keys], names: tuple[str, str]) -> list[Floats]:
    """The right ascensions and the declinations, in degrees, from the columns of these names."""
    angles = []
    for name, role in zip(names, ("ra", "dec"), strict=True):
        table.mark_read(f"columns.{name}", f"file_units.{name}")
        angles.append(read_angles(table.reading, table.parts(name), role, table.section.file_units.get(name)))
    return angles


def _no_centre(table: DataTable[Keys], names: tuple[str, str]) -> InputError:
    ra, dec = _angles(table, names)
    # The median is taken about one star, as the field may straddle 0 hours.
    middle = (ra[0] + np.median((ra - ra[0] + 180) % 360 - 180)) % 360
    return InputError(
        f"{table.text.path} gives right ascension and declination, so it needs the system's centre. "
        f"Add centre = [RA, Dec], in degrees or as sexagesimal text. "
        f"The stars' median is [{middle:.5f}, {np.median(dec):.5f}]."
    )


def _on_the_sky(table: DataTable[Keys], names: tuple[str, str]) -> StarPlaces:
    if table.section.centre is None:
        raise _no_centre(table, names)
    distance = table.reading.distance
    if distance is None:
        raise InputError('right ascension and declination need a distance. Add one, as in distance = "10 kpc".')
    table.mark_read("centre", *(["angle"] if table.section.angle == "deg" else []))
    central_ra, central_dec = central_angles(table.section.centre)
    ra, dec = _angles(table, names)
    frame = SkyFrame(np.radians(ra - central_ra), np.radians(dec), math.radians(central_dec))
    offsets = frame.offsets
    is_near = frame.axes[:, 0, 0] > 0
    if not is_near.any() or math.degrees(_off_centre(offsets)) > _LARGEST_OFFSET:
        raise InputError(
            f"the stars of {table.text.path} lie far from centre, which is [{central_ra:.5f}, {central_dec:.5f}] in "
            f"degrees; the first is at [{ra[0]:.5f}, {dec[0]:.5f}]. Correct centre, or give file_units for hours."
        )
    table.require(is_near, names[0], "the star is then over 90 degrees from the centre")
    table.reading.note(
        f"positions are about RA {central_ra:.6f}°, Dec {central_dec:.6f}°, at a distance of {distance:g}."
    )
    _caution_if_off_centre(table, distance * offsets, "Check centre.")
    return StarPlaces(distance * np.linalg.norm(offsets, axis=1), frame.outwards, frame)


def _caution_if_off_centre(table: DataTable[Keys], offsets: Floats, mend: str) -> None:
    if shift := _off_centre(offsets):
        table.reading.caution(f"the stars lie to one side of the centre, about a point {shift:.4g} from it. {mend}")


def _are_coordinates(table: DataTable[Keys]) -> bool:
    """Whether x and y, which are meant to be offsets from the centre, are right ascension and declination."""
    text = table.text
    (x,) = table.parts("x")
    (y,) = table.parts("y")
    are_named = is_named(text, x, "ra") and is_named(text, y, "dec")
    if text.parsed(x).is_text.all():
        return are_named or ":" in text.cells(x)[0]
    unit = table.section.angle or table.section.file_units.get("x") or text.heading(x).unit
    if unit not in ("deg", "degree", "degrees") and (unit or not are_named):
        return False
    values = np.column_stack((text.numbers(x), text.numbers(y)))
    if not np.isfinite(values).all():
        return False
    return _off_centre(values) > (0 if are_named else _LARGEST_OFFSET) or values[:, 0].max() > 180


def star_places(table: DataTable[Keys], with_directions: bool = False) -> StarPlaces:
    """From R unless directions are needed, or else from ra and dec, or from x and y."""
    if table.has("R") and not with_directions:
        return StarPlaces(table.lengths("R", least=0, demand="a radius must be finite and not negative"))
    places = _from_two_columns(table)
    return places._replace(radius=star_places(table).radius) if table.has("R") else places


def _from_two_columns(table: DataTable[Keys]) -> StarPlaces:
    if table.has("ra") or table.has("dec"):
        return _on_the_sky(table, ("ra", "dec"))
    if not table.has("x") and not table.has("R"):
        raise InputError("columns needs R, or x and y, or ra and dec, as in columns = { R = 1 }.")
    if table.section.centre is not None or _are_coordinates(table):
        return _on_the_sky(table, ("x", "y"))
    offsets = np.column_stack((table.lengths("x"), table.lengths("y", like="x")))
    _caution_if_off_centre(table, offsets, "x and y are offsets from it; for RA and Dec, give centre.")
    distance = table.reading.distance
    frame = None if distance is None else SkyFrame.of_offsets(*offsets.T / distance)
    return StarPlaces(np.linalg.norm(offsets, axis=1), offsets, frame)
