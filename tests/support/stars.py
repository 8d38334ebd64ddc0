"""Statistics of samples, and their motion under galpy."""

import warnings

import numpy as np


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))


def moved_by_galpy(positions, velocities, potential, times, tolerance=1e-7):
    """Positions and velocities, indexed by star, time and axis."""
    from galpy.orbit import Orbit

    (x, y, z), (vx, vy, vz) = positions.T, velocities.T
    radius = np.hypot(x, y)
    orbits = Orbit(
        np.transpose([radius, (x * vx + y * vy) / radius, (x * vy - y * vx) / radius, z, vz, np.arctan2(y, x)])
    )
    with warnings.catch_warnings(action="ignore"):
        orbits.integrate(times, potential, "dop853_c", progressbar=False, rtol=tolerance, atol=tolerance)
    return [np.stack([getattr(orbits, prefix + axis)(times) for axis in "xyz"], axis=-1) for prefix in ("", "v")]


def scattered_points(count, inner, outer, ratios=(1, 1, 1), seed=0):
    """In every octant, evenly in the logarithm of the ellipsoidal radius."""
    generator = np.random.default_rng(seed)
    directions = generator.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.exp(generator.uniform(np.log(inner), np.log(outer), (count, 1))) * directions * ratios


def cylindrical(points, tensors):
    """⟨v_R²⟩, ⟨v_φ²⟩ and ⟨v_z²⟩."""
    outward = points * [1, 1, 0] / np.hypot(*points[:, :2].T)[:, None]
    return [
        np.einsum("ni,nij,nj->n", axis, tensors, axis)
        for axis in (outward, np.cross([0, 0, 1], outward), 0 * points + [0, 0, 1])
    ]
