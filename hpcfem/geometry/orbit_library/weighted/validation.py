"""The errors of a library's DF. A library is grainy, so everything is averaged over the elements of its cells."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcfem.geometry.flattened.cells import DIRECTIONS, Elements
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.geometry.flattened.validation import mean_radii, ratio_errors
from hpcfem.geometry.orbit_library.coverage import lost_orbits, poor_coverage
from hpcfem.geometry.orbit_library.weighted.averages import MOMENTS
from hpcfem.geometry.orbit_library.weighted.integrator import OrbitProperties
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import PointNodes, Validation, largest_errors
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.potential.base import LONG_AXIS

_STRESSES = [MOMENTS.index(name) for name in DIRECTIONS]


@dataclass(frozen=True)
class ElementCheck:
    """`density` holds the requested ρ at the cells' quadrature points."""

    target: FlattenedTarget
    elements: Elements
    density: Floats

    @functools.cached_property
    def _wanted_masses(self) -> Floats:
        return self.elements.integrate(self.density)

    @functools.cached_property
    def _is_valid(self) -> NDArray[np.bool_]:
        return self.target.distance_outside(self.elements.centres) == 0

    def graininess(
        self, orbits: OrbitProperties, masses: Floats, times: Floats, halves: Floats
    ) -> tuple[TracerSummary, tuple[str, ...]]:
        """Figures and cautions on the library's own orbits. times[orbit, element] is the share of time spent there.

        The noise is the difference between the two `halves` of the library, which are marked ±1.
        """
        noise = (masses * halves @ times / self._wanted_masses)[self._is_valid]
        figures = TracerSummary(
            orbits=len(masses),
            noise=float(np.sqrt(np.mean(noise**2))),
            largest_noise=float(np.abs(noise).max()),
            chaotic_orbits=int(orbits.chaotic.sum()),
            unsettled_orbits=int(orbits.unsettled.sum()),
            lost_orbits=int(orbits.lost.sum()),
        )
        places = self.elements.centres[self._is_valid] * self.target.scales.length
        times = times[:, self._is_valid]
        poor = poor_coverage(places, masses @ times, masses**2 @ times**2)
        return figures, (*lost_orbits(figures["lost_orbits"], len(masses)), *poor)

    def validation(self, even: Floats, odd: Floats) -> Validation:
        """From each element's integral of each moment, summed over fresh orbits with the DF's even and odd parts."""
        length, _, mass = self.target.scales
        radii = np.linalg.norm(self.elements.centres, axis=1)
        order = np.flatnonzero(self._is_valid)[np.argsort(radii[self._is_valid])]
        to_density = mass / length**3 / self.elements.integrate(np.ones(1))
        nodes = PointNodes(
            self.elements.centres[order] * length,
            (even[:, MOMENTS.index("inside")] * to_density)[order],
            (self._wanted_masses * to_density)[order],
        )
        return Validation(nodes, largest_errors(nodes) | self._ratio_errors(even) | self._streaming_error(even, odd))

    def _ratio_errors(self, even: Floats) -> dict[str, float]:
        layers = self.elements.space.axes[0]
        radii = mean_radii(self.elements.cells, layers.centres)
        is_valid = self.target.distance_outside(radii[:, None] * LONG_AXIS) == 0
        stresses = even[:, _STRESSES].reshape(layers.size, -1, len(_STRESSES)).sum(axis=1)
        return ratio_errors(self.target.motions, radii[is_valid] * self.target.scales.length, stresses[is_valid])

    def _streaming_error(self, even: Floats, odd: Floats) -> dict[str, float]:
        """In ⟨v_φ⟩, as a fraction of the rms speed."""
        streaming = self.target.motions.streaming
        if streaming is None:
            return {}
        length, speed, _ = self.target.scales
        speeds = streaming(self.elements.cells.quadrature.points * length) / speed
        wanted = self.elements.integrate(self.density * speeds) / self._wanted_masses
        masses = np.maximum(even[:, MOMENTS.index("inside")], TINY)
        rms_speeds = np.sqrt(np.maximum(even[:, _STRESSES].sum(axis=1), TINY) / masses)
        errors = (odd[:, MOMENTS.index("flow_azimuthal")] / masses - wanted) / rms_speeds
        return {"streaming": float(np.abs(errors[self._is_valid]).max())}
