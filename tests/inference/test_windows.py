"""The light in a map's bins, against that of Gaussians, which the seeing only widens."""

import numpy as np
import pytest
from scipy import special

from hpcfem.observe.apertures import Apertures, Seeing

# Equal surface brightness times width over three decades: a cusp Σ ∝ 1/R.
WIDTHS = 0.02 * 2.5 ** np.arange(9)


def field(seeing, pixel_size=(1.0, 1.0), major_axis=0.6):
    """Off centre, with a hole, and with single pixels inside and pairs outside."""
    column, row = (each.ravel() for each in np.meshgrid(np.arange(-9, 11), np.arange(-7, 7)))
    is_kept = (column != 3) | (row != 2)
    labels = 100 * np.where(np.abs(column) < 4, column, column // 2 * 2) + row
    pixels = (np.column_stack([column, row]) + np.array([0.3, 0.17])) * pixel_size
    bins = np.unique(labels[is_kept], return_inverse=True)[1]
    return Apertures(pixels[is_kept], pixel_size, bins, major_axis, Seeing(*np.array(seeing, float)))


def light_of_gaussian(apertures, covariance):
    """In closed form along y, and by a Gauss rule of high order along x."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    size_x, size_y = apertures.pixel_size
    x, y = apertures.pixels.T[:, :, None]
    width_x = np.sqrt(covariance[0, 0])
    left, right = np.clip([x - size_x / 2, x + size_x / 2], -7 * width_x, 7 * width_x)
    along = left + (right - left) * (nodes + 1) / 2
    mean_y = covariance[0, 1] / covariance[0, 0] * along
    width_y = np.sqrt(np.linalg.det(covariance)) / width_x
    shares = special.ndtr((y + size_y / 2 - mean_y) / width_y) - special.ndtr((y - size_y / 2 - mean_y) / width_y)
    marginal = np.exp(-((along / width_x) ** 2) / 2) / (np.sqrt(2 * np.pi) * width_x)
    return np.bincount(apertures.bins, (shares * marginal * (right - left) / 2) @ weights)


@pytest.mark.parametrize("axis_ratio", [0.2, 0.7])
@pytest.mark.parametrize(
    ("seeing", "pixel_size", "tolerance"),
    [
        (([0], [1]), (1.0, 1.0), 1e-3),
        (([0.05], [1]), (1.0, 1.0), 5e-3),
        (([1.06], [1]), (1.0, 1.0), 1e-3),
        (([0.4, 2.5], [0.7, 0.3]), (1.0, 1.0), 1e-3),
        (([0.9], [1]), (0.5, 1.2), 1e-3),
    ],
)
def test_light_of_a_flat_cusp(seeing, pixel_size, tolerance, axis_ratio):
    apertures = field(seeing, pixel_size)
    points, weights = apertures.windows
    cosine, sine = np.cos(apertures.major_axis), np.sin(apertures.major_axis)
    axes = np.array([[cosine, -sine], [sine, cosine]])
    shape = axes @ np.diag([1, axis_ratio**2]) @ axes.T

    squares = points[:, 0] ** 2 + (points[:, 1] / axis_ratio) ** 2
    brightness = sum(np.exp(-squares / (2 * width**2)) / (2 * np.pi * width * axis_ratio) for width in WIDTHS)
    expected = sum(
        width * share * light_of_gaussian(apertures, width**2 * shape + blur**2 * np.eye(2))
        for width in WIDTHS
        for blur, share in zip(*seeing, strict=True)
    )
    assert weights @ brightness == pytest.approx(expected, rel=tolerance)
    assert weights.min() >= 0
    assert apertures.windows is apertures.windows
