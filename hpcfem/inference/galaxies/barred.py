"""The mesh of a fit to maps in a figure that turns, where one DF must hold both a bar and a cold disc.

The prior is that of an isothermal disc which turns with the figure. Its σ_z comes from the vertical Jeans equation, so
it is hot where the light is thick, and the rows of density then draw the bar's orbits out of it.
"""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcfem.density.body import unit_vectors
from hpcfem.geometry.flattened.cell_edges import OUTWARD, CellEdges
from hpcfem.geometry.flattened.target import EnergyPrior, model_symmetry
from hpcfem.geometry.orbit_library.smooth.labelling import HotBody
from hpcfem.geometry.rotating.labelling import CHAOTIC_AZIMUTH, TurningBody
from hpcfem.geometry.rotating.limits import bar_length, fastest_speed
from hpcfem.geometry.rotating.meshes import SpheroidEdges, SpheroidMesh
from hpcfem.geometry.rotating.targets import SpheroidTarget
from hpcfem.inference.galaxies.mesh import MappedEdges, MappedMesh, MappedTarget, Tilts, mapped_settings
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.parallel.world import World
from hpcfem.potential.tabulated import FlattenedPotential
from hpcfem.request.problem import Problem

_ORBITS = 32_000
_PERIODS = 16.0
# Of the shells, in arc length. The angles count as this long, since a thin Gaussian's fall would take dozens of cells.
_WIDTH = 1.1
_AROUND_LENGTH, _UP_LENGTH = 3.6, 4.6
# This share of the starts turn against the figure.
_RETROGRADE_STARTS = 0.15
# Starts crowd towards circular orbits in the plane as if the body were thinner by this factor.
_CROWDING = 0.6
# Knots in the latitude and the azimuth of an orbit's rms coordinates, and in its circularity in the figure's sense.
# The azimuths below 0.4 are those of x1 orbits, and the circularities above 0.8 those of a cold disc.
_LATITUDE_EDGES = np.array([0, 0.035, 0.08, 0.16, 0.33, 1])
_AZIMUTH_EDGES = np.array([0, 0.26, 0.38, 0.46, 0.54, 1, CHAOTIC_AZIMUTH])
_CIRCULARITY_EDGES = np.array([-1, 0, 0.45, 0.72, 0.87, 0.945, 0.98, 1])
# On a flat rotation curve, a circular orbit has this share of the radius where Φ equals its energy.
_CIRCULAR_SHARE = math.exp(-0.5)
# The prior is constant past the surface of this share of the mass. Further out a Gaussian would underflow.
_FOLLOWED_MASS = 1 - 1e-4
# The disc is read half way between the bar's axes, and its pressure summed on these panels of z over its size.
_MIDWAY = np.full(1, np.pi / 4)
_IN_PLANE = unit_vectors(_MIDWAY, np.zeros(1))
_HEIGHT_EDGES = np.append(0, np.geomspace(1e-4, 30, 20))
# σ_R / σ_z of the radial reference DF, the neutral one and the tangential one. Real discs lie between.
_RADIAL_RATIO, _NEUTRAL_RATIO, _TANGENTIAL_RATIO = 2.0, 1.4, 1.0
# σ_z / v_circ counts as between these: the knots resolve nothing colder, and even the centre turns with the bar.
_COLDEST, _HOTTEST = 0.07, 0.5
# Far from circular orbits the prior falls as this power, not exponentially, so that the data can still call on them.
_TAIL_POWER = 10.0
# The least share of the prior that an orbit keeps for its height.
_LEAST_BY_HEIGHT = 1e-6


@dataclass(frozen=True)
class BarredTarget(MappedTarget, SpheroidTarget):
    @property
    def sense(self) -> int:
        """1 if the figure turns anticlockwise, and otherwise -1."""
        return 1 if self.tables.pattern_speed > 0 else -1

    @functools.cached_property
    def turning_labelling(self) -> TurningBody:
        log_flatness = self.labelling.log_flatness(self._knots) + math.log(_CROWDING)
        clockwise = _RETROGRADE_STARTS if self.sense > 0 else 1 - _RETROGRADE_STARTS
        return TurningBody(HotBody(self._table(log_flatness), False), np.ones(2), 0.0, clockwise)

    def disc_radii(self, log_radii: Floats) -> Floats:
        """About those of the circular orbits whose energies are Φ at these radii."""
        return np.minimum(_CIRCULAR_SHARE * np.exp(log_radii), self.surface(_FOLLOWED_MASS, _IN_PLANE))

    def disc_density(self, radii: Floats, latitudes: Floats) -> Floats:
        """With the axes (radius, latitude)."""
        return self.density_at(radii[:, None, None] * unit_vectors(_MIDWAY, latitudes))

    def vertical_variance(self, radii: Floats) -> Floats:
        """σ_z² = ∫ ρ ∂Φ/∂z dz / ρ, in the plane."""
        heights, weights = composite_gauss(_HEIGHT_EDGES, 3)
        in_plane = radii[:, None] * _IN_PLANE
        points = (in_plane[:, None] + heights[:, None] * [0, 0, 1]).reshape(-1, 3)
        weights_of_layers = (self.density_at(points) * self.gravity_at(points)[:, 2]).reshape(len(radii), -1)
        return np.maximum(weights_of_layers @ weights, TINY) / (self.density_at(in_plane) + TINY)

    @functools.cached_property
    def prior(self) -> EnergyPrior:
        """The peak of a Maxwellian with that σ_z, on the circular orbit."""
        radii = self.disc_radii(self._knots)
        (density,) = self.disc_density(radii, np.zeros(1)).T
        log_peaks = np.log(density + TINY) - 1.5 * np.log(2 * np.pi * self.vertical_variance(radii))
        return EnergyPrior(self.tables.axis, self._table(log_peaks))


@dataclass(frozen=True)
class BarredEdges(MappedEdges, SpheroidEdges):
    target: BarredTarget

    @property
    def arc_lengths(self) -> list[float]:
        return [super().arc_lengths[OUTWARD], _AROUND_LENGTH, _UP_LENGTH]


@dataclass(frozen=True)
class BarredMesh(MappedMesh, SpheroidMesh):
    edges: BarredEdges
    senses = (1,)
    has_resonances = True
    # The references must leave unmet what no orbits support, so their rows are as soft as the library's noise.
    stiffening = 1.0
    most_sectors = 8
    # A bar and a disc differ within a few knots, and the evidence favours a prior that lets them.
    roughness = 3.0
    # The knots end a little past the circular orbit of the last cell. Steps beyond might differ in number in a scan.
    energy_reach = (1.8, 0.0)

    @classmethod
    def of(cls, problem: Problem, resolution: float, pattern: CellEdges | None = None) -> Self:
        (tracer,) = problem.tracers
        target = BarredTarget(tracer, problem.potential.tables, model_symmetry(problem), problem.units, resolution)
        edges = BarredEdges(target, pattern)
        settings = mapped_settings(problem, _PERIODS)
        return cls(edges, settings, settings.mesh.shells or edges.shells_of_width(_WIDTH), World())

    @property
    def target(self) -> BarredTarget:
        return self.edges.target

    @property
    def usual_orbits(self) -> float:
        return self.orbit_factor * _ORBITS

    @property
    def label_edges(self) -> list[Floats | None]:
        return [_LATITUDE_EDGES, _AZIMUTH_EDGES, np.sort(self.target.sense * _CIRCULARITY_EDGES)]

    def _tilt(self, ratio: float) -> Floats:
        """exp(-E_R / σ_R² - E_z / σ_z²) σ_z² / σ_R², for this σ_R / σ_z. E_R + E_z is v_circ² (1 - circularity)."""
        target = self.target
        energies, latitudes, azimuths, circularities = self.orbit_basis.space.axes
        radii = target.disc_radii(np.log(self.edges.core * np.sinh(energies.centres) + TINY))
        radii = np.maximum(radii, target.valid_range[0])
        heats = target.vertical_variance(radii) / target.tables.axis.v_circ_squared(np.log(radii))
        widths = ratio**2 * heats.clip(_COLDEST**2, _HOTTEST**2)
        deficits = 1 - target.sense * circularities.centres
        by_circularity = (1 + deficits / (_TAIL_POWER * widths[:, None])) ** -_TAIL_POWER

        # An orbit rises to √2 times its rms height, where the density has fallen by exp(-E_z / σ_z²).
        highest = np.pi / 2 * np.minimum(math.sqrt(2) * latitudes.centres, 1)
        falls = target.disc_density(radii, highest) / (target.disc_density(radii, np.zeros(1)) + TINY)
        by_height = falls.clip(_LEAST_BY_HEIGHT, 1) ** (1 - ratio**-2)
        by_shape = np.repeat(by_height, azimuths.size, axis=1)
        return by_shape[:, :, None] * by_circularity[:, None, :] / ratio**2

    @property
    def tilts(self) -> Tilts:
        return Tilts(self._tilt(_NEUTRAL_RATIO), self._tilt(_RADIAL_RATIO), self._tilt(_TANGENTIAL_RATIO))

    @property
    def cautions(self) -> list[str]:
        target = self.target
        if target.tracer.body.symmetry.about_z:
            return []
        length = bar_length(target.tracer.body)
        fastest = fastest_speed(FlattenedPotential(target.symmetry, target.tables), length)
        if abs(target.tables.pattern_speed) <= fastest:
            return []
        return [
            f"the best model's bar reaches to {length:.3g}, past corotation, which {target.place_of_corotation}. "
            "Orbits beyond cannot support a bar, so its density is held only loosely there. Check that the bar's "
            "widest Gaussian is not part of the disc or its spiral arms, or keep pattern_speed between "
            f"{-fastest:.3g} and {fastest:.3g}."
        ]
