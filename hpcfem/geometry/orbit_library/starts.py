"""Quasi-random starting points, each with the volume of phase space that it stands for.

Averaging any function of phase space along orbits makes it stationary. So a start needs no surface of section and no
return time: its weight is the volume of its own patch.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcfem.density.body import unit_vectors
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.field import ForceField

# Velocities crowd towards the radial by this power, because boxes hold much mass in little volume.
_RADIAL_BIAS = 2.0


class Starts(NamedTuple):
    """Φ = E at the radius exp(log_radius) on the long axis. `half` is ±1, and splits the set into two even ones."""

    states: Floats
    volumes: Floats
    log_radius: Floats
    half: Floats


def _last_inside(is_inside: Callable[[Floats], np.ndarray], low: Floats, high: Floats) -> Floats:
    for _ in range(30):
        middle = (low + high) / 2
        inside = is_inside(middle)
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return low


def _anywhere(field: ForceField, energy: Floats, reach: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """d⁶w = dE × r² dr dΩ × v dΩ_v."""
    azimuth, height, depth, tilt, heading = uniforms
    azimuth, latitude, heading = azimuth * np.pi / 2, np.arcsin(height), 2 * np.pi * heading
    outward = unit_vectors(azimuth, latitude)
    surface = _last_inside(lambda r: field(r[:, None] * outward) < energy, 0 * reach, 4 * reach)
    r, cosine = surface * np.sqrt(depth), 1 - tilt**_RADIAL_BIAS
    speed = np.sqrt(2 * np.maximum(energy - field(r[:, None] * outward), 0))
    sideways = np.cos(heading)[:, None] * unit_vectors(azimuth + np.pi / 2, 0 * latitude)
    sideways += np.sin(heading)[:, None] * unit_vectors(azimuth, latitude + np.pi / 2)
    velocities = speed[:, None] * (cosine[:, None] * outward + np.sqrt(1 - cosine**2)[:, None] * sideways)
    volumes = 8 * np.pi**2 * r * surface**2 * speed * _RADIAL_BIAS * tilt ** (_RADIAL_BIAS - 1)
    return np.hstack((r[:, None] * outward, velocities)), volumes


def _about_the_axis(
    field: ForceField, chart: EnergyChart, energy: Floats, reach: Floats, uniforms: Floats
) -> tuple[Floats, Floats]:
    """d⁶w = 2π dR dz dE dL_z dψ, inside the zero-velocity curve. L_z crowds towards both ends of its range."""
    spin, along, up, heading, azimuth = uniforms
    circular = np.exp(chart.log_circular(np.log(reach)))
    momentum = circular * np.sin(np.pi / 2 * spin) ** 2

    def spare(radius: Floats, z: Floats) -> Floats:
        return energy - field(np.column_stack((radius, 0 * z, z))) - momentum**2 / (2 * radius**2)

    middle = _last_inside(lambda r: r**2 * chart.plane.v_circ_squared(np.log(r)) < circular**2, 0 * reach, reach)
    inner, outer = (_last_inside(lambda r: spare(r, 0 * r) > 0, middle, end) for end in (0 * reach, reach))
    radius = inner + (outer - inner) * np.sin(np.pi / 2 * along) ** 2
    top = _last_inside(lambda z: spare(radius, z) > 0, 0 * reach, 4 * reach)
    speed, heading = np.sqrt(2 * np.maximum(spare(radius, top * up), 0)), np.pi * heading
    states = np.column_stack(
        (radius, 0 * up, top * up, speed * np.cos(heading), momentum / radius, speed * np.sin(heading))
    )
    turned = (states[:, [0, 3]] + 1j * states[:, [1, 4]]) * np.exp(1j * np.pi * azimuth)[:, None]
    states[:, [0, 3]], states[:, [1, 4]] = turned.real, turned.imag
    return states, 4 * np.pi**4 * circular * np.sin(np.pi * spin) * (outer - inner) * np.sin(np.pi * along) * top


def make_starts(
    field: ForceField, chart: EnergyChart, radii: tuple[float, float], count: int, is_axisymmetric: bool, seed: int = 0
) -> Starts:
    """Even in ln r between the energies of two radii, and sorted by energy."""
    from scipy.stats import qmc

    uniforms = qmc.Sobol(6, seed=seed).random(2 ** math.ceil(math.log2(count)))[:count].clip(1e-9, 1 - 1e-9)
    order, span = np.argsort(uniforms[:, 0]), math.log(radii[1] / radii[0])
    uniforms = uniforms[order].T
    log_radius = math.log(radii[0]) + span * uniforms[0]
    energy, reach = field(np.exp(log_radius)[:, None] * np.eye(3)[0]), np.exp(log_radius)
    states, volumes = (
        _about_the_axis(field, chart, energy, reach, uniforms[1:])
        if is_axisymmetric
        else _anywhere(field, energy, reach, uniforms[1:])
    )
    return Starts(
        states,
        volumes * chart.plane.v_circ_squared(log_radius) * span / count,
        log_radius,
        np.where(order < count // 2, 1.0, -1.0),
    )
