"""A fitted DF summed over orbits that the fit did not see: its data cube, and its light by radius and circularity."""

from typing import NamedTuple

import numpy as np

from hpcfem.equilibrium.summary import OrbitDistribution
from hpcfem.geometry.orbit_library.shapes import L_Z, X_SQUARED, Z_SQUARED
from hpcfem.inference.galaxies.library import OrbitCubes
from hpcfem.inference.galaxies.likelihood import mean_over_senses
from hpcfem.numerics.arrays import Floats

# The cells of the distribution of orbits. Those in circularity are odd, so that boxes share one.
_RADII = 20
_CIRCULARITY_EDGES = np.linspace(-1, 1, 22)


class FreshSums(NamedTuple):
    """`cube` has the axes (sky, velocity)."""

    cube: Floats
    orbits: OrbitDistribution


def fresh_sums(library: OrbitCubes, coefficients: Floats) -> FreshSums:
    """An orbit's circularity is its mean L_z over that of the circular orbit of its energy."""
    discretisation = library.fresh
    sky = library.field.sky
    radius_edges = np.geomspace(sky.core, sky.reach, _RADII + 1)
    senses = library.mesh.senses
    by_sense = np.zeros((len(senses), *library.cube.shape))
    light = np.zeros((_RADII, len(_CIRCULARITY_EDGES) - 1))
    for run in range(len(discretisation.library.intervals)):
        for orbits, design in discretisation.batches(run):
            masses = (design @ coefficients.T).T  # (sense, orbit)
            by_sense += np.tensordot(masses, discretisation.cubes(orbits), 1)
            radii = np.sqrt(orbits.shapes[:, X_SQUARED : Z_SQUARED + 1].sum(axis=1))
            circularities = np.clip(orbits.shapes[:, L_Z] / orbits.l_circular, -1, 1)
            # The cube has turned each tube whose sense is -1.
            circularities *= np.where(orbits.sense < 0, -1, 1)
            # Only a short-axis tube differs in L_z from its reverse and its mirror images taken together.
            masses = np.where(orbits.sense != 0, masses, masses.mean(axis=0)) / len(senses)
            for sign, own in zip(senses, masses, strict=True):
                light += np.histogram2d(radii, sign * circularities, (radius_edges, _CIRCULARITY_EDGES), weights=own)[0]
    cubes = by_sense.reshape(len(senses), -1, library.cube.velocities.size)
    distribution = OrbitDistribution(
        radius_edges=(radius_edges * library.mesh.target.scales.length).tolist(),
        circularity_edges=_CIRCULARITY_EDGES.tolist(),
        light=light.tolist(),
    )
    return FreshSums(mean_over_senses(cubes, senses), distribution)
