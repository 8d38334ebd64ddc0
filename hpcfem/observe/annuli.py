"""Annuli on the sky, and the mean of a round image over them after seeing has blurred it."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss

# Seeing moves light no further than this many σ.
_SEEING_REACH = 6
# Gauss nodes: in each of the five panels of a blurred annulus, and in the one panel of a sharp one.
_BLURRED_NODES = 12
_SHARP_NODES = 24
# No node lies nearer the centre than this fraction of the outer radius, as a cusp is infinite there.
_INNERMOST = 1e-9


class Annuli(NamedTuple):
    """Rings where `inner` equals `outer`. `psf` is the σ of Gaussian seeing."""

    inner: Floats
    outer: Floats
    psf: float = 0.0

    @classmethod
    def rings(cls, radius: Floats) -> "Annuli":
        return cls(radius, radius)

    @property
    def middles(self) -> Floats:
        return (self.inner + self.outer) / 2

    def quadrature(self) -> tuple[Floats, Floats]:
        """Radii and weights, a row for each annulus, that give the mean of an image over it."""
        inner = self.inner.reshape(-1, 1)
        outer = self.outer.reshape(-1, 1)
        is_ordered = (inner >= 0) & (outer >= inner) & (outer > 0) & np.isfinite(outer)
        if not is_ordered.all() or not 0 <= self.psf < math.inf:
            raise InputError("annuli need 0 ≤ inner ≤ outer with outer above 0, and psf cannot be negative.")
        if self.psf:
            return _blurred(inner, outer, self.psf)
        if (inner == outer).all():
            return outer, np.ones(outer.shape)
        return _sharp(inner, outer)


def _nodes(edges: Floats, count: int, outer: Floats) -> tuple[Floats, Floats]:
    """Radii, and weights for R dR. They are Gauss nodes in the cube root of R, which crowd towards a central cusp."""
    roots, weights = composite_gauss(np.cbrt(edges), count)
    return np.maximum(roots**3, _INNERMOST * outer), weights * 3 * roots**5


def _area_over_2pi(inner: Floats, outer: Floats) -> Floats:
    """For a ring, which has none, any value that can be divided by."""
    return np.where(inner == outer, 1, (outer**2 - inner**2) / 2)


def _sharp(inner: Floats, outer: Floats) -> tuple[Floats, Floats]:
    radius, weights = _nodes(np.hstack((inner, outer)), _SHARP_NODES, outer)
    return radius, np.where(inner == outer, 1 / _SHARP_NODES, weights / _area_over_2pi(inner, outer))


def _blurred(inner: Floats, outer: Floats, psf: float) -> tuple[Floats, Floats]:
    from scipy.special import chndtr, i0e

    reach = _SEEING_REACH * psf
    edges = np.hstack((inner - reach, inner, inner + reach, outer - reach, outer, outer + reach))
    edges = np.sort(np.clip(edges, np.maximum(inner - reach, 0), outer + reach), axis=1)
    radius, weights = _nodes(edges, _BLURRED_NODES, outer)

    def share_inside(limit: Floats) -> Floats:
        """Of the light from each radius. It follows a non-central χ² law of two degrees of freedom."""
        return chndtr((limit / psf) ** 2, 2, (radius / psf) ** 2)

    in_annulus = (share_inside(outer) - share_inside(inner)) / _area_over_2pi(inner, outer)
    on_ring = np.exp(-((radius - outer) ** 2) / (2 * psf**2)) * i0e(radius * outer / psf**2) / psf**2
    return radius, weights * np.where(inner == outer, on_ring, in_annulus)
