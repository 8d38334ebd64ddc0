"""The methods of a finished spherical model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.api.projected import ProjectedModel
from hpcfem.elements.splines import spline_space
from hpcfem.errors import InputError
from hpcfem.geometry.sphere.validation import sigma_and_beta
from hpcfem.numerics.arrays import Floats
from hpcfem.units import plain


class SphericalModel(ProjectedModel):
    """Every moment is an integral of the DF over velocity. Where there are no stars, each is 0."""

    def df(self, energy: ArrayLike, angular_momentum: ArrayLike) -> Any:
        """The mass per unit volume of position and velocity. It is 0 for unbound orbits."""
        integrals = self._integrals(energy, angular_momentum)
        values = sum(component.df.value(*integrals) for component in self._components.values())
        return self._answer(values, "phase density", energy, angular_momentum)

    def df_gradient(self, energy: ArrayLike, angular_momentum: ArrayLike) -> tuple[Any, Any]:
        """∂f/∂E at fixed L, and ∂f/∂L at fixed E."""
        integrals = self._integrals(energy, angular_momentum)
        by_energy, by_momentum = np.sum([each.df.gradient(*integrals) for each in self._components.values()], axis=0)
        return (
            self._answer(by_energy, "phase density per energy", energy, angular_momentum),
            self._answer(by_momentum, "phase density per angular momentum", energy, angular_momentum),
        )

    def density(self, r: ArrayLike) -> Any:
        return self._answer(self._moments(r)[0], "density", r)

    def sigma_r(self, r: ArrayLike) -> Any:
        return self._answer(sigma_and_beta(self._moments(r))[0], "velocity", r)

    def beta(self, r: ArrayLike) -> Any:
        """1 - σ_t² / 2σ_r², where σ_t² = σ_θ² + σ_φ²."""
        return sigma_and_beta(self._moments(r))[1][()]

    def potential(self, r: ArrayLike) -> Any:
        """Zero at infinity wherever that is finite, and otherwise at the tracer's scale radius."""
        return self._answer(self._potential(self._radii(r)), "energy", r)

    def _probe(self, r: Floats) -> Floats:
        """σ_r for a convergence study. The paper's methods give their projections, between the nodes as well."""
        (component,) = self._components.values()
        if component.df.kind == "smooth":
            return self.sigma_r(r)
        shells, nodes = spline_space(component.arrays["shell_edges"], component.summary["degree"]), component.nodes
        values = np.transpose([nodes.density, nodes.density * np.nan_to_num(nodes.sigma_r) ** 2])
        density, radial = (shells.design(r) @ np.linalg.solve(shells.design(nodes.r), values)).T
        inside = (r >= shells.edges[0]) & (r <= shells.edges[-1])
        return np.where(inside, np.sqrt(np.maximum(radial / density, 0)), np.nan)

    def _integrals(self, energy: ArrayLike, angular_momentum: ArrayLike) -> tuple[Floats, ...]:
        values = plain(energy, "energy", self.units), plain(angular_momentum, "angular momentum", self.units)
        return tuple(np.broadcast_arrays(*values))

    def _radii(self, r: ArrayLike) -> Floats:
        radii = plain(r, "length", self.units)
        if (radii < 0).any():
            raise InputError(f"a radius cannot be negative, but one is {np.nanmin(radii):g}.")
        return radii

    def _moments(self, r: ArrayLike) -> Floats:
        radii = self._radii(r)
        moments = sum(component.df.moments(radii.ravel()) for component in self._components.values())
        return np.where(np.isnan(radii.ravel()), np.nan, moments).reshape(3, *radii.shape)
