"""Terms of negative mass, which are allowed if the density of all that attracts is nowhere negative."""

import math
from collections.abc import Sequence

import numpy as np

from hpcfem.density.body import unit_vectors
from hpcfem.density.profile import REACH, sixth_order_derivative
from hpcfem.density.source import Source
from hpcfem.density.symmetry import Symmetry, joint_symmetry
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import TINY, Floats, Function

# The sum is tried at radii this far apart in ln r, to this many e-folds past the least and the greatest term.
_NEAR_STEP = 0.04
_NEAR_EFOLDS = 6
# Further off, as far as the tables of the potential reach, densities are power laws and longer steps will do.
_FAR_STEP = 1.0
# The latitudes crowd towards the plane z = 0, to resolve a thin disc.
_LATITUDES = np.concatenate(([0], np.geomspace(1e-6, 0.2, 60), np.linspace(0.24, np.pi / 2, 30)))
_AZIMUTHS = np.linspace(0, np.pi / 2, 10)
# A sum below this share of its terms is their rounding error.
_ROUNDING = 1e-9
# A rotation curve is differenced over this step in ln r, and its logarithmic slope is then known to this error.
_CURVE_STEP = 0.01
_SLOPE_ERROR = 1e-6
_MEND = "Make the negative term lighter, or give it a shape that the others cover."


def _radii(sizes: Sequence[float], centre: float) -> Floats:
    """The nearest to `centre` come first, since a fault among the stars is the one to name."""
    near = np.arange(math.log(min(sizes)) - _NEAR_EFOLDS, math.log(max(sizes)) + _NEAR_EFOLDS, _NEAR_STEP)
    far = math.log(centre) + np.arange(-REACH, REACH, _FAR_STEP)
    log_r = np.concatenate((near, far))
    return np.exp(log_r[np.argsort(np.abs(log_r - math.log(centre)), kind="stable")])


def _directions(symmetry: Symmetry) -> Floats:
    latitudes = _LATITUDES[:1] if symmetry.is_round else _LATITUDES
    azimuths = _AZIMUTHS[:1] if symmetry.about_z else _AZIMUTHS
    return unit_vectors(azimuths[:, None], latitudes).reshape(-1, 3)


def _place(point: Floats, symmetry: Symmetry) -> str:
    x, y, z = np.where(np.abs(point) > _ROUNDING * np.abs(point).max(), point, 0)
    if symmetry.is_round:
        return f"r = {x:.3g}"
    return f"R = {x:.3g}, z = {z:.3g}" if symmetry.about_z else f"x = {x:.3g}, y = {y:.3g}, z = {z:.3g}"


def _density_of(source: Source, gravity: float, size: float) -> Function | None:
    """For a sphere that gives only its rotation curve, the greatest density that the curve's errors allow."""
    if (known := source.density_function(gravity)) is not None:
        return known
    curve = source.rotation_curve(gravity, size) if source.symmetry.is_round else None
    if curve is None:
        return None

    def density(points: Floats) -> Floats:
        r = np.linalg.norm(points, axis=-1)
        slope = sixth_order_derivative(lambda log_r: curve(np.exp(log_r)), np.log(r), _CURVE_STEP)
        return ((1 + _SLOPE_ERROR) * curve(r) + slope) / (4 * np.pi * gravity * r**2)

    return density


def _shares_left(densities: Floats) -> Floats:
    """The sum over the first axis, as a share of the sizes of its terms. Where they underflow it is 0."""
    return densities.sum(axis=0) / (np.abs(densities).sum(axis=0) + TINY / _ROUNDING)


def _check_sheets(sheets: Sequence[Source], radii: Floats) -> Floats:
    """Returns the shares left. A razor-thin disc is infinitely dense, so only others of its kind can cover it."""
    if not sheets:
        return np.zeros(0)
    profiles = [sheet.matter.stratified for sheet in sheets if sheet.matter is not None]
    terms = [(-1 if each.negative_key else 1) * np.exp(each.log_surface_density(radii)) for each in profiles]
    shares = _shares_left(np.array(terms))
    if (is_negative := shares < -_ROUNDING).any():
        radius = radii[is_negative][0]
        raise InputError(f"the summed surface density of the razor-thin discs is negative at R = {radius:.3g}. {_MEND}")
    return shares


def _check_space(sources: Sequence[Source], radii: Floats, gravity: float, size: float) -> Floats:
    """Returns the shares left."""
    if not sources:
        return np.zeros(0)
    symmetry = joint_symmetry(source.symmetry for source in sources)
    # Axes: (radius, direction).
    points = radii[:, None, None] * _directions(symmetry)
    functions = [_density_of(source, gravity, size) for source in sources]
    is_negative = np.array([bool(source.negative_key) for source in sources])
    with np.errstate(over="ignore", invalid="ignore"):  # The powers of the most extreme radii.
        densities = np.array([np.zeros(points.shape[:-1]) if each is None else each(points) for each in functions])
        shares = np.nan_to_num(_shares_left(densities))
    # A very flat logarithmic halo is negative near its axis by itself, which is no fault of these terms.
    is_faulty = (shares < -_ROUNDING) & (densities[is_negative] < 0).any(axis=0)
    if is_faulty.any():
        sphere = np.argmax(is_faulty.any(axis=1))
        worst = np.argmin(np.where(is_faulty[sphere], shares[sphere], 0))
        uncounted = " The density behind a function Φ(x, y, z) is not counted." if None in functions else ""
        raise InputError(
            f"the summed density is negative at {_place(points[sphere, worst], symmetry)}, "
            f"where it is {densities[:, sphere, worst].sum():.3g}.{uncounted} {_MEND}"
        )
    return shares


def require_positive_sum(sources: Sequence[Source], gravity: float, size: float) -> None:
    """`sources` are all that attracts, `gravity` is G, and `size` is that of the tracers."""
    if not any(source.negative_key for source in sources):
        return
    radii = _radii([size, *(source.matter.size for source in sources if source.matter is not None)], size)
    in_sheets = _check_sheets([source for source in sources if source.symmetry.is_thin], radii)
    in_space = _check_space([source for source in sources if not source.symmetry.is_thin], radii, gravity, size)
    is_anything_left = (in_sheets > _ROUNDING).any() or (in_space > _ROUNDING).any()
    if not is_anything_left and all(source.matter is not None for source in sources):
        raise InputError("its terms cancel everywhere, so nothing supplies gravity. Make the negative term lighter.")
