"""The shape functions of a smooth DF at given (E, L), summed over the nodes of a quadrature.

The moment matrix holds only moments. The likelihood of one star needs f itself, at millions of nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.elements.splines import SplineSpace, local_coordinate, shape_value
from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.geometry.sphere.smooth.energy_mesh import EnergyMesh
from hpcfem.inference.spheres.mesh import DEGREE
from hpcfem.numerics.arrays import TINY, Floats, broadcast, flat
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.piecewise import locate
from hpcfem.observe.sky import SightNodes

# The table has this many rows, and runs this many e-folds inside and outside the held range. Past its end f is 0.
_TABLE_ROWS = 1200
_INNER_REACH = 3
_OUTER_REACH = 9
_FUNCTIONS_PER_ELEMENT = DEGREE + 1


class EnergyTable(NamedTuple):
    """What an isotropic prior's shape functions need of E. Interpolating it is far quicker than inverting Φ."""

    energy: Floats
    x: Floats
    log_prior: Floats
    circular_l: Floats


def energy_table(mesh: EnergyMesh, held: Floats) -> EnergyTable:
    inner, outer = held
    x = np.linspace(inner - _INNER_REACH, min(outer + _OUTER_REACH, mesh.prior.edge), _TABLE_ROWS)
    _, log_circular_l = circular_orbits(mesh.potential, mesh.prior.kappa, x)
    return EnergyTable(mesh.potential(np.exp(x)), x, mesh.prior.log_value(x, log_circular_l), np.exp(log_circular_l))


@helper
def _between(values: Floats, k: int, share: float) -> float:
    return values[k] + share * (values[k + 1] - values[k])


@kernel
def _sum_shapes(
    x_space: SplineSpace, y_space: SplineSpace, table: EnergyTable, energy: Floats, momentum: Floats, weights: Floats
) -> Floats:
    """The arrays of nodes are indexed by (row, node). Nodes of one energy should follow each other."""
    y_size = len(y_space.edges) - 1 + DEGREE
    x_size = len(x_space.edges) - 1 + DEGREE
    sums = np.zeros((len(energy), x_size * y_size))
    x_shapes = np.empty(_FUNCTIONS_PER_ELEMENT)
    for row in range(len(energy)):
        last_energy = np.nan
        i = 0
        circular_l = 0.0
        for node in range(energy.shape[1]):
            if not energy[row, node] < table.energy[-1]:
                continue
            if energy[row, node] != last_energy:
                last_energy = energy[row, node]
                k = locate(table.energy, last_energy)
                share = max((last_energy - table.energy[k]) / (table.energy[k + 1] - table.energy[k]), 0.0)
                x = _between(table.x, k, share)
                prior = math.exp(_between(table.log_prior, k, share))
                circular_l = _between(table.circular_l, k, share)
                i = locate(x_space.edges, x)
                for a in range(_FUNCTIONS_PER_ELEMENT):
                    x_shapes[a] = prior * shape_value(x_space, i, a, local_coordinate(x_space, i, x))
            y = math.log(circular_l / (momentum[row, node] + TINY))
            j = locate(y_space.edges, y)
            t = local_coordinate(y_space, j, y)
            for b in range(_FUNCTIONS_PER_ELEMENT):
                weighted = weights[row, node] * shape_value(y_space, j, b, t)
                for a in range(_FUNCTIONS_PER_ELEMENT):
                    sums[row, (i + a) * y_size + j + b] += weighted * x_shapes[a]
    return sums


def sum_shapes(mesh: EnergyMesh, table: EnergyTable, nodes: SightNodes) -> Floats:
    """Σ weight × prior × spline over every axis of the nodes but the first, as a (row, function) matrix."""
    energy, momentum, weights = (flat(each).reshape(len(each), -1) for each in broadcast(*nodes))
    return _sum_shapes(*mesh.space.axes, table, energy, momentum, weights)
