"""Two DFs that have the tracer's density, between which the prior of a fit lies.

One is held up by tangential motion, and the other by radial. Maps seldom reach far enough out to tell them apart
everywhere, and they need masses that differ by a percent or two. So their blend is a parameter with a wide prior.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.inference.galaxies.mesh import MappedMesh
from hpcfem.numerics.arrays import TINY, Floats


class References(NamedTuple):
    """The coefficients of the two DFs are mean × (1 ∓ contrast)."""

    mean: Floats
    contrast: Floats


def references(mesh: MappedMesh, matrix: MomentMatrix) -> References:
    """The tangential one of an axisymmetric galaxy is its f(E, L_z). Each is found as a model of the density is."""
    cells = mesh.cells.space.size
    energies = mesh.orbit_basis.space.shape[0]
    # Axes: (energy, the labels of shape, angular momentum, cell).
    masses = matrix.values[:, :cells].reshape(energies, -1, mesh.momenta.size, cells)

    def nearest(prior: Floats, masses: Floats) -> Floats:
        """The DF that has the density, and is nearest to the prior."""
        own = dataclasses.replace(matrix, values=np.ascontiguousarray(masses).reshape(-1, cells))
        start = np.broadcast_to(prior, masses.shape[:-1])
        return mesh.objective.optimiser(own, mesh.rows, start.ravel()).solve().even.reshape(start.shape)

    is_axisymmetric = mesh.target.symmetry.about_z
    tilts = mesh.tilts
    first = nearest(tilts.neutral, masses.sum(axis=1, keepdims=True) if is_axisymmetric else masses)
    # A function that few orbits have stays near its prior, so that prior should already be right on average.
    weights = masses.sum(axis=-1)
    by_energy = ((first * weights).sum(axis=(1, 2)) + TINY) / ((tilts.neutral * weights).sum(axis=(1, 2)) + TINY)
    radial = nearest(by_energy[:, None, None] * tilts.radial, masses)
    tangential = first if is_axisymmetric else nearest(by_energy[:, None, None] * tilts.tangential, masses)
    total = radial + tangential + TINY
    return References(total.ravel() / 2, ((radial - tangential) / total).ravel())
