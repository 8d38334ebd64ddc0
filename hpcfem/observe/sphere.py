"""A finished sphere, seen on the sky."""

import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.errors import InputError, suggest
from hpcfem.geometry.sphere.target import radial_table
from hpcfem.numerics.arrays import TINY, Floats, broadcast
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.observe.annuli import Annuli
from hpcfem.observe.sky import COMPONENTS, gauss_hermite, projected_moments, sight_nodes

# Lines of sight run to this multiple of the valid range: for moments, in this many panels; and for velocities.
_MOMENT_REACH = 300
_MOMENT_PANELS = 30
_VELOCITY_REACH = 3
# An annulus has many radii, so the quadrature at each can be coarser.
_FINENESS_AT_A_POINT = 3
_FINENESS_IN_AN_ANNULUS = 2
# Bounds the memory that the nodes take.
_VELOCITIES_AT_ONCE = 20
# The panels of a velocity distribution, in units of its dispersion.
_VELOCITY_PANELS = np.array([0, 0.5, 1.3, 2.2, 3.2, 5.5])
_NODES_PER_PANEL = 5
# Added to each moment, so that the rough dispersion is finite where there are no stars.
_MOMENT_FLOOR = 1e-280


@dataclass(frozen=True)
class SphereOnSky:
    model: Equilibrium

    @functools.cached_property
    def _outer_radius(self) -> float:
        return max(max(component.valid_range) for component in self.model.components.values())

    def _moments(self, r: Floats) -> Floats:
        return np.nan_to_num(np.sum([df.radial_moments(r) for df in self.model.dfs], axis=0))

    def _rough_dispersion(self, r: Floats) -> Floats:
        density, radial, tangential = self._moments(r.ravel())
        variance = (radial + tangential + _MOMENT_FLOOR) / (3 * density + _MOMENT_FLOOR)
        return np.sqrt(variance).reshape(r.shape)

    def _projected(self, annuli: Annuli) -> Floats:
        """Σ, and then Σ⟨v²⟩ for each of COMPONENTS."""
        radii, weights = annuli.quadrature()
        at_radii = projected_moments(self._moments, radii.ravel(), _MOMENT_REACH * self._outer_radius, _MOMENT_PANELS)
        means = np.einsum("man,an->ma", at_radii.reshape(-1, *radii.shape), weights)
        return means.reshape(-1, *annuli.inner.shape)

    def surface_density(self, annuli: Annuli) -> Floats:
        return self._projected(annuli)[0]

    def dispersion(self, annuli: Annuli, component: str) -> Floats:
        if component not in COMPONENTS:
            raise InputError(f"unknown component '{component}'. {suggest(str(component), COMPONENTS)}")
        density, *pressures = self._projected(annuli)
        return np.sqrt(pressures[COMPONENTS.index(component)] / np.maximum(density, TINY))

    def _along_sight_line(self, radius: float, velocities: Floats, fineness: int) -> Floats:
        """Σ(R) × the distribution of v_los."""
        potential = radial_table(self.model.potential)
        reach = _VELOCITY_REACH * self._outer_radius
        totals = []
        for part in np.array_split(velocities, len(velocities) // _VELOCITIES_AT_ONCE + 1):
            nodes = sight_nodes(potential, self._rough_dispersion, radius, part, reach, fineness)
            energy, momentum = broadcast(nodes.energy, nodes.momentum)
            values = np.sum([df.of_integrals(energy, momentum) for df in self.model.dfs], axis=0)
            totals.append((values * nodes.weights).sum(axis=(1, 2, 3)))
        return np.concatenate(totals)

    def velocity_distribution(self, velocities: Floats, annuli: Annuli) -> Floats:
        radii, weights = annuli.quadrature()
        if len(radii) != 1:
            raise InputError("a velocity distribution is for one radius or annulus at a time. Call it for each.")
        fineness = _FINENESS_AT_A_POINT if radii.size == 1 else _FINENESS_IN_AN_ANNULUS
        used = weights != 0
        profiles = [self._along_sight_line(radius, velocities.ravel(), fineness) for radius in radii[used]]
        distribution = weights[used] @ profiles / max(self.surface_density(annuli).item(), TINY)
        return distribution.reshape(velocities.shape)

    def gauss_hermite(self, annuli: Annuli, order: int) -> Floats:
        """The best Gaussian's σ, and h₀ to h_order."""
        if not self.surface_density(annuli).flat[0] > 0:
            raise InputError("there are no stars at that radius, and so no velocities. Choose one inside the edge.")
        dispersion = self.dispersion(annuli, "los").flat[0]
        velocities, weights = composite_gauss(_VELOCITY_PANELS * dispersion, _NODES_PER_PANEL)
        return gauss_hermite(velocities, 2 * weights, self.velocity_distribution(velocities, annuli), order)
