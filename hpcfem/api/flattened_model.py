"""The methods of a finished model that is not spherical."""

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.api.model import Model
from hpcfem.numerics.arrays import Floats


class FlattenedModel(Model):
    def density(self, points: ArrayLike) -> Floats:
        """For a razor-thin disc, the surface density."""
        density = self._moments(points).density.reshape(np.shape(points)[:-1])
        return self._answer(density, self._per_volume("density"), points)

    def potential(self, points: ArrayLike) -> Floats:
        places = self._vectors(points)
        return self._answer(
            self._equilibrium.potential(places.reshape(-1, 3)).reshape(places.shape[:-1]), "energy", points
        )
