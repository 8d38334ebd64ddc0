"""A finished sphere's methods on the sky."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.api.model import Model
from hpcfem.errors import InputError, suggest
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.observe.sky import COMPONENTS, apertures, gauss_hermite, projected_moments, sight_nodes
from hpcfem.units import plain


class ProjectedModel(Model):
    """Each method takes projected radii or, with `outer`, annuli; and the σ of a Gaussian PSF."""

    def surface_density(self, radius: ArrayLike, outer: ArrayLike | None = None, *, psf: Any = 0.0) -> Any:
        return self._answer(self._projected(radius, outer, psf)[0], "surface density", radius)

    def projected_dispersion(
        self, radius: ArrayLike, outer: ArrayLike | None = None, *, psf: Any = 0.0, component: str = "los"
    ) -> Any:
        """Along the line of sight; "radial" or "tangential" on the sky; or "proper_motion", the rms of those two."""
        if component not in COMPONENTS:
            raise InputError(f"unknown component '{component}'. {suggest(str(component), COMPONENTS)}")
        moments = self._projected(radius, outer, psf)
        return self._answer(
            np.sqrt(moments[1 + COMPONENTS.index(component)] / np.maximum(moments[0], 1e-300)), "velocity", radius
        )

    def velocity_distribution(self, velocity: ArrayLike, radius: Any, outer: Any = None, *, psf: Any = 0.0) -> Floats:
        """The probability per unit line-of-sight velocity, in the model's units, at one radius or in one annulus."""
        speeds, (radii, weights) = plain(velocity, "velocity", self.units), self._apertures(radius, outer, psf)
        if len(radii) != 1:
            raise InputError("a velocity distribution is for one radius or annulus at a time. Call it for each.")
        total, fineness = np.zeros(speeds.size), 3 if radii.size == 1 else 2
        for place, weight in zip(radii[weights != 0], weights[weights != 0], strict=True):
            for part in np.array_split(np.arange(speeds.size), speeds.size // 20 + 1):
                nodes = sight_nodes(
                    self._potential, self._spread, place, speeds.ravel()[part], self._reach / 100, fineness
                )
                values = sum(each.df.value(*np.broadcast_arrays(*nodes[:2])) for each in self._components.values())
                total[part] += weight * (values * nodes.weights).sum(axis=(1, 2, 3))
        return (total / max(self._projected(radius, outer, psf)[0].item(), 1e-300)).reshape(speeds.shape)

    def gauss_hermite(self, radius: Any, outer: Any = None, *, psf: Any = 0.0, order: int = 6) -> dict[str, float]:
        """`sigma` of the best Gaussian, in the model's units, and h3 to h<order>.

        Odd moments are 0, as nothing rotates.
        """
        density, pressure = self._projected(radius, outer, psf)[:2].reshape(2, -1)[:, 0]
        if not density > 0:
            raise InputError("there are no stars at that radius, and so no velocities. Choose one inside the edge.")
        velocity, weights = composite_gauss(np.array([0, 0.5, 1.3, 2.2, 3.2, 5.5]) * np.sqrt(pressure / density), 5)
        sigma, *moments = gauss_hermite(
            velocity, 2 * weights, self.velocity_distribution(velocity, radius, outer, psf=psf), order
        )
        return {"sigma": float(sigma)} | {f"h{n}": float(moments[n]) for n in range(3, order + 1)}

    @functools.cached_property
    def _reach(self) -> float:
        return 300 * max(each.summary["radii"][1] for each in self._components.values())

    def _sum_of_moments(self, r: Floats) -> Floats:
        return np.nan_to_num(np.sum([each.df.moments(r) for each in self._components.values()], axis=0))

    def _spread(self, r: Floats) -> Floats:
        density, radial, tangential = self._sum_of_moments(r.ravel())
        return np.sqrt((radial + tangential + 1e-280) / (3 * density + 1e-280)).reshape(r.shape)

    def _apertures(self, radius: ArrayLike, outer: ArrayLike | None, psf: Any) -> tuple[Floats, Floats]:
        ends = np.broadcast_arrays(
            *(plain(each, "length", self.units) for each in (radius, radius if outer is None else outer))
        )
        return apertures(ends[0].ravel(), ends[1].ravel(), float(plain(psf, "length", self.units)))

    def _projected(self, radius: ArrayLike, outer: ArrayLike | None, psf: Any) -> Floats:
        radii, weights = self._apertures(radius, outer, psf)
        moments = projected_moments(self._sum_of_moments, radii.ravel(), self._reach, 30).reshape(-1, *radii.shape)
        return (moments * weights).sum(axis=-1).reshape(-1, *np.broadcast_shapes(np.shape(radius), np.shape(outer)))  # type: ignore[arg-type]
