"""Where a map lies on its galaxy: the centre, the major axis and the systemic velocity, each given or fitted."""

import dataclasses
import math

import numpy as np

from hpcfem.errors import InputError
from hpcfem.inference.maps.centre import Centre, symmetry_centre
from hpcfem.inference.maps.measured import Field, MeasuredMap
from hpcfem.inference.maps.pixels import Pixels
from hpcfem.inference.maps.symmetry import Mirror, Pairs, asymmetry, systemic_velocity
from hpcfem.inference.maps.table import MapTable
from hpcfem.inference.quantities import KeyQuantity
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.apertures import turned

# The data clearly put the centre elsewhere if it is off by so many errors, and this share of the smallest bin.
_CLEAR_ERRORS = 4
_CLEAR_SHIFT = 0.3
# A flux has no errors of its own. Its scatter stands for them, down to this share of it.
_LEAST_FLUX_ERROR = 1e-3
# Velocities whose median is beyond so many σ still hold the systemic one.
_LARGEST_REST_VELOCITY = 5
# Rotation shows its axis if a plane explains this share of the variance of V, on a field no narrower than this ratio.
_CLEAR_ROTATION = 0.5
_NARROWEST_FIELD = 0.3
# A larger misalignment, in degrees, is more often a slip in the angle's convention than a triaxial galaxy.
_LARGEST_MISALIGNMENT = 30


def _radians(angle: KeyQuantity, key: str) -> float:
    """A plain number is in degrees."""
    if angle.unit is None:
        return math.radians(angle.size)
    if not angle.unit.is_equivalent("rad"):
        raise InputError(f"{key} must be an angle, but its unit is {angle.unit}. Give it in degrees.")
    return angle.size * float(angle.unit.to("rad"))


def major_axis(table: MapTable, pixels: Pixels) -> float:
    """In radians from the grid's first axis towards its second."""
    section = table.section
    if section.major_axis is not None and section.position_angle is not None:
        raise InputError("major_axis and position_angle set the same thing. Give only one of them.")
    if section.major_axis is not None:
        angle = _radians(section.major_axis, "major_axis")
    elif section.position_angle is not None:
        # North is +y and east is -x. Of the axis' two ends, this is the one that DYNAMITE takes.
        angle = _radians(section.position_angle, "position_angle") - math.pi / 2
    elif pixels.major_axis is not None:
        angle = pixels.major_axis
    else:
        table.reading.note("there is no major_axis or position_angle, so the major axis was taken to be x.")
        angle = 0.0
    return angle - pixels.grid.angle


def _check_axis_of_rotation(table: MapTable, pixels: Pixels, data: MeasuredMap) -> None:
    centroids = data.apertures.centroids
    velocities = data.fields["v"].values - data.fields["v"].values.mean()
    gradient, residual, _, spreads = np.linalg.lstsq(centroids - centroids.mean(axis=0), velocities)
    if not len(residual) or spreads[1] < _NARROWEST_FIELD * spreads[0]:
        return
    direction = math.atan2(gradient[1], gradient[0])
    misalignment = abs((math.degrees(direction - data.apertures.major_axis) + 90) % 180 - 90)
    if residual[0] < (1 - _CLEAR_ROTATION) * (velocities @ velocities) and misalignment > _LARGEST_MISALIGNMENT:
        table.reading.caution(
            f"the velocity changes along major_axis = {math.degrees(direction + pixels.grid.angle) % 180:.0f}, which "
            f"is {misalignment:.0f}° from the major axis in use. Check that angle, unless the galaxy is triaxial."
        )


def _symmetric_fields(table: MapTable, pixels: Pixels, data: MeasuredMap) -> dict[str, Field]:
    """The kinematics, and the logarithm of each bin's mean flux if there is one."""
    is_known = np.isfinite(pixels.flux)
    if not is_known.any():
        return data.fields
    bins = data.apertures.bins[is_known]
    totals = np.bincount(bins, pixels.flux[is_known], data.apertures.count)
    if (totals <= 0).any():
        table.reading.caution(f"bin {data.bin_numbers[totals <= 0][0]} has no flux above 0, so flux was not used.")
        return data.fields
    errors = np.full(len(totals), _LEAST_FLUX_ERROR)
    return data.fields | {"flux": Field(np.log(totals / np.bincount(bins)), errors, is_odd=False)}


def _written(point: Floats, pixels: Pixels) -> str:
    """As the key `centre` would have it."""
    x, y = turned(point, -pixels.grid.angle) / pixels.unit_length
    decimals = max(0, 2 - math.floor(math.log10(pixels.grid.size.min() / pixels.unit_length * (1 + 1e-6))))
    return f"[{x:z.{decimals}f}, {y:z.{decimals}f}]"


def _account(found: Centre, pixels: Pixels) -> str:
    return f"{_written(found.place, pixels)} ± {found.error / pixels.unit_length:.2g} {pixels.unit}".rstrip()


def _centre(table: MapTable, pixels: Pixels, data: MeasuredMap, velocity: float | None) -> Centre:
    """On the grid's axes."""
    section = table.section
    table.mark_read("centre")
    if section.centre is not None:
        given = np.array([table.length(each, "centre", pixels.unit_length) for each in section.centre])
        return Centre(turned(given, pixels.grid.angle))
    fields = _symmetric_fields(table, pixels, data)
    found = symmetry_centre(data.apertures, fields, velocity)
    if section.has("centre"):
        if found is None:
            raise InputError("the symmetry of the map fixes no centre. Give centre = [x, y], or add the column flux.")
        table.reading.note(f"fitted the centre {_account(found, pixels)}, from the symmetry of {', '.join(fields)}.")
        return found
    if found is not None:
        least_shift = max(_CLEAR_ERRORS * found.error, _CLEAR_SHIFT * data.apertures.smallest_bin)
        if np.linalg.norm(found.place) > least_shift:
            table.reading.caution(
                f"the map is symmetric about {_account(found, pixels)}, but the centre was taken at [0, 0]. "
                'Set centre = "fit", or centre = [x, y].'
            )
    return Centre(np.zeros(2))


def _fitted_velocity(table: MapTable, data: MeasuredMap, pairs: Pairs | None, centre: Centre) -> float:
    fields = data.fields
    if pairs is not None:
        value, error = systemic_velocity(pairs, fields["v"])
        error = max(error, centre.velocity_error)
        table.reading.note(
            f"fitted the systemic velocity {value:.6g} ± {error:.2g}{table.velocity_unit}, and removed it."
        )
        return value
    cause = "too little of the map lies on both sides of the centre to fit the systemic velocity"
    mend = 'correct the centre with centre = [x, y] or "fit".'
    is_at_rest = abs(np.median(fields["v"].values)) <= _LARGEST_REST_VELOCITY * np.median(fields["sigma"].values)
    if table.section.has("systemic_velocity") or not is_at_rest:
        raise InputError(f"{cause}. Give systemic_velocity as a number, or {mend}")
    table.reading.caution(f"{cause}, so it was taken as 0. Give systemic_velocity, or {mend}")
    return 0.0


def placed(table: MapTable, pixels: Pixels, data: MeasuredMap) -> MeasuredMap:
    """The map about its galaxy's centre, and at rest. `pixels` are those of its apertures."""
    given = table.section.systemic_velocity
    velocity = None if given is None else table.number(given, "systemic_velocity", "velocity")
    centre = _centre(table, pixels, data, velocity)
    pairs = Mirror(data.apertures).pairs(centre.place)
    data = data.at_rest(_fitted_velocity(table, data, pairs, centre) if velocity is None else velocity)
    offset = np.median(data.fields["v"].values)
    if abs(offset) > _LARGEST_REST_VELOCITY * np.median(data.fields["sigma"].values) and velocity is not None:
        table.reading.caution(f"with systemic_velocity removed, the median velocity is {offset:.4g}. Check that key.")
    if pairs is not None:
        floor, from_noise = asymmetry(pairs, data.fields)
        table.reading.note(
            f"the part of the data that breaks point symmetry, which no model fits, has a χ² of about {floor:,.0f}; "
            f"noise alone would give {from_noise:,.0f}."
        )
    _check_axis_of_rotation(table, pixels, data)
    apertures = dataclasses.replace(data.apertures, pixels=data.apertures.pixels - centre.place)
    distance = table.reading.distance
    arcsecond = distance and distance * math.radians(1 / 3600)
    return dataclasses.replace(data, footprint=apertures, arcsecond=arcsecond)
