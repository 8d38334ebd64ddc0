"""The shapes in space of Gaussians on the sky, for a view; and the view that gives one of them a chosen shape."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.density.checks import EQUAL_AXES
from hpcfem.density.source import require
from hpcfem.density.view import View
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats

# Equations that are conditioned worse than this belong to a view in a principal plane.
_SINGULAR = 1e9
# The values of ψ, in degrees, that a refusal searches for those that are allowed.
_IMAGE_ANGLES = np.arange(0, 180, 0.01)
# Likewise for a bar's angle. They leave out 0 and ±90, at which the image does not fix the shape.
_BAR_ANGLES = np.delete(np.arange(-8999, 9000), 8999) / 100


class SkyGaussians(NamedTuple):
    """Each Gaussian's mass, width along its long axis, axis ratio, and twist in radians from X towards Y.

    `places` name their rows in the file.
    """

    masses: Floats
    widths: Floats
    flattenings: Floats
    twists: Floats
    places: tuple[str, ...]

    def joined(self, other: "SkyGaussians") -> "SkyGaussians":
        masses, widths, flattenings, twists = np.hstack((self[:-1], other[:-1]))
        return SkyGaussians(masses, widths, flattenings, twists, self.places + other.places)


def oblate_widths(gaussians: SkyGaussians, inclination: float) -> Floats:
    """Rows of σ (1, 1, q), with q = √(q′² - cos² i) / sin i, for an inclination in radians."""
    flattest = int(np.argmin(gaussians.flattenings))
    least_ratio = gaussians.flattenings[flattest]
    cosine = math.cos(inclination)
    if least_ratio <= cosine:
        raise InputError(
            f"{gaussians.places[flattest]}: a Gaussian with q = {least_ratio:g} needs an inclination above "
            f"{math.degrees(math.acos(least_ratio)):.1f}, but it is {math.degrees(inclination):g}. Raise it."
        )
    intrinsic = np.sqrt((gaussians.flattenings**2 - cosine**2) / (1 - cosine**2))
    return np.column_stack((gaussians.widths, gaussians.widths, gaussians.widths * intrinsic))


def _projection_equations(view: View) -> Floats:
    """The matrix that takes a Gaussian's (a², b², c²) to its covariances XX, YY and XY."""
    major, minor, _ = view.axes
    return np.array([major**2, minor**2, major * minor])


def _sky_covariances(gaussians: SkyGaussians, twists: Floats) -> Floats:
    """XX, YY and XY on a new last axis. The last axis of `twists` runs over the Gaussians."""
    along = gaussians.widths**2
    across = along * gaussians.flattenings**2
    xx = along * np.cos(twists) ** 2 + across * np.sin(twists) ** 2
    yy = along * np.sin(twists) ** 2 + across * np.cos(twists) ** 2
    xy = (along - across) * np.sin(twists) * np.cos(twists)
    return np.stack((xx, yy, xy), axis=-1)


def _variances_in_space(gaussians: SkyGaussians, view: View, twists: Floats) -> Floats:
    """(a², b², c²) on a new last axis."""
    return _sky_covariances(gaussians, twists) @ np.linalg.inv(_projection_equations(view)).T


def _ranges_of(angles: Floats, is_allowed: NDArray[np.bool_]) -> str:
    changes = np.diff(is_allowed.astype(int), prepend=0, append=0)
    runs = zip(angles[changes[:-1] > 0], angles[changes[1:] < 0], strict=True)
    return " or ".join(f"from {first:.2f} to {last:.2f}" for first, last in runs)


def _is_allowed(variances: Floats) -> NDArray[np.bool_]:
    """Whether a ≥ b ≥ c > 0, but for rounding."""
    long, middle, short = np.moveaxis(variances, -1, 0)
    return (short > 0) & (middle >= EQUAL_AXES * short) & (long >= EQUAL_AXES * middle)


def _allowed_image_angles(gaussians: SkyGaussians, view: View) -> str:
    """The mend for a forbidden view. To turn the image is to add one angle to every twist."""
    turns = np.radians(_IMAGE_ANGLES) - view.psi
    variances = _variances_in_space(gaussians, view, gaussians.twists + turns[:, None])
    is_allowed = np.asarray(_is_allowed(variances).all(axis=1))
    if not is_allowed.any():
        return (
            "No image_angle suits every Gaussian at this inclination and azimuth. Change those, or give "
            "middle_axis, short_axis and projected_axis in place of the angles."
        )
    return f"At this inclination and azimuth, choose an image_angle {_ranges_of(_IMAGE_ANGLES, is_allowed)}."


def triaxial_widths(gaussians: SkyGaussians, view: View) -> Floats:
    """Rows of (a, b, c), such that P diag(a², b², c²) Pᵀ is each Gaussian's covariance on the sky."""
    angles = "inclination = {:.5g}, azimuth = {:.5g} and image_angle = {:.5g}".format(*np.degrees(view))
    if np.linalg.cond(_projection_equations(view)) > _SINGULAR:
        raise InputError(
            f"{angles} is a view in a principal plane, from which the image does not fix the shape. "
            "Move the inclination and the azimuth off multiples of 90."
        )
    variances = _variances_in_space(gaussians, view, gaussians.twists)
    is_allowed = _is_allowed(variances)
    if not is_allowed.all():
        row = int(np.argmin(is_allowed))
        fault = "no ellipsoid projects to this Gaussian"
        if variances[row].min() > 0:
            _, middle, short = np.sqrt(variances[row] / variances[row, 0])
            fault = f"this Gaussian has b/a = {middle:.4g} and c/a = {short:.4g}, which breaks a ≥ b ≥ c"
        raise InputError(f"{gaussians.places[row]}: at {angles}, {fault}. {_allowed_image_angles(gaussians, view)}")
    long, middle, short = np.sqrt(variances).T
    middle = np.where(middle > EQUAL_AXES * long, long, middle)
    short = np.where(short > EQUAL_AXES * middle, middle, short)
    return np.column_stack((long, middle, short))


def view_of_bar(inclination: float, bar_angle: float) -> View:
    """From degrees. X is the line of nodes, and the long axis lies at `bar_angle` from it: φ = -90° - bar_angle.

    A half turn changes nothing, so φ is brought between -90° and 90°.
    """
    return View(math.radians(inclination), math.radians(-bar_angle % 180 - 90))


def _bar_variances(gaussians: SkyGaussians, inclination: float, angles: Floats) -> Floats:
    """With the axes (angle, Gaussian, a² b² or c²). The angles α of the bar are in radians, as is the inclination i.

    XX = a² cos²α + b² sin²α,  XY = (a² - b²) sin α cos α cos i,  YY = (a² sin²α + b² cos²α) cos²i + c² sin²i.
    """
    xx, yy, xy = _sky_covariances(gaussians, gaussians.twists).T
    tangents = np.tan(angles)[:, None]
    shear = xy / math.cos(inclination)
    long = xx + shear * tangents
    middle = xx - shear / tangents
    short = (yy - (long + middle - xx) * math.cos(inclination) ** 2) / math.sin(inclination) ** 2
    return np.stack((long, middle, short), axis=-1)


def _is_long_along_x(gaussians: SkyGaussians, variances: Floats) -> NDArray[np.bool_]:
    """Whether the bar as a whole has ⟨x²⟩ > ⟨y²⟩."""
    return (EQUAL_AXES * variances[..., 0] - variances[..., 1]) @ gaussians.masses > 0


def _allowed_bar_angles(gaussians: SkyGaussians, inclination: float) -> str:
    """The mend for a forbidden angle."""
    variances = _bar_variances(gaussians, inclination, np.radians(_BAR_ANGLES))
    is_allowed = (variances > 0).all(axis=(1, 2)) & _is_long_along_x(gaussians, variances)
    if not is_allowed.any():
        return "No bar_angle suits every Gaussian at this inclination. Change that, or check the twists."
    return f"At this inclination, choose a bar_angle {_ranges_of(_BAR_ANGLES, is_allowed)}."


def bar_widths(gaussians: SkyGaussians, inclination: float, bar_angle: float) -> Floats:
    """Rows of (a, b, c) along x, y and z, for angles in degrees.

    The bar is longest along x, but one Gaussian may have its widths in any order, as in a boxy or a peanut bulge.
    """
    theta = math.radians(inclination)
    if np.abs(np.sin(2 * gaussians.twists) * (1 - gaussians.flattenings)).max() < 1 - EQUAL_AXES:
        raise InputError(
            "no Gaussian of the bar is twisted from the disc's axes, so the image does not fix its shape. "
            "Give the twists in degrees, as the bar's fourth column or the fourth of bar_columns."
        )
    if abs(math.cos(theta)) < 1 / _SINGULAR:
        raise InputError("the image of an edge-on bar does not fix its shape. Give an inclination below 90.")
    angles = f"inclination = {inclination:.5g} and bar_angle = {bar_angle:.5g}"
    alpha = math.radians(bar_angle)
    if abs(math.sin(2 * alpha)) < 1 / _SINGULAR:
        fault = f"at {angles}, the bar lies along an axis of the disc's image, where its Gaussians could have no twist"
        raise InputError(f"{fault}. {_allowed_bar_angles(gaussians, theta)}")
    (variances,) = _bar_variances(gaussians, theta, np.array([alpha]))
    is_real = (variances > 0).all(axis=1)
    if not is_real.all():
        fault = f"{gaussians.places[int(np.argmin(is_real))]}: at {angles}, no ellipsoid projects to this Gaussian"
        raise InputError(f"{fault}. {_allowed_bar_angles(gaussians, theta)}")
    if not _is_long_along_x(gaussians, variances):
        fault = f"at {angles}, the bar would be longer across that direction than along it"
        raise InputError(f"{fault}. {_allowed_bar_angles(gaussians, theta)}")
    return np.sqrt(variances)


def view_for_shape(gaussians: SkyGaussians, p: float, q: float, u: float) -> View:
    """The view from which the flattest untwisted Gaussian has b/a = p, c/a = q and σ′/a = u. θ, φ < 90° < ψ."""
    untwisted = np.flatnonzero(gaussians.twists == 0)
    if not len(untwisted):
        raise InputError(
            "middle_axis, short_axis and projected_axis are those of a Gaussian without a twist, but every row has "
            "one. Give inclination, azimuth and image_angle instead."
        )
    row = untwisted[np.argmin(gaussians.flattenings[untwisted])]
    seen = gaussians.flattenings[row]
    subject = f"{gaussians.places[row]}: for this Gaussian with q = {seen:g},"
    if seen == 1:
        raise InputError(f"{subject} every view is alike. Give inclination, azimuth and image_angle instead.")
    require(f"{subject} short_axis", q, high=seen)
    require("middle_axis, which lies between the short axis and the long,", p, low=q, high=1)
    require(f"{subject} at this middle_axis and short_axis, projected_axis", u, max(q / seen, p), min(p / seen, 1))
    w = u * seen
    cos2_theta = (u**2 - q**2) * (w**2 - q**2) / ((1 - q**2) * (p**2 - q**2))
    tan2_phi = (u**2 - p**2) * (p**2 - w**2) * (1 - q**2) / ((1 - u**2) * (1 - w**2) * (p**2 - q**2))
    tan2_psi = (1 - w**2) * (p**2 - w**2) * (u**2 - q**2) / ((1 - u**2) * (u**2 - p**2) * (w**2 - q**2))
    return View(math.acos(cos2_theta**0.5), math.atan(tan2_phi**0.5), math.pi - math.atan(tan2_psi**0.5))
