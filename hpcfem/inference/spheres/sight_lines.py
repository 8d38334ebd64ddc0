"""Integrals of the shape functions along lines of sight, on nodes that follow the tracer to its cutoff or its edge."""

import functools

import numpy as np

from hpcfem.inference.spheres.shape_functions import ShapeFunctions
from hpcfem.inference.spheres.shape_sums import SightLines, SkyRule, sum_over_sky
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.gauss import composite_gauss, gauss

# In arc length, a line runs at least this far past its own radius, and this far past the held range.
_LEAST_DEPTH = 3.4
_REACH = 1
# Gauss nodes: in each panel of a line, and in the speed on the sky.
_DEPTH_NODES = 4
_SPEED_NODES = 9
# The directions on the sky cover half a circle, as f is even about the projected radius. They are this much closer
# together where the motion is outward, since radial orbits put a sharp peak there.
_DIRECTIONS = 20
_CROWDING = 0.9


def sight_lines(functions: ShapeFunctions, radius: Floats, panels: int) -> SightLines:
    """The panels are even in t, where z = R sinh t. The weights are for the whole line, and 0 past a tracer's edge."""
    target = functions.target
    _, held_outer = target.arc_length(functions.held_range)
    last_arc = np.maximum(target.arc_length(np.log(radius)) + _LEAST_DEPTH, held_outer + _REACH)
    last_t = np.arccosh(np.maximum(np.exp(target.at_arc_length(last_arc)) / radius, 1))[:, None]
    steps, weights = composite_gauss(np.linspace(0, 1, panels + 1), _DEPTH_NODES)
    z = radius[:, None] * np.sinh(last_t * steps)
    r = np.sqrt(radius[:, None] ** 2 + z**2)
    base, rest = target.potential.parts(np.log(r))
    return SightLines(radius, z, base + rest, 2 * r * last_t * weights)


def _radii(lines: SightLines) -> Floats:
    return np.hypot(lines.radius[:, None], lines.z)


def rough_dispersion(functions: ShapeFunctions, lines: SightLines) -> Floats:
    """That of v_los on each line, were the tracer isotropic."""
    r = _radii(lines)
    masses = functions.target.profile.density(r) * lines.weights
    masses[:, 0] += TINY  # Where no stars are left, the nearest point stands for the line.
    return np.sqrt(np.average(functions.rough_dispersion(r) ** 2, axis=1, weights=masses))


@functools.cache
def _sky_rule() -> SkyRule:
    even = np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    directions = even - _CROWDING * np.sin(even)
    weights = 2 * np.pi / _DIRECTIONS * (1 - _CROWDING * np.cos(even))
    steps, step_weights = gauss(_SPEED_NODES)
    return SkyRule(steps.copy(), step_weights.copy(), np.cos(directions), weights)


def velocity_profiles(functions: ShapeFunctions, lines: SightLines, v_los: Floats) -> Floats:
    """Σ × the distribution of v_los, indexed by (line, v_los, function). `v_los` is indexed by (line, v_los)."""
    return sum_over_sky(functions.table, lines, functions.rough_dispersion(_radii(lines)), v_los, _sky_rule())
