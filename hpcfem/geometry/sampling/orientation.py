"""From a radius and two speeds to a position and a velocity, in random directions."""

import math

import numpy as np

from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import kernel


@kernel
def _place(stars: Floats, height: Floats, directions: Floats) -> Floats:
    """`directions` holds two isotropic plane vectors a star, for its azimuth and for its tangential velocity."""
    result = np.empty((6, stars.shape[1]))
    for n in range(stars.shape[1]):
        cos_theta = 2 * height[n] - 1
        sin_theta = math.sqrt(1 - cos_theta**2)
        u, v, p, q = directions[n, 0], directions[n, 1], directions[n, 2], directions[n, 3]
        length = math.sqrt(u * u + v * v)
        cos_phi, sin_phi = u / length, v / length
        # Doubling the angle frees the sign of p to choose between inward and outward motion.
        scale = stars[2, n] / (p * p + q * q)
        v_r, v_theta, v_phi = math.copysign(stars[1, n], p), (p * p - q * q) * scale, 2 * p * q * scale
        outward, across = stars[0, n] * sin_theta, v_r * sin_theta + v_theta * cos_theta
        result[0, n], result[1, n], result[2, n] = outward * cos_phi, outward * sin_phi, stars[0, n] * cos_theta
        result[3, n], result[4, n] = across * cos_phi - v_phi * sin_phi, across * sin_phi + v_phi * cos_phi
        result[5, n] = v_r * cos_theta - v_theta * sin_theta
    return result


def on_spheres(draw: Draw) -> Draw:
    """Turns draws of r, |v_r| and v_t into draws of x, y, z, v_x, v_y and v_z."""

    def placed(count: int, generator: np.random.Generator) -> Floats:
        stars = np.ascontiguousarray(draw(count, generator))
        return _place(stars, generator.random(count), generator.standard_normal((count, 4)))

    return placed
