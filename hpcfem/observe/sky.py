"""Quadrature for a sphere seen on the sky."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.potential.radial import RadialPotential

COMPONENTS = ("los", "radial", "tangential", "proper_motion")

# A line of sight runs to at least this multiple of its projected radius, with this many Gauss nodes in each panel.
_LEAST_DEPTH = 30
_DEPTH_NODES = 4
# For each unit of fineness: the panels in depth, and the nodes in the speed and the direction of motion on the sky.
_DEPTH_PANELS = 5
_SPEED_NODES = 10
_DIRECTION_NODES = 8
# Speeds run to this many dispersions, or to the speed that takes a star this many times further out.
_FASTEST = 15
_ESCAPE_REACH = 1e4
# The best Gaussian's σ is sought between these multiples of the rms velocity.
_NARROWEST = 0.05
_WIDEST = 3


class SightNodes(NamedTuple):
    """E, L and weights at the nodes of a quadrature, as arrays that broadcast together. The first axis is kept."""

    energy: Floats
    momentum: Floats
    weights: Floats


def sight_lines(radius: Floats, reach: float, panels: int) -> tuple[Floats, Floats]:
    """Depths z > 0 behind each projected radius, along a new last axis, and weights for the whole line.

    The panels are even in t, where z = R sinh t.
    """
    radius = radius[..., None]
    last_t = np.arcsinh(np.maximum(reach / radius, _LEAST_DEPTH))
    steps, weights = composite_gauss(np.linspace(0, 1, panels + 1), _DEPTH_NODES)
    t = last_t * steps
    return radius * np.sinh(t), 2 * radius * np.cosh(t) * last_t * weights


def projected_moments(moments: Callable[[Floats], Floats], radius: Floats, reach: float, panels: int) -> Floats:
    """Σ, and Σ⟨v²⟩ for each of COMPONENTS, indexed by (quantity, radius, function).

    `moments` gives ρ, τʳʳ and τᵗᵗ at a vector of radii, and may add an axis of functions.
    """
    z, lengths = sight_lines(radius, reach, panels)
    r = np.hypot(radius[:, None], z)
    # Axes: (radius, depth, function).
    density, radial, tangential = moments(r.ravel()).reshape(3, *r.shape, -1)
    cos_squared = ((z / r) ** 2)[..., None]
    across = tangential / 2
    along_sight = radial * cos_squared + across * (1 - cos_squared)
    outward = radial * (1 - cos_squared) + across * cos_squared
    integrands = np.array([density, along_sight, outward, across, (outward + across) / 2])
    return np.einsum("mrzk,rz->mrk", integrands, lengths)


def sight_nodes(
    potential: RadialPotential, dispersion: Function, radius: float, v_los: Floats, reach: float, fineness: int
) -> SightNodes:
    """Nodes that sum f to Σ(R) × the distribution of v_los. `dispersion` is a rough one, against r.

    Their axes are v_los, depth, and the speed and direction of motion on the sky.
    """
    z, lengths = sight_lines(np.array(radius), reach, _DEPTH_PANELS * fineness)
    v_los = v_los[:, None, None, None]
    z = z[:, None, None]
    r = np.hypot(radius, z)
    phi = potential(r)
    sigma = dispersion(r)

    # The speed on the sky is σ sinh t.
    escape_squared = 2 * (potential(_ESCAPE_REACH * np.maximum(r, reach)) - phi)
    fastest = np.sqrt(np.clip(escape_squared - v_los**2, 0, (_FASTEST * sigma) ** 2))
    last_t = np.arcsinh(fastest / sigma)
    steps, weights = gauss(_SPEED_NODES * fineness)
    t = last_t * steps[:, None]
    speed = sigma * np.sinh(t)
    speed_widths = sigma * np.cosh(t) * last_t * weights[:, None]

    # f is even about the projected radius, so half the circle of directions will do.
    directions = _DIRECTION_NODES * fineness
    cosine = np.cos((np.arange(directions) + 0.5) * np.pi / directions)
    v_squared = speed**2 + v_los**2
    r_dot_v = radius * speed * cosine + z * v_los
    momentum = np.sqrt(np.maximum(r**2 * v_squared - r_dot_v**2, 0))
    measure = lengths[:, None, None] * speed * speed_widths * (2 * np.pi / directions)
    return SightNodes(phi + v_squared / 2, momentum, measure)


def gauss_hermite(velocity: Floats, weights: Floats, profile: Floats, order: int) -> Floats:
    """The best Gaussian's σ, and h₀ to h_order, for an even profile given at v > 0 with weights for the whole line."""
    from scipy.optimize import brentq
    from scipy.special import eval_hermite

    def moment(n: int, sigma: float) -> float:
        if n % 2:
            return 0.0
        shape = eval_hermite(n, velocity / sigma) * np.exp(-(velocity**2) / (2 * sigma**2))
        return float(weights @ (profile * shape)) / math.sqrt(2**n * math.factorial(n))

    rms = math.sqrt(weights @ (profile * velocity**2))
    # The best Gaussian is the one for which h₂ vanishes.
    sigma = brentq(lambda trial: moment(2, trial), _NARROWEST * rms, _WIDEST * rms)
    return np.array([sigma, *(moment(n, sigma) / moment(0, sigma) for n in range(order + 1))])
