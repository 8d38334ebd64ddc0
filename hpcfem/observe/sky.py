"""Quadrature for a sphere seen on the sky. It serves a finished DF and the shape functions of a fit alike."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.potential.radial import RadialPotential

COMPONENTS = ("los", "radial", "tangential", "proper_motion")


def sight_lines(radius: Floats, reach: float, panels: int) -> tuple[Floats, Floats]:
    """Depths z > 0 behind each projected radius, and weights for the whole line. z = R sinh t."""
    end = np.arcsinh(np.maximum(reach / radius, 30))[..., None]
    steps, weights = composite_gauss(np.linspace(0, 1, panels + 1), 4)
    return radius[..., None] * np.sinh(end * steps), 2 * radius[..., None] * np.cosh(end * steps) * end * weights


def projected_moments(moments: Callable[[Floats], Floats], radius: Floats, reach: float, panels: int) -> Floats:
    """Σ, and Σ⟨v²⟩ for each of COMPONENTS. `moments` gives ρ, τʳʳ and τᵗᵗ at a vector of radii, and may add an axis."""
    z, weights = sight_lines(radius, reach, panels)
    r = np.hypot(radius[:, None], z)
    density, radial, tangential = moments(r.ravel()).reshape(3, *r.shape, -1)
    along, half = ((z / r) ** 2)[..., None], tangential / 2
    outward = radial * (1 - along) + half * along
    terms = density, radial * along + half * (1 - along), outward, half, (outward + half) / 2
    return np.einsum("mrzk,rz->mrk", np.array(terms), weights)


def apertures(inner: Floats, outer: Floats, psf: float) -> tuple[Floats, Floats]:
    """Radii and weights, a row for each annulus, that give the mean over it after blurring by a Gaussian of σ = psf."""
    from scipy.special import chndtr, i0e

    if not ((inner >= 0) & (outer >= inner) & (outer > 0) & np.isfinite(outer)).all() or not 0 <= psf < math.inf:
        raise InputError("annuli need 0 ≤ inner ≤ outer with outer above 0, and psf cannot be negative.")
    inner, outer = inner[:, None], outer[:, None]
    if psf == 0 and (inner == outer).all():
        return outer, np.ones(outer.shape)
    ends = np.hstack((inner - 6 * psf, inner, inner + 6 * psf, outer - 6 * psf, outer, outer + 6 * psf))
    ends = (
        np.sort(np.clip(ends, np.maximum(inner - 6 * psf, 0), outer + 6 * psf), axis=1)
        if psf
        else np.hstack((inner, outer))
    )
    # Cubes crowd the nodes towards a cusp at the centre.
    roots, weights = composite_gauss(np.cbrt(ends), 12 if psf else 24)
    radius, weights = np.maximum(roots**3, 1e-9 * outer), weights * 3 * roots**5
    is_ring = np.broadcast_to(inner == outer, radius.shape)
    if psf == 0:
        return radius, np.where(is_ring, 1 / radius.shape[1], 2 * weights / np.where(is_ring, 1, outer**2 - inner**2))
    caught = chndtr((outer / psf) ** 2, 2, (radius / psf) ** 2) - chndtr((inner / psf) ** 2, 2, (radius / psf) ** 2)
    on_ring = np.exp(-((radius - outer) ** 2) / (2 * psf**2)) * i0e(radius * outer / psf**2) / psf**2
    return radius, weights * np.where(is_ring, on_ring, 2 * caught / np.where(is_ring, 1, outer**2 - inner**2))


class SightNodes(NamedTuple):
    """Indexed by line-of-sight velocity, depth, and the speed and direction of motion on the sky."""

    energy: Floats
    momentum: Floats
    weights: Floats


def sight_nodes(
    potential: RadialPotential, spread: Function, radius: float, velocity: Floats, reach: float, fineness: int
) -> SightNodes:
    """Summed against f, the weights give Σ(R) × the distribution of v_los. `spread` is a rough dispersion against r."""
    z, lengths = (each[0, :, None, None] for each in sight_lines(np.array([radius]), reach, 5 * fineness))
    r, velocity = np.hypot(radius, z), velocity[:, None, None, None]
    depth, scale = potential(r), spread(r)
    end = np.arcsinh(
        np.sqrt(np.clip(2 * (potential(1e4 * np.maximum(r, reach)) - depth) - velocity**2, 0, (15 * scale) ** 2))
        / scale
    )
    steps, weights = (each[:, None] for each in gauss(10 * fineness))
    speed, cosine = scale * np.sinh(end * steps), np.cos((np.arange(8 * fineness) + 0.5) * np.pi / (8 * fineness))
    squared = speed**2 + velocity**2
    momentum = np.sqrt(np.maximum(r**2 * squared - (radius * speed * cosine + z * velocity) ** 2, 0))
    measure = lengths * speed * scale * np.cosh(end * steps) * end * weights * 2 * np.pi / len(cosine)
    return SightNodes(depth + squared / 2, momentum, measure)


def gauss_hermite(velocity: Floats, weights: Floats, profile: Floats, order: int) -> Floats:
    """The best Gaussian's σ, and h₀ to h_order, for an even profile given at v > 0 with weights for the whole line."""
    from scipy.optimize import brentq
    from scipy.special import eval_hermite

    def moment(n: int, sigma: float) -> float:
        shape = eval_hermite(n, velocity / sigma) * np.exp(-(velocity**2) / (2 * sigma**2))
        return 0.0 if n % 2 else float(weights @ (profile * shape)) / math.sqrt(2**n * math.factorial(n))

    rms = math.sqrt(weights @ (profile * velocity**2))
    sigma = brentq(lambda trial: moment(2, trial), 0.05 * rms, 3 * rms)
    return np.array([sigma, *(moment(n, sigma) / moment(0, sigma) for n in range(order + 1))])
