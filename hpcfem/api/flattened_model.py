"""The methods of a finished model that is not spherical."""

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.api.model import Model
from hpcfem.density.view import View
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.line_of_sight import SkyMoments, own_view, sky_moments
from hpcfem.units import Units, plain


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

    def line_of_sight(
        self,
        points: ArrayLike,
        inclination: ArrayLike | None = None,
        azimuth: ArrayLike | None = None,
        image_angle: ArrayLike | None = None,
    ) -> SkyMoments:
        """`surface_density`, `mean_velocity` and `rms_velocity` at points (X, Y) on the sky, with no seeing.

        X is the image's major axis, and a positive velocity recedes. Angles are in degrees. Without any, the view is
        that of the multi-Gaussian expansion. Beside an `inclination`, the others are 0 and 90 unless they are given.
        """
        places = plain(points, "length", self.units)
        if places.shape[-1:] != (2,) or not places.size or not np.isfinite(places).all():
            raise InputError(f"this takes finite rows of X and Y, but the shape is {places.shape}.")
        view = self._view(inclination, azimuth, image_angle)
        moments = sky_moments(self._equilibrium, view, places.reshape(-1, 2))
        density, mean, rms = (each.reshape(places.shape[:-1]) for each in moments)
        return SkyMoments(
            self._answer(density, "surface density", points),
            self._answer(mean, "velocity", points),
            self._answer(rms, "velocity", points),
        )

    def _view(self, inclination: ArrayLike | None, azimuth: ArrayLike | None, image_angle: ArrayLike | None) -> View:
        named = {"theta": inclination, "phi": azimuth, "psi": image_angle}
        given = {
            name: plain(angle, "angle", self.units or Units()) for name, angle in named.items() if angle is not None
        }
        if not given:
            return own_view(self._equilibrium)
        if inclination is None or any(angle.ndim or not np.isfinite(angle) for angle in given.values()):
            raise InputError("a view needs an inclination, and each of its angles must be one finite number.")
        return View(**{name: float(np.radians(angle)) for name, angle in given.items()})
