"""What an observer has of a barred galaxy's particles: Gaussians fitted to its image, and a map of its kinematics.

Lengths are in kpc, masses in Msun and speeds in km/s, unless a name says otherwise. The mass-to-light ratio is 1.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from hpcfem.numerics.arrays import Floats
from mocks.instrument import Instrument
from mocks.particles import VELOCITIES, VELOCITY_STEP, Particles

# One arcsecond, and the distance at which it is so long.
ARCSEC = 0.25
DISTANCE = ARCSEC * 648_000 / math.pi
# The image's cells: rings of the disc's plane, in arcsec, each cut into this many sectors of its half turn.
_RING_EDGES = np.append(0, np.geomspace(0.8, 80, 36))
_SECTORS = 18
# A cell's brightness is the mean of so many points along each side. Its error is at least this share of it.
_POINTS, _PHOTOMETRY = 3, 0.01
# In arcsec: the widths of the disc's Gaussians, and first guesses for its thickness and the widths of the bar's.
_DISC_WIDTHS = np.geomspace(1.5, 36, 7)
_FIRST_THICKNESS, _FIRST_BAR_WIDTHS = 2.0, (3.0, 6.0)
_FIRST_BAR_RATIO = 0.5


class Sight(NamedTuple):
    """In degrees. X is the line of nodes, from which the bar's long axis lies at `bar_angle` in the disc's plane."""

    inclination: float
    bar_angle: float

    def seen(self, stars: Particles) -> Iterator[tuple[Floats, Floats, Floats]]:
        """X and Y in arcsec, and the velocity of recession, of each of the stars' eight mirror images."""
        inclination = math.radians(self.inclination)
        turn = np.exp(1j * math.radians(self.bar_angle))
        for mirror in itertools.product((1, -1), repeat=3):
            x, y, z = (stars.positions * mirror).T
            # A mirror in x or in y reverses the figure's rotation, and so time is reversed too.
            v_x, v_y, v_z = (stars.velocities * mirror * mirror[0] * mirror[1]).T
            place = (x + 1j * y) * turn
            motion = (v_x + 1j * v_y) * turn
            Y = place.imag * math.cos(inclination) + z * math.sin(inclination)
            v = v_z * math.cos(inclination) - motion.imag * math.sin(inclination)
            yield place.real / ARCSEC, Y / ARCSEC, v


def histograms(stars: Particles, sight: Sight, instrument: Instrument, seed: int) -> Floats:
    """The mass at each of VELOCITIES, with the axes (bin, velocity)."""
    generator = np.random.default_rng(seed)
    # The first row takes the light that misses the field.
    sums = np.zeros((instrument.count + 1) * len(VELOCITIES))
    for X, Y, v in sight.seen(stars):
        channels = np.clip(np.rint((v - VELOCITIES[0]) / VELOCITY_STEP), 0, len(VELOCITIES) - 1).astype(int)
        rows = instrument.bins_of_photons(X, Y, generator) + 1
        sums += np.bincount(rows * len(VELOCITIES) + channels, stars.masses / 8, len(sums))
    return sums.reshape(-1, len(VELOCITIES))[1:]


class Light(NamedTuple):
    """Rows of the peak in Lsun/pc², σ in arcsec, q and the twist in degrees. `miss` is the rms, weighted by light."""

    disc: Floats
    bar: Floats
    miss: float


def _image(stars: Particles, sight: Sight) -> tuple[Floats, Floats]:
    """Each cell's light, and its error."""
    edges = (_RING_EDGES, np.linspace(0, np.pi, _SECTORS + 1))
    light = np.zeros((len(_RING_EDGES) - 1, _SECTORS))
    variance = np.zeros_like(light)
    for X, Y, _ in sight.seen(stars):
        places = X + 1j * Y / math.cos(math.radians(sight.inclination))
        polar = (np.abs(places), np.angle(places) % np.pi)
        light += np.histogram2d(*polar, edges, weights=stars.masses / 8)[0]
        # Opposite images share a cell, which doubles the variance.
        variance += np.histogram2d(*polar, edges, weights=2 * (stars.masses / 8) ** 2)[0]
    return light.ravel(), np.sqrt(variance + (_PHOTOMETRY * light) ** 2 + stars.masses.mean() ** 2).ravel()


def _light_in_cells(shapes: Floats, cosine: float) -> Floats:
    """With the axes (cell, Gaussian), for peaks of 1 Lsun/pc². `shapes` has rows of σ, q and the twist."""
    shares = (np.arange(_POINTS) + 0.5) / _POINTS
    widths = np.diff(_RING_EDGES)[:, None]
    radii = _RING_EDGES[:-1, None] + widths * shares
    angles = np.pi / _SECTORS * (np.arange(_SECTORS)[:, None] + shares)
    areas = 2 * np.pi / _SECTORS * cosine * radii * widths * (1e3 * ARCSEC / _POINTS) ** 2
    # Axes: (ring, point in it, sector, point in it, Gaussian).
    places = radii[:, :, None, None, None] * (np.cos(angles) + 1j * cosine * np.sin(angles))[:, :, None]
    sigma, q, twist = shapes.T
    turned = places * np.exp(-1j * np.radians(twist)) / sigma
    values = np.exp(-(turned.real**2 + (turned.imag / q) ** 2) / 2)
    return np.einsum("rp,rpsqg->rsg", areas, values).reshape(-1, len(shapes))


def fitted_light(stars: Particles, sight: Sight) -> Light:
    """Disc and bar are fitted together, to the one image. Of the truth, only the inclination is used.

    The disc's Gaussians share a thickness, and the bar's an axis ratio and a twist.
    """
    light, errors = _image(stars, sight)
    cosine = math.cos(math.radians(sight.inclination))

    def shapes_of(parameters: Floats) -> Floats:
        thickness, ratio, twist, *bar_widths = parameters
        q_squared = thickness**2 / (thickness**2 + _DISC_WIDTHS**2)
        disc_ratios = np.sqrt(cosine**2 + q_squared * (1 - cosine**2))
        disc = np.column_stack((_DISC_WIDTHS, disc_ratios, np.zeros_like(disc_ratios)))
        return np.vstack((disc, [(abs(width), ratio, twist) for width in bar_widths]))

    def peaks_and_misses(parameters: Floats) -> tuple[Floats, Floats]:
        design = _light_in_cells(shapes_of(parameters), cosine)
        peaks, _ = nnls(design / errors[:, None], light / errors)
        return peaks, design @ peaks - light

    starts = ([_FIRST_THICKNESS, _FIRST_BAR_RATIO, twist, *_FIRST_BAR_WIDTHS] for twist in (-20, 20))
    fits = [least_squares(lambda each: peaks_and_misses(each)[1] / errors, start) for start in starts]
    best = min(fits, key=lambda fit: fit.cost).x
    peaks, misses = peaks_and_misses(best)
    disc, bar = np.vsplit(np.column_stack((peaks, shapes_of(best))), [len(_DISC_WIDTHS)])
    miss = math.sqrt(np.sum(misses**2 / np.maximum(light, errors)) / light.sum())
    return Light(disc[disc[:, 0] > 0], bar[bar[:, 0] > 0], miss)
