"""Schwarzschild's DF of a sphere: a sum of single orbits."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.files.tree import Tree
from hpcfem.geometry.moments import RadialMoments
from hpcfem.geometry.sampling.orientation import on_spheres
from hpcfem.geometry.sampling.rejection import Draw, RejectionSampler
from hpcfem.geometry.sphere.nodal.df import PHASE_PANELS, NodalDF, OrbitPlaces
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss

# A flow is summed in shells from this many phases of each orbit.
_PHASES = 4000


class _FilledOrbits(NamedTuple):
    """The orbits that hold stars. `weights` is f × the area of the orbit's cell."""

    a: Floats
    e: Floats
    weights: Floats


@dataclass(frozen=True)
class SchwarzschildDF(NodalDF):
    """All the stars of a cell lie on the one orbit at (axes[i], eccentricities[j]).

    Its values are the means over the cells. Its moments are singular at every turning point, so it gives their means
    over the shells, and NaN outside them.
    """

    axes: Floats
    eccentricities: Floats

    def record(self) -> Tree:
        return super().record() | {
            "axes": self.axes,
            "eccentricities": self.eccentricities,
            "shell_edges": self.projection.shells.edges,
            "shell_moments": self.projection.coefficients.T,
        }

    def radial_moments(self, r: Floats) -> RadialMoments:
        return self.projection.at(r)

    def tangential_flow(self, r: Floats) -> Floats:
        edges = self.projection.shells.edges
        stars = self._on_every_orbit((np.arange(_PHASES) + 0.5) * np.pi / _PHASES)
        momenta = np.histogram(stars.r, edges, weights=stars.mass * stars.tangential_speed)[0] * np.pi / _PHASES
        flows = momenta / (4 / 3 * np.pi * np.diff(edges**3))
        return np.pad(flows, 1, constant_values=np.nan)[np.searchsorted(edges, r)]

    @functools.cached_property
    def _filled(self) -> _FilledOrbits:
        areas = np.outer(*(np.diff(axis.edges) for axis in self.space.axes))
        weights = self.coefficients.reshape(self.space.shape) * areas
        i, j = np.nonzero(weights)
        return _FilledOrbits(self.axes[i], self.eccentricities[j], weights[i, j])

    def _on_orbit(self, number: Floats, phase: Floats) -> OrbitPlaces:
        """The whole part of `number` counts the filled orbits."""
        filled = self._filled
        index = np.minimum(number.astype(np.int64), len(filled.a) - 1)
        places = self.along_orbits(filled.a[index], filled.e[index], phase)
        return places._replace(mass=places.mass * filled.weights[index])

    def _on_every_orbit(self, phases: Floats) -> OrbitPlaces:
        return self._on_orbit(np.arange(len(self._filled.a), dtype=float)[:, None], phases)

    @functools.cached_property
    def mass(self) -> float:
        phases, weights = composite_gauss(PHASE_PANELS, 8)
        return float((self._on_every_orbit(phases).mass @ weights).sum())

    def sampler(self) -> Draw:
        edges = np.arange(len(self._filled.a) + 1.0), np.linspace(0, np.pi, 17)
        return on_spheres(RejectionSampler(self._on_orbit, edges, cells=0).draw)
