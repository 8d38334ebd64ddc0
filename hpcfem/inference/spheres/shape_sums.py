"""The shape functions of a smooth DF at given (E, L), summed over the nodes of a quadrature.

The moment matrix holds only moments. The likelihood of one star needs f itself, at millions of nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.geometry.sphere.smooth.energy_mesh import EnergyMesh
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.inference.error_nodes import ErrorNodes, set_velocity
from hpcfem.inference.spheres.mesh import DEGREE
from hpcfem.numerics.arrays import TINY, Floats, Integers, flat
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lanes import WIDTH, Lanes, add_to, in_lanes, load
from hpcfem.numerics.piecewise import locate

# The table has this many rows in energy, which run this far inside and outside the held range, in arc length.
# Past its end f is 0.
_ENERGY_ROWS = 2048
_INNER_REACH = 3
_OUTER_REACH = 11
# It has this many even steps in L / L_circular. With either, linear interpolation is good to a few parts in 10⁴.
_CIRCULARITY_STEPS = 1024
_FUNCTIONS_PER_ELEMENT = DEGREE + 1
# Speeds on the sky run to this many dispersions, or to the end of the table.
_FASTEST = 15


class ShapeTable(NamedTuple):
    """The shape functions against E and L / L_circular. Interpolating them is far quicker than inverting Φ.

    Each interval of `energy` lies in one of `x_elements`. `x_shapes` holds the prior times that element's splines,
    indexed by (interval, end, function). `y_shapes` is the flattened (circularity, function). A row fills the lanes.
    """

    energy: Floats
    circular_l: Floats
    x_elements: Integers
    x_shapes: Floats
    y_shapes: Floats
    size: int


class SightLines(NamedTuple):
    """All but `radius` are indexed by (line, depth), for z > 0."""

    radius: Floats
    z: Floats
    potential: Floats
    weights: Floats


class SkyRule(NamedTuple):
    """Nodes and weights over a velocity on the sky: between 0 and 1 for its size, and the cosines of its direction."""

    steps: Floats
    step_weights: Floats
    cosines: Floats
    direction_weights: Floats


def shape_table(target: SphereTarget, mesh: EnergyMesh, held_range: Floats) -> ShapeTable:
    x_space, y_space = mesh.space.axes
    assert y_space.size == WIDTH
    inner, outer = target.arc_length(held_range)
    last = min(outer + _OUTER_REACH, float(target.arc_length(mesh.prior.edge)))
    x = target.at_arc_length(np.linspace(inner - _INNER_REACH, last, _ENERGY_ROWS))
    _, log_circular_l = circular_orbits(mesh.potential, mesh.prior.kappa, x)
    shapes = x_space.design(x) * np.exp(mesh.prior.log_value(x, log_circular_l))[:, None]
    elements, _ = x_space.local((x[:-1] + x[1:]) / 2)
    ends = np.arange(len(elements))[:, None] + np.arange(2)
    functions = elements[:, None] + np.arange(_FUNCTIONS_PER_ELEMENT)
    # One more row than circular orbits need, so that they too have a row above them.
    circularity = np.arange(_CIRCULARITY_STEPS + 2) / _CIRCULARITY_STEPS
    return ShapeTable(
        energy=mesh.potential(np.exp(x)),
        circular_l=np.exp(log_circular_l),
        x_elements=elements,
        x_shapes=np.ascontiguousarray(shapes[ends[:, :, None], functions[:, None, :]]),
        y_shapes=flat(y_space.design(-np.log(circularity + TINY))),
        size=mesh.space.size,
    )


class _Level(NamedTuple):
    """An energy's place in the table, and the steps of circularity in a unit of L there."""

    interval: int
    share: float
    steps_per_l: float


@helper
def _level(table: ShapeTable, energy: float) -> _Level:
    k = locate(table.energy, energy)
    share = max((energy - table.energy[k]) / (table.energy[k + 1] - table.energy[k]), 0.0)
    circular_l = table.circular_l[k] + share * (table.circular_l[k + 1] - table.circular_l[k])
    return _Level(k, share, _CIRCULARITY_STEPS / circular_l)


@helper
def _y_shapes(table: ShapeTable, level: _Level, momentum: float) -> Lanes:
    place = momentum * level.steps_per_l
    place = place if place < _CIRCULARITY_STEPS else float(_CIRCULARITY_STEPS)
    row = int(place)
    below = load(table.y_shapes, row * WIDTH)
    return below + (place - row) * (load(table.y_shapes, (row + 1) * WIDTH) - below)


@helper
def _add_products(sums: Floats, row: int, table: ShapeTable, level: _Level, y_shapes: Lanes) -> None:
    """Adds the functions of this energy, times these of L, to one row of the flattened (row, function) matrix."""
    k = level.interval
    start = row * table.size + table.x_elements[k] * WIDTH
    for a in range(_FUNCTIONS_PER_ELEMENT):
        x_shape = table.x_shapes[k, 0, a] + level.share * (table.x_shapes[k, 1, a] - table.x_shapes[k, 0, a])
        add_to(sums, start + a * WIDTH, x_shape * y_shapes)


@kernel
def sum_over_sky(table: ShapeTable, lines: SightLines, dispersions: Floats, v_los: Floats, rule: SkyRule) -> Floats:
    """∫ f dz d²v over the velocities on the sky, indexed by (line, v_los, function).

    `v_los` is indexed by (line, v_los). `dispersions` are rough ones, at the lines' nodes.
    """
    count, speeds = v_los.shape
    sums = np.zeros(count * speeds * table.size)
    for row in range(count * speeds):
        line = row // speeds
        along = v_los[line, row % speeds]
        radius = lines.radius[line]
        for depth in range(lines.z.shape[1]):
            least_energy = lines.potential[line, depth] + along**2 / 2
            if not least_energy < table.energy[-1]:
                break
            z = lines.z[line, depth]
            sigma = dispersions[line, depth]
            # The speed on the sky is σ sinh t.
            last_t = math.asinh(min(math.sqrt(2 * (table.energy[-1] - least_energy)) / sigma, _FASTEST))
            for step in range(len(rule.steps)):
                growth = math.exp(last_t * rule.steps[step])
                speed = sigma * (growth - 1 / growth) / 2
                width = sigma * (growth + 1 / growth) / 2 * last_t * rule.step_weights[step]
                level = _level(table, least_energy + speed**2 / 2)
                largest_l_squared = (radius**2 + z**2) * (speed**2 + along**2)
                y_shapes = in_lanes(0.0)
                for k in range(len(rule.cosines)):
                    r_dot_v = radius * speed * rule.cosines[k] + z * along
                    momentum = math.sqrt(max(largest_l_squared - r_dot_v**2, 0.0))
                    y_shapes = y_shapes + rule.direction_weights[k] * _y_shapes(table, level, momentum)
                _add_products(sums, row, table, level, lines.weights[line, depth] * speed * width * y_shapes)
    return sums.reshape(count, speeds, table.size)


@kernel
def sum_along_sight_lines(
    table: ShapeTable, lines: SightLines, dispersions: Floats, errors: ErrorNodes, speed: float
) -> Floats:
    """∫ f dz for each star and shape function, convolved with the errors of the star's three velocities.

    `dispersions` are rough ones, at the stars. Every orbit is `speed` times as fast as they and the table say.
    """
    stars, depths = lines.z.shape
    sums = np.zeros(stars * table.size)
    velocity = np.empty(3)
    for star in range(stars):
        radius = lines.radius[star]
        for node in range(errors.starts[star], errors.starts[star + 1]):
            weight = set_velocity(velocity, errors, star, node, speed * dispersions[star]) / speed**3
            v_los = velocity[0] / speed
            outward = velocity[1] / speed
            across = velocity[2] / speed
            kinetic = (v_los**2 + outward**2 + across**2) / 2
            for depth in range(depths):
                energy = lines.potential[star, depth] + kinetic
                if not energy < table.energy[-1]:
                    break
                level = _level(table, energy)
                z = lines.z[star, depth]
                out_of_plane = (radius**2 + z**2) * across**2
                near = _y_shapes(table, level, math.sqrt(out_of_plane + (z * outward + radius * v_los) ** 2))
                far = _y_shapes(table, level, math.sqrt(out_of_plane + (z * outward - radius * v_los) ** 2))
                _add_products(sums, star, table, level, lines.weights[star, depth] * weight / 2 * (near + far))
    return sums.reshape(stars, table.size)
