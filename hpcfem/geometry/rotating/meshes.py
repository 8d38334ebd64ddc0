"""What every mesh has in a figure that turns, and that of a spheroid."""

import abc
import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import ndimage

from hpcfem.assembly.job import Job
from hpcfem.constraints.maximum_entropy import MaximumEntropy
from hpcfem.constraints.objective import Solution
from hpcfem.constraints.rows import Role, Rows
from hpcfem.geometry.base import Attempt, Mesh
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.orbit_library.smooth.basis import OrbitBasis
from hpcfem.geometry.orbit_library.smooth.geometry import SPARE_ELEMENTS, HotBodyEdges, even_edges
from hpcfem.geometry.orbit_library.smooth.mesh import LEAST_SHARE, WindowedMesh
from hpcfem.geometry.orbit_library.smooth.survey import Sums
from hpcfem.geometry.orbit_library.turning import Turning
from hpcfem.geometry.rotating.follower import CHAOTIC, FAMILIES, TurningFollower
from hpcfem.geometry.rotating.labelling import CHAOTIC_AZIMUTH, GEOMETRY, TurningBody
from hpcfem.geometry.rotating.targets import SpheroidTarget, TurningTarget
from hpcfem.geometry.rotating.validation import TurningMeans
from hpcfem.geometry.summary import TracerSummary
from hpcfem.numerics.arrays import Floats

# An orbit has escaped at this multiple of the radius where Φ equals the greatest energy of any start.
_ESCAPE = 1.5
# On cells of the usual width a library has no more orbits than this, which take some minutes.
_MOST_ORBITS = 220_000
# A pilot has these shares of the orbits and of the shells. With fewer orbits than this it would show only noise.
_PILOT_ORBITS, _PILOT_SHELLS, _SMALLEST_PILOT = 0.08, 0.6, 1500
# The starts then go as this power of its mass, smoothed over so many slabs, but for this share that stays even.
_CROWDING_POWER, _SLABS_SMOOTHED, _EVEN_SHARE = 0.8, 1.5, 0.08
# A row of density is softer where there is little mass, by up to this factor, as the error is weighted by mass.
_MOST_FAINTNESS = 1e3
# However large the library, rows count as this noisy. Any stiffer, and the DF would bend to the splines' own errors.
_LEAST_NOISE = 8e-3
# Rows are this share as soft as those of a figure at rest, whose rows are easier to meet. The second is for those
# on velocities, which sum over whole layers and so have little noise.
_STIFFENING, _LAYER_STIFFENING = 0.4, 0.1
# Knots in the mean L_z over L_circular.
_CIRCULARITY_EDGES = np.array([-1, -0.55, -0.2, 0, 0.2, 0.45, 0.7, 1])


@dataclass(frozen=True)
class TurningMesh(WindowedMesh):
    crowding: Floats | None = None
    # A bar's mass lies on a narrow range of orbits, which cannot be foreseen.
    needs_pilot: ClassVar[bool] = True
    # The library's size for each test function, on cells of the usual width in arc length.
    orbits_per_test: ClassVar[int]
    usual_width: ClassVar[float]
    by_jacobi: ClassVar[bool] = False
    stiffening: ClassVar[float] = _STIFFENING
    families: ClassVar[tuple[str, ...]] = FAMILIES

    @property
    @abc.abstractmethod
    def target(self) -> TurningTarget: ...

    @property
    def usual_orbits(self) -> float:
        fineness = self.shells / self.edges.shells_of_width(self.usual_width)
        return min(self.orbits_per_test * self.cells.space.size, _MOST_ORBITS * fineness**3) * fineness**2

    @property
    def reach(self) -> Floats:
        return np.full(3, _ESCAPE * self.edges.core * math.sinh(self._energies.places[-1]))

    def follower(self, chart: EnergyChart) -> TurningFollower:
        tables = self.target.tables
        assert tables.field is not None
        turning = Turning(tables.scaled_pattern_speed, self.reach)
        periods = self.settings.quadrature.periods / TurningFollower.windows
        return TurningFollower(
            tables.field, chart, periods, turning, corotation=self.target.corotation, by_jacobi=self.by_jacobi
        )

    @functools.cached_property
    def orbit_basis(self) -> OrbitBasis:
        return dataclasses.replace(super().orbit_basis, crowding=self.crowding)

    def with_orbits(self, share: float) -> Self:
        """With a share of its library."""
        section = self.settings.mesh.model_copy(update={"orbits": math.ceil(share * self.orbits)})
        return dataclasses.replace(self, settings=self.settings.model_copy(update={"mesh": section}))

    def pilot(self) -> Mesh | None:
        if not self.needs_pilot or self.crowding is not None or _PILOT_ORBITS * self.orbits < _SMALLEST_PILOT:
            return None
        return dataclasses.replace(self.with_orbits(_PILOT_ORBITS), shells=math.ceil(_PILOT_SHELLS * self.shells))

    def guided_by(self, pilot: Attempt) -> Mesh:
        masses = ndimage.gaussian_filter1d(pilot.solved.df.record()["slabs"], _SLABS_SMOOTHED, axis=1)
        weights = (masses / masses.mean(axis=1, keepdims=True)) ** _CROWDING_POWER
        return dataclasses.replace(self, crowding=weights + _EVEN_SHARE)

    @functools.cached_property
    def rows(self) -> list[Rows]:
        masses = self.context.masses
        faintness = np.clip(masses.mean() / masses, 1, _MOST_FAINTNESS)
        noise = max(self.context.noise, _LEAST_NOISE)

        def softened(rows: Rows) -> Rows:
            if rows.name != "density":
                return dataclasses.replace(rows, softness=_LAYER_STIFFENING * rows.softness)
            softness = self.stiffening * np.maximum(rows.softness, faintness * noise**2)
            return dataclasses.replace(rows, softness=softness)

        # Guides would double the rows, and the solver's time goes as their square. The prior guides as well.
        kept = [rows for rows in super().rows if rows.role is not Role.GUIDE]
        return [softened(rows) if rows.role is Role.HELD else rows for rows in kept]

    @property
    def objective(self) -> MaximumEntropy:
        """The reverse of an orbit is no orbit here, so all of a start's mass goes its own way."""
        return dataclasses.replace(super().objective, spin=1.0)

    @functools.cached_property
    def means(self) -> TurningMeans:
        return TurningMeans(self.target, self.cells, LEAST_SHARE)

    def refined(self, attempt: Attempt) -> Mesh | None:
        """Some row near a resonance is always missed, which is no reason to stop."""
        return super().refined(dataclasses.replace(attempt, unmet=""))

    def census(self, sums: Sums, solution: Solution, job: Job) -> tuple[dict[str, float], TracerSummary]:
        lost = int(sums.lost[0])
        figures = TracerSummary(
            geometry=GEOMETRY,
            chaotic_orbits=int(sums.kept[CHAOTIC]),
            escaped_orbits=self.orbits - int(sums.kept.sum()) - lost,
        )
        return dict(zip(FAMILIES, sums.families.tolist(), strict=True)), figures


@dataclass(frozen=True)
class SpheroidEdges(HotBodyEdges):
    target: SpheroidTarget


@dataclass(frozen=True)
class SpheroidMesh(TurningMesh):
    edges: SpheroidEdges
    energy_reach = (1.0, 2.0)
    orbits_per_test = 150
    usual_width = 0.7
    needs_pilot = False
    azimuth_excess: ClassVar[int] = 1

    @property
    def target(self) -> SpheroidTarget:
        return self.edges.target

    @property
    def labelling(self) -> TurningBody:
        return self.target.turning_labelling

    @property
    def label_edges(self) -> list[Floats | None]:
        _, around, up = self.cells.space.element_shape
        azimuths = np.append(even_edges(self.azimuth_excess * (around + SPARE_ELEMENTS)), CHAOTIC_AZIMUTH)
        return [even_edges(up + SPARE_ELEMENTS), azimuths, _CIRCULARITY_EDGES]
