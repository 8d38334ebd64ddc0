"""The methods of a finished spherical model."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.api.model import Model
from hpcfem.errors import InputError
from hpcfem.geometry.moments import RadialMoments
from hpcfem.geometry.sphere.target import radial_table
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.annuli import Annuli
from hpcfem.observe.sphere import SphereOnSky
from hpcfem.units import plain


class SphericalModel(Model):
    """The methods of the sky take projected radii or, with `outer`, annuli; and the σ of a Gaussian PSF."""

    def density(self, r: ArrayLike) -> Floats:
        return self._answer(self._radial_moments(r).density, "density", r)

    def sigma_r(self, r: ArrayLike) -> Floats:
        return self._answer(self._radial_moments(r).sigma_r, "velocity", r)

    def beta(self, r: ArrayLike) -> Floats:
        """1 - σ_t² / 2σ_r², where σ_t² = σ_θ² + σ_φ²."""
        return self._radial_moments(r).beta[()]

    def potential(self, r: ArrayLike) -> Floats:
        """Zero at infinity wherever that is finite, and otherwise at the tracer's scale radius."""
        return self._answer(radial_table(self._equilibrium.potential)(self._radii(r)), "energy", r)

    def surface_density(self, radius: ArrayLike, outer: ArrayLike | None = None, *, psf: ArrayLike = 0.0) -> Floats:
        return self._answer(self._sky.surface_density(self._annuli(radius, outer, psf)), "surface density", radius)

    def projected_dispersion(
        self, radius: ArrayLike, outer: ArrayLike | None = None, *, psf: ArrayLike = 0.0, component: str = "los"
    ) -> Floats:
        """Along the line of sight; "radial" or "tangential" on the sky; or "proper_motion", the rms of those two."""
        return self._answer(self._sky.dispersion(self._annuli(radius, outer, psf), component), "velocity", radius)

    def velocity_distribution(
        self, velocity: ArrayLike, radius: ArrayLike, outer: ArrayLike | None = None, *, psf: ArrayLike = 0.0
    ) -> Floats:
        """The probability per unit line-of-sight velocity, in the model's units, at one radius or in one annulus."""
        return self._sky.velocity_distribution(
            plain(velocity, "velocity", self.units), self._annuli(radius, outer, psf)
        )

    def gauss_hermite(
        self, radius: ArrayLike, outer: ArrayLike | None = None, *, psf: ArrayLike = 0.0, order: int = 6
    ) -> dict[str, float]:
        """`sigma` of the best Gaussian, in the model's units, and h3 to h<order>. The odd ones are 0."""
        sigma, *moments = self._sky.gauss_hermite(self._annuli(radius, outer, psf), order)
        return {"sigma": float(sigma)} | {f"h{n}": float(moments[n]) for n in range(3, order + 1)}

    @functools.cached_property
    def _sky(self) -> SphereOnSky:
        return SphereOnSky(self._equilibrium)

    def _annuli(self, radius: ArrayLike, outer: ArrayLike | None, psf: ArrayLike) -> Annuli:
        inner_radii = plain(radius, "length", self.units)
        outer_radii = inner_radii if outer is None else plain(outer, "length", self.units)
        inner_radii, outer_radii = np.broadcast_arrays(inner_radii, outer_radii)
        return Annuli(inner_radii, outer_radii, float(plain(psf, "length", self.units)))

    def _radii(self, r: ArrayLike) -> Floats:
        radii = plain(r, "length", self.units)
        if (radii < 0).any():
            raise InputError(f"a radius cannot be negative, but one is {np.nanmin(radii):g}.")
        return radii

    def _radial_moments(self, r: ArrayLike) -> RadialMoments:
        radii = self._radii(r)
        moments = RadialMoments.total([df.radial_moments(radii.ravel()) for df in self._equilibrium.dfs])
        return RadialMoments(*(np.where(np.isnan(radii), np.nan, each.reshape(radii.shape)) for each in moments))
