"""Quasi-random starting points, each with the volume of phase space that it stands for.

Averaging any function of phase space along orbits makes it stationary. So a start needs no surface of section and no
return time: its weight is the volume of its own patch.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.density.body import unit_vectors
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.bisection import last_inside
from hpcfem.potential.field import ForceField

# Velocities crowd towards the radial by this power, because boxes hold much mass in little volume.
_RADIAL_BIAS = 2.0
# The zero-velocity surface is sought within this many times its radius on the long axis.
_SEARCH_RANGE = 4
# Keeps the quasi-random numbers off the ends of their range, where a start would be degenerate.
_INSET = 1e-9

# The columns of a state that hold x and v_x, and y and v_y.
_X_COLUMNS = [0, 3]
_Y_COLUMNS = [1, 4]


class Starts(NamedTuple):
    """Φ = E at the radius exp(log_radius) on the long axis. `half` is ±1, and splits the set into two even ones."""

    states: Floats
    volumes: Floats
    log_radius: Floats
    half: Floats


def _anywhere(field: ForceField, energy: Floats, reach: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """States in the first octant, and their volumes per dE: d⁶w = dE × r² dr dΩ × v dΩ_v.

    Φ = E at `reach` on the long axis. `uniforms` has five rows.
    """
    u_azimuth, u_latitude, u_radius, u_tilt, u_heading = uniforms
    zeros = np.zeros_like(reach)
    azimuth = u_azimuth * np.pi / 2
    latitude = np.arcsin(u_latitude)
    outward = unit_vectors(azimuth, latitude)
    surface = last_inside(lambda r: field(r[:, None] * outward) < energy, zeros, _SEARCH_RANGE * reach)
    r = surface * np.sqrt(u_radius)
    positions = r[:, None] * outward

    # The velocity is tilted from the radial, towards a heading.
    speed = np.sqrt(2 * np.maximum(energy - field(positions), 0))
    cos_tilt = 1 - u_tilt**_RADIAL_BIAS
    sin_tilt = np.sqrt(1 - cos_tilt**2)
    heading = 2 * np.pi * u_heading
    azimuthal = unit_vectors(azimuth + np.pi / 2, zeros)
    upward = unit_vectors(azimuth, latitude + np.pi / 2)
    sideways = np.cos(heading)[:, None] * azimuthal + np.sin(heading)[:, None] * upward
    velocities = speed[:, None] * (cos_tilt[:, None] * outward + sin_tilt[:, None] * sideways)

    volumes = 8 * np.pi**2 * r * surface**2 * speed * _RADIAL_BIAS * u_tilt ** (_RADIAL_BIAS - 1)
    return np.hstack((positions, velocities)), volumes


def _about_the_axis(
    field: ForceField, chart: EnergyChart, energy: Floats, reach: Floats, uniforms: Floats
) -> tuple[Floats, Floats]:
    """As `_anywhere`, with an axis of symmetry: d⁶w = 2π dR dz dE dL_z dψ, inside the zero-velocity curve.

    ψ is the heading of the velocity in the meridional plane. L_z and R crowd towards both ends of their ranges.
    """
    u_momentum, u_radius, u_height, u_heading, u_azimuth = uniforms
    zeros = np.zeros_like(reach)
    l_circular = np.exp(chart.log_circular(np.log(reach)))
    l_z = l_circular * np.sin(np.pi / 2 * u_momentum) ** 2

    def meridional_energy(radius: Floats, z: Floats) -> Floats:
        """(v_R² + v_z²) / 2."""
        return energy - field(np.column_stack((radius, zeros, z))) - l_z**2 / (2 * radius**2)

    def is_allowed_in_plane(radius: Floats) -> NDArray[np.bool_]:
        return meridional_energy(radius, zeros) > 0

    # Every orbit of an energy can reach the radius of the circular one.
    circular_radius = last_inside(lambda r: r**2 * chart.plane.v_circ_squared(np.log(r)) < l_circular**2, zeros, reach)
    inner = last_inside(is_allowed_in_plane, circular_radius, zeros)
    outer = last_inside(is_allowed_in_plane, circular_radius, reach)
    radius = inner + (outer - inner) * np.sin(np.pi / 2 * u_radius) ** 2
    top = last_inside(lambda z: meridional_energy(radius, z) > 0, zeros, _SEARCH_RANGE * reach)
    z = top * u_height

    speed = np.sqrt(2 * np.maximum(meridional_energy(radius, z), 0))
    heading = np.pi * u_heading
    states = np.column_stack((radius, zeros, z, speed * np.cos(heading), l_z / radius, speed * np.sin(heading)))
    turned = (states[:, _X_COLUMNS] + 1j * states[:, _Y_COLUMNS]) * np.exp(1j * np.pi * u_azimuth)[:, None]
    states[:, _X_COLUMNS] = turned.real
    states[:, _Y_COLUMNS] = turned.imag

    volumes = 4 * np.pi**4 * l_circular * np.sin(np.pi * u_momentum) * (outer - inner) * np.sin(np.pi * u_radius) * top
    return states, volumes


def make_starts(
    field: ForceField, chart: EnergyChart, radii: tuple[float, float], count: int, is_axisymmetric: bool
) -> Starts:
    """Starts even in ln r between the energies of two radii, sorted by energy."""
    from scipy.stats import qmc

    # Sobol points come in powers of two. The first coordinate sets the energy.
    points = qmc.Sobol(6, seed=0).random(2 ** math.ceil(math.log2(count)))
    points = points[:count].clip(_INSET, 1 - _INSET)
    order = np.argsort(points[:, 0])
    u_energy = points[order, 0]
    uniforms = points[order, 1:].T

    inner, outer = radii
    log_range = math.log(outer / inner)
    log_radius = math.log(inner) + log_range * u_energy
    reach = np.exp(log_radius)
    energy = field(reach[:, None] * np.array([1.0, 0.0, 0.0]))
    if is_axisymmetric:
        states, volumes = _about_the_axis(field, chart, energy, reach, uniforms)
    else:
        states, volumes = _anywhere(field, energy, reach, uniforms)
    # dE = v_circ² d ln r.
    volumes = volumes * chart.plane.v_circ_squared(log_radius) * log_range / count
    return Starts(states, volumes, log_radius, half=np.where(order < count // 2, 1.0, -1.0))
