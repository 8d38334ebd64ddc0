"""An integral-field spectrograph: seeing, square pixels and bins. Places are in arcsec from the galaxy's centre."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from hpcfem.numerics.arrays import Floats, Integers

# Images are made on this many points across a pixel, and this many pixels past the field, for the seeing to bring in.
_SUBPIXELS = 8
_MARGIN = 4
# The bins' shapes: rings of this axis ratio and width in ln R, cut into sectors. Near the centre, a bin is one pixel.
_RING_RATIO = 0.75
_RING_WIDTH = 0.28
_SECTORS = 24


@dataclass(frozen=True)
class Instrument:
    """`psf` is a Gaussian's σ. The field is an ellipse that reaches `half_width` pixels from the central one."""

    pixel: float = 0.4
    psf: float = 0.3
    half_width: int = 32

    @property
    def centres(self) -> Floats:
        """Of the pixels along either axis."""
        return self.pixel * np.arange(-self.half_width, self.half_width + 1, dtype=float)

    @functools.cached_property
    def bins(self) -> Integers:
        """Each pixel's bin, from 0, or -1 outside the field. The axes are (X, Y)."""
        places = self.centres[:, None] + 1j * self.centres / _RING_RATIO
        radii = np.abs(places)
        is_inside = radii < self.centres[-1] + self.pixel / 2
        rings = np.floor(np.log(np.maximum(radii, self.pixel / 4) / radii[is_inside].max()) / _RING_WIDTH - 1e-9)
        sectors = np.round(np.angle(places) / (2 * np.pi) * _SECTORS) % _SECTORS
        bins = np.full(places.shape, -1)
        _, bins[is_inside] = np.unique((rings * _SECTORS + sectors)[is_inside], return_inverse=True)
        return bins

    @property
    def count(self) -> int:
        return int(self.bins.max()) + 1

    def bins_of_photons(self, X: Floats, Y: Floats, generator: np.random.Generator) -> Integers:
        """Where light from these places lands, once the seeing has scattered it at random."""
        blurred = np.array([X, Y]) + self.psf * generator.standard_normal((2, *X.shape))
        padded = np.pad(self.bins, 1, constant_values=-1)
        column, row = np.clip(np.rint(blurred / self.pixel) + self.half_width + 1, 0, len(padded) - 1).astype(int)
        return padded[column, row]

    @property
    def fine_centres(self) -> Floats:
        """Along either axis of the images that `binned` takes. None lies at 0."""
        count = (len(self.centres) + 2 * _MARGIN) * _SUBPIXELS
        return (np.arange(count) - (count - 1) / 2) * self.pixel / _SUBPIXELS

    def binned(self, image: Floats) -> Floats:
        """Each bin's integral of the blurred image, over square arcseconds."""
        step = self.pixel / _SUBPIXELS
        margin = _MARGIN * _SUBPIXELS
        blurred = gaussian_filter(image, self.psf / step, truncate=6)[margin:-margin, margin:-margin]
        side = len(self.centres)
        pixels = blurred.reshape(side, _SUBPIXELS, side, _SUBPIXELS).sum(axis=(1, 3)) * step**2
        is_inside = self.bins >= 0
        return np.bincount(self.bins[is_inside], pixels[is_inside]).astype(float)
