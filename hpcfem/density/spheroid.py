"""Integrals through a density that is stratified on spheroids of semi-axes m, m and qm.

Both take the density of the sphere that has the same mass inside each m.
"""

import numpy as np

from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.gauss import composite_gauss

# The near panels of the sum over shells reach this many e-folds inside the scale radius.
_NEAR_EFOLDS = 6
# Their edges as fractions of that range. They crowd towards the outermost shell, whose rim may be sharp.
_NEAR_PANELS = np.append(0, np.geomspace(2e-3, 1, 28))
_NEAR_NODES = 8
# The edges of the far panels, in e-folds further in, where the density is nearly a power law.
_FAR_PANELS = np.geomspace(1, 81, 9) - 1
_FAR_NODES = 6

# A line of sight is followed for this many e-folds past the scale radius.
_SIGHT_EFOLDS = 20
# The edges of its panels as fractions of its length. They crowd towards the tangent point, where a steep tail peaks.
_SIGHT_PANELS = np.concatenate(([0], np.geomspace(1e-3, 0.03, 5), np.linspace(0.06, 1, 45)))
_SIGHT_NODES = 8
# The least cosh t at its end, so that one beyond the edge has a length, whose logarithm is taken.
_SHORTEST_SIGHT = 1 + 1e-15


def plane_v_circ_squared(
    density: Function, radius: Floats, *, flattening: float, scale_radius: float, edge_radius: float
) -> Floats:
    """v_circ² / G in the plane z = 0.

    It is the sum over the shells inside R of dM / √(R² - m²(1 - q²)). With m = R sin θ this is taken over ln θ.
    """
    # Axes: (..., node).
    radius = np.asarray(radius)[..., None]
    largest_angle = np.arcsin(np.minimum(edge_radius / radius, 1))
    efolds_to_scale = np.logaddexp(0, np.log(largest_angle * radius / scale_radius))
    near_range = efolds_to_scale + _NEAR_EFOLDS
    near, near_weights = composite_gauss(_NEAR_PANELS, _NEAR_NODES)
    far, far_weights = composite_gauss(_FAR_PANELS, _FAR_NODES)
    efolds = np.concatenate((near * near_range, near_range + far), axis=-1)
    weights = np.concatenate((near_weights * near_range, far_weights * np.ones_like(near_range)), axis=-1)

    angle = largest_angle * np.exp(-efolds)
    d_angle = angle * weights
    m = radius * np.sin(angle)
    cosine = np.cos(angle)
    slant = cosine / np.hypot(cosine, flattening * np.sin(angle))
    return (4 * np.pi * m**2 * density(m) * slant * d_angle).sum(axis=-1)


def face_on_log_surface_density(
    log_density: Function, radius: Floats, *, scale_radius: float, edge_radius: float
) -> Floats:
    """ln Σ seen along z, where Σ = 2 ∫ ρ(r) r dt with r = R cosh t."""
    # Axes: (..., node).
    radius = np.asarray(radius)[..., None]
    far_away = np.logaddexp(0, np.log(scale_radius / radius)) + _SIGHT_EFOLDS
    at_edge = np.arccosh(np.maximum(edge_radius / radius, _SHORTEST_SIGHT))
    last_t = np.minimum(far_away, at_edge)
    fractions, weights = composite_gauss(_SIGHT_PANELS, _SIGHT_NODES)
    r = radius * np.cosh(fractions * last_t)
    return np.logaddexp.reduce(log_density(r) + np.log(2 * r * weights * last_t), axis=-1)
