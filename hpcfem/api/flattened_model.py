"""The methods of a finished model that is not spherical."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.api.model import Model
from hpcfem.errors import InputError
from hpcfem.geometry.flattened.projection import Moments
from hpcfem.numerics.arrays import Floats
from hpcfem.units import plain

# Convergence studies follow the density along this direction, which lies on no plane of symmetry.
_PROBE_DIRECTION = np.array([6.0, 3.0, 2.0]) / 7


def probe_points(r: Floats, *, is_disc: bool) -> Floats:
    return r[:, None] * (np.eye(3)[0] if is_disc else _PROBE_DIRECTION)


class FlattenedModel(Model):
    """Points have x, y and z last. Every moment is an integral of the DF, and is 0 where there are no stars."""

    def df(self, energy: ArrayLike, angular_momentum: ArrayLike) -> Any:
        """f(E, L_z), for a disc or a two-integral model."""
        integrals = np.broadcast_arrays(
            plain(energy, "energy", self.units), plain(angular_momentum, "angular momentum", self.units)
        )
        values = [component.df.value(*integrals) for component in self._components.values()]
        if any(value is None for value in values):
            raise InputError("this DF depends on more than E and L_z. Use df_at(points, velocities).")
        return self._answer(sum(values), self._per_volume("phase density"), energy, angular_momentum)

    def df_at(self, points: ArrayLike, velocities: ArrayLike) -> Any:
        """The mass per unit volume of position and velocity."""
        places, motions = np.broadcast_arrays(self._vectors(points), self._vectors(velocities, "velocity"))
        values = sum(each.df.at(places.reshape(-1, 3), motions.reshape(-1, 3)) for each in self._components.values())
        return self._answer(
            np.reshape(values, places.shape[:-1]), self._per_volume("phase density"), points, velocities
        )

    def density(self, points: ArrayLike) -> Any:
        """For a razor-thin disc, the surface density."""
        return self._answer(self._moments(points).density, self._per_volume("density"), points)

    def mean_velocity(self, points: ArrayLike) -> Any:
        density, flow, _ = self._moments(points)
        return self._answer(flow / np.where(density == 0, 1, density)[..., None], "velocity", points)

    def dispersion_tensor(self, points: ArrayLike) -> Any:
        """⟨v_i v_j⟩ - ⟨v_i⟩⟨v_j⟩, in Cartesian components."""
        density, flow, stress = self._moments(points)
        density = np.where(density == 0, 1, density)[..., None]
        mean = flow / density
        return self._answer(stress / density[..., None] - mean[..., :, None] * mean[..., None, :], "energy", points)

    def potential(self, points: ArrayLike) -> Any:
        places = self._vectors(points)
        return self._answer(self._potential(places.reshape(-1, 3)).reshape(places.shape[:-1]), "energy", points)

    def _probe(self, r: Floats) -> Floats:
        return self.density(probe_points(r, is_disc=self._per_volume("density") != "density"))

    def _per_volume(self, kind: str) -> str:
        discs = {component.summary["geometry"] == "disc" for component in self._components.values()}
        if len(discs) > 1:
            raise InputError(
                f"a disc's density is per area and the others' per volume. Choose one, as in model['{self.names[0]}']."
            )
        return f"surface {kind}" if discs.pop() else kind

    def _vectors(self, values: ArrayLike, kind: str = "length") -> Floats:
        vectors = plain(values, kind, self.units)
        if vectors.shape[-1:] != (3,) or not np.isfinite(vectors).all():
            raise InputError(
                f"this model is not spherical, so it takes finite rows of x, y and z, but the shape is {vectors.shape}."
            )
        return vectors

    def _moments(self, points: ArrayLike) -> Moments:
        places, _ = self._vectors(points), self._per_volume("density")
        parts = [component.df.moments(places.reshape(-1, 3)) for component in self._components.values()]
        return Moments(
            *(
                np.sum(each, axis=0).reshape(places.shape[:-1] + (3,) * k)
                for k, each in enumerate(zip(*parts, strict=True))
            )
        )
