"""The cells, the DF's splines and the starts of a fit to maps. They are the same in every potential."""

import abc
import functools
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np

from hpcfem.elements.splines import SplineSpace
from hpcfem.geometry.flattened.cell_edges import CellEdges
from hpcfem.geometry.flattened.target import model_symmetry
from hpcfem.geometry.orbit_library.smooth.geometry import HotBodyEdges, HotBodyMesh
from hpcfem.geometry.orbit_library.smooth.mesh import WindowedMesh
from hpcfem.geometry.orbit_library.smooth.target import HotBodyTarget
from hpcfem.inference.galaxies.field_of_view import SECTORS
from hpcfem.numerics.arrays import Floats
from hpcfem.parallel.world import World
from hpcfem.potential.base import LONG_AXIS
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings

# The valid range starts at this share of the sharpest map's resolution, if it would otherwise start further out.
_INNER_SHARE = 0.25
# That radius is turned into a fraction of the mass by a table at these.
_MASS_FRACTIONS = np.geomspace(1e-8, 0.1, 29)
KEYS_READ = ("mesh.orbits", "mesh.shells", "quadrature.periods", "solver.tolerance", "solver.integrate_orbits")
# The density is held to about 1%, so a miss of this much in any cell means that the data pull the DF away from it.
_TOLERANCE = 0.1
# Longer orbits do not change an axisymmetric fit. A triaxial one needs them to tell a box from a tube.
_AXISYMMETRIC_PERIODS, _TRIAXIAL_PERIODS = 8.0, 12.0
# Of the shells, in arc length. They are wider than a model of the density alone has, as no map shows finer structure.
_AXISYMMETRIC_WIDTH, _TRIAXIAL_WIDTH = 0.7, 0.85
# These leave a noise of about 0.2% of the dispersion in a bin's V and σ.
_AXISYMMETRIC_ORBITS, _TRIAXIAL_ORBITS = 36_000, 48_000
# In the reference DFs, circular orbits are favoured, or disfavoured, by this many e-folds over radial ones.
_TILT = 3.0


@dataclass(frozen=True)
class MappedTarget(HotBodyTarget):
    """`resolution` is the least length that the maps can tell, in the model's units."""

    resolution: float = np.inf

    @functools.cached_property
    def valid_mass(self) -> tuple[float, float]:  # type: ignore[override]
        inner, outer = HotBodyTarget.valid_mass
        radii = [float(self.tracer.body.surface(fraction, LONG_AXIS)) for fraction in _MASS_FRACTIONS]
        return min(inner, float(np.interp(_INNER_SHARE * self.resolution, radii, _MASS_FRACTIONS))), outer


@dataclass(frozen=True)
class MappedEdges(HotBodyEdges):
    """The numbers of elements are those of a `pattern`, if given. Else the evidence would jump as the view turns."""

    pattern: CellEdges | None = None
    # A Gaussian's tail would take as many shells as all that the maps show.
    mass_beyond = 5e-3

    @property
    def arc_lengths(self) -> list[float]:
        return super().arc_lengths if self.pattern is None else self.pattern.arc_lengths


class Tilts(NamedTuple):
    """Factors on the prior for each reference DF, and for one between them.

    They broadcast to the axes (energy, the labels of shape, angular momentum).
    """

    neutral: Floats
    radial: Floats
    tangential: Floats


@dataclass(frozen=True)
class MappedMesh(WindowedMesh):
    """What a fit needs of a mesh, whether or not the figure turns."""

    orbit_factor: int = field(default=1, kw_only=True)
    # The DF has a coefficient for each: 1 for the orbits that were followed, and -1 for their reverses.
    senses: ClassVar[tuple[int, ...]]
    has_resonances: ClassVar[bool] = False
    # In a quadrant of the sky.
    most_sectors: ClassVar[int] = SECTORS
    # The prior's correlation lengths are divided by this.
    roughness: ClassVar[float] = 1.0

    @classmethod
    @abc.abstractmethod
    def of(cls, problem: Problem, resolution: float, pattern: CellEdges | None = None) -> Self:
        """The last two arguments are those of `MappedTarget` and `MappedEdges`."""

    @property
    @abc.abstractmethod
    def tilts(self) -> Tilts: ...

    @property
    def cautions(self) -> list[str]:
        """About the potential, if it is the best."""
        return []

    @property
    def momenta(self) -> SplineSpace:
        """The DF's splines in the last label on which it depends: an angular momentum over the circular orbit's."""
        return [axis for axis in self.orbit_basis.space.axes if axis.size > 1][-1]


@dataclass(frozen=True)
class RestingMesh(MappedMesh, HotBodyMesh):
    edges: MappedEdges
    senses = (1, -1)
    turns_about_x = True
    # Few stars that reach the maps have the energy to pass the cells.
    energy_reach = (1.0, 0.45)

    @classmethod
    def of(cls, problem: Problem, resolution: float, pattern: CellEdges | None = None) -> Self:
        (tracer,) = problem.tracers
        target = MappedTarget(tracer, problem.potential.tables, model_symmetry(problem), problem.units, resolution)
        edges = MappedEdges(target, pattern)
        settings = mapped_settings(problem, _TRIAXIAL_PERIODS if edges.resolves_azimuth else _AXISYMMETRIC_PERIODS)
        width = _TRIAXIAL_WIDTH if edges.resolves_azimuth else _AXISYMMETRIC_WIDTH
        return cls(edges, settings, settings.mesh.shells or edges.shells_of_width(width), World())

    def start_density(self, log_radius: Floats) -> Floats:
        """The outskirts are past the maps, so they get no more starts than the rest."""
        return np.ones_like(log_radius)

    @property
    def usual_orbits(self) -> float:
        return self.orbit_factor * (_TRIAXIAL_ORBITS if self.edges.resolves_azimuth else _AXISYMMETRIC_ORBITS)

    @property
    def tilts(self) -> Tilts:
        tilt = np.exp(_TILT * (self.momenta.centres - 0.5))
        return Tilts(np.ones(1), 1 / tilt, tilt)


def mapped_settings(problem: Problem, default_periods: float) -> Settings:
    # Rows of the Jeans equations, which a fit does not read, would need every moment in the cells.
    settings = Settings(
        solver=problem.settings.solver, mesh=problem.settings.mesh, quadrature=problem.settings.quadrature
    )
    settings = settings.keeping(KEYS_READ).with_default_tolerance(_TOLERANCE)
    return settings.with_default("quadrature", "periods", default_periods)
