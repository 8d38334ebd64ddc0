"""From a radius and two speeds to a position and a velocity, in random directions."""

import math

import numpy as np

from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import kernel


@kernel
def _oriented(stars: Floats, uniforms: Floats, normals: Floats) -> Floats:
    """Rows of x, y, z, v_x, v_y and v_z, from rows of r, |v_r| and v_t.

    A star's uniform number sets its polar angle. Its four normal numbers are two isotropic plane vectors: (u, v) for
    its azimuth, and (p, q) for the direction of its tangential velocity.
    """
    result = np.empty((6, stars.shape[1]))
    for n in range(stars.shape[1]):
        r = stars[0, n]
        radial_speed = stars[1, n]
        tangential_speed = stars[2, n]
        u = normals[n, 0]
        v = normals[n, 1]
        p = normals[n, 2]
        q = normals[n, 3]

        cos_theta = 2 * uniforms[n] - 1
        sin_theta = math.sqrt(1 - cos_theta**2)
        length = math.sqrt(u * u + v * v)
        cos_phi = u / length
        sin_phi = v / length

        # Doubling the angle of (p, q) frees the sign of p to choose between inward and outward motion.
        scale = tangential_speed / (p * p + q * q)
        v_r = math.copysign(radial_speed, p)
        v_theta = (p * p - q * q) * scale
        v_phi = 2 * p * q * scale

        cylindrical_radius = r * sin_theta
        v_cylindrical = v_r * sin_theta + v_theta * cos_theta
        result[0, n] = cylindrical_radius * cos_phi
        result[1, n] = cylindrical_radius * sin_phi
        result[2, n] = r * cos_theta
        result[3, n] = v_cylindrical * cos_phi - v_phi * sin_phi
        result[4, n] = v_cylindrical * sin_phi + v_phi * cos_phi
        result[5, n] = v_r * cos_theta - v_theta * sin_theta
    return result


def on_spheres(draw: Draw) -> Draw:
    """Draws of x, y, z, v_x, v_y and v_z, from draws of r, |v_r| and v_t."""

    def oriented(count: int, generator: np.random.Generator) -> Floats:
        stars = np.ascontiguousarray(draw(count, generator))
        return _oriented(stars, generator.random(count), generator.standard_normal((count, 4)))

    return oriented
