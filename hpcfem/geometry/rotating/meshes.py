"""The cells, the knots and the libraries of a bar, a spheroid and a disc in a figure that turns."""

import abc
import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import ndimage, sparse

from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.maximum_entropy import MaximumEntropy
from hpcfem.constraints.objective import Solution
from hpcfem.constraints.rows import Role, Rows
from hpcfem.geometry.base import Attempt, Basis, Mesh, Solved
from hpcfem.geometry.flattened.cell_edges import Arc
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.orbit_library.smooth.basis import OrbitBasis
from hpcfem.geometry.orbit_library.smooth.geometry import HotBodyEdges
from hpcfem.geometry.orbit_library.smooth.mesh import LEAST_SHARE, WindowedMesh
from hpcfem.geometry.orbit_library.smooth.survey import Sums
from hpcfem.geometry.orbit_library.turning import Turning
from hpcfem.geometry.rotating.follower import CHAOTIC, FAMILIES, TurningFollower
from hpcfem.geometry.rotating.labelling import CHAOTIC_AZIMUTH, GEOMETRY, TurningBody, TurningDisc
from hpcfem.geometry.rotating.partners import bar_shares
from hpcfem.geometry.rotating.targets import BarredDiscTarget, BarTarget, SpheroidTarget, TurningTarget
from hpcfem.geometry.rotating.validation import TurningMeans
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.thick_disc.edges import DiscEdges
from hpcfem.geometry.thick_disc.geometry import DiscMesh
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import LONG_AXIS

# An orbit has escaped at this multiple of the radius where Φ equals the greatest energy of any start.
_ESCAPE = 1.5
# A pilot has these shares of the orbits and of the shells. With fewer orbits than this it would show only noise.
_PILOT_ORBITS, _PILOT_SHELLS, _SMALLEST_PILOT = 0.08, 0.6, 1500
# The starts then go as this power of its mass, smoothed over so many slabs, but for this share that stays even.
_CROWDING_POWER, _SLABS_SMOOTHED, _EVEN_SHARE = 0.8, 1.5, 0.08
# A row of density is softer where there is little mass, by up to this factor, as the error is weighted by mass.
_MOST_FAINTNESS = 1e3
# Rows are this share as soft as those of a figure at rest, whose rows are easier to meet.
_STIFFENING = 0.4
# Knots in the mean L_z over L_circular; and for a disc, in heat, in height and in the azimuth of the rms coordinates.
_CIRCULARITY_EDGES = np.array([-1, -0.55, -0.2, 0, 0.2, 0.45, 0.7, 1])
_HEAT_EDGES = np.array([0, 0.7, 1.7, 3.5, 8])
_HEIGHT_EDGES = np.array([0, 0.5, 1, 1.6, 2.4, 3.6, 6])
_DISC_AZIMUTH_EDGES = np.array([0.2, 0.3, 0.37, 0.43, 0.48, 0.52, 0.57, 0.68, 1])
# A hot body's labels get this many more elements than its cells' angles have.
_SPARE_ELEMENTS = 2
# The arc length of a disc's quadrant, and the power by which its cells crowd towards the bar.
_QUADRANT, _CROWDING = 1.5, 1.25
# A disc's cells are this many times finer in the bar, and past the valid range or this many heights.
_IN_BAR, _IN_OUTSKIRTS, _FILLED_HEIGHTS = 1.45, 0.3, 2.6
# A disc's starts thin out as this power of the radius inside this share of the half-mass radius, down to this share.
_CENTRE_POWER, _CENTRE, _FEWEST_STARTS = 1.5, 0.9, 0.03
# A bar's cells are this much finer along its angles. Its density may be even along them, but its orbits' is not.
_BAR_ANGLES = 1.7
# The softness of a bar's moments of inertia, times the number of test functions, with which the entropy grows.
_INERTIA_SOFTNESS = 2e-5
# Past its edge a bar is asked for this share of the density at the end of its valid range, since a row needs a scale.
_FAINTEST = 1e-2


def _even(elements: int) -> Floats:
    return np.linspace(0, 1, elements + 1)


@dataclass(frozen=True)
class TurningMesh(WindowedMesh):
    crowding: Floats | None = None
    # A bar's mass lies on a narrow range of orbits, which cannot be foreseen.
    needs_pilot: ClassVar[bool] = True
    # The library's size for each test function, on cells of the usual width in arc length.
    orbits_per_test: ClassVar[int]
    usual_width: ClassVar[float]
    by_jacobi: ClassVar[bool] = False
    families: ClassVar[tuple[str, ...]] = FAMILIES

    @property
    @abc.abstractmethod
    def target(self) -> TurningTarget: ...

    @property
    def usual_orbits(self) -> float:
        fineness = self.shells / self.edges.shells_of_width(self.usual_width)
        return self.orbits_per_test * self.cells.space.size * fineness**2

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

        def softened(rows: Rows) -> Rows:
            softness = np.maximum(rows.softness * _STIFFENING, faintness * _STIFFENING * self.context.noise**2)
            return dataclasses.replace(rows, softness=softness)

        # Guides would double the rows, and the solver's time goes as their square. The prior guides as well.
        kept = [rows for rows in super().rows if rows.role is not Role.GUIDE]
        return [softened(rows) if rows.name == "density" else rows for rows in kept]

    @property
    def objective(self) -> MaximumEntropy:
        """The reverse of an orbit is no orbit here, so all of a start's mass goes its own way."""
        return dataclasses.replace(super().objective, spin=1.0)

    @functools.cached_property
    def means(self) -> TurningMeans:
        return TurningMeans(self.target, self.cells, LEAST_SHARE)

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
        azimuths = np.append(_even(self.azimuth_excess * (around + _SPARE_ELEMENTS)), CHAOTIC_AZIMUTH)
        return [_even(up + _SPARE_ELEMENTS), azimuths, _CIRCULARITY_EDGES]


@dataclass(frozen=True)
class BarEdges(SpheroidEdges):
    target: BarTarget

    @functools.cached_property
    def _outer_end(self) -> float:
        return self.target.reach

    @property
    def arc_lengths(self) -> list[float]:
        outward, around, up = super().arc_lengths
        return [outward, _BAR_ANGLES * around, _BAR_ANGLES * up]


@dataclass(frozen=True)
class BarMesh(SpheroidMesh):
    edges: BarEdges
    energy_reach = (1.0, 0.3)
    orbits_per_test = 300
    usual_width = 0.6
    by_jacobi = True
    needs_pilot = True
    # A thin bar has only the orbits of a narrow range of shapes.
    azimuth_excess = 2

    @property
    def reach(self) -> Floats:
        target = self.edges.target
        return target.reach * np.array([1, *target.coordinates.axis_ratios])

    @functools.cached_property
    def rows(self) -> list[Rows]:
        """The mass and the moments of inertia have little noise, so they are held tightly. They fix the streaming."""
        cells = self.cells
        points = cells.quadrature.points
        weights = np.column_stack([cells.integrate(each) for each in (np.ones(len(points)), *(points**2).T)])
        weights = cells.project(weights).T  # (moment, test function)
        operator = sparse.csr_array(weights / (weights @ self.context.masses)[:, None]) @ cells.select("density")
        places = np.tile(self.target.surface(0.5) * LONG_AXIS, (len(weights), 1))
        inertia = self.context.rows("moments of inertia", places, operator, 1.0)
        softness = np.full(len(weights), _INERTIA_SOFTNESS / cells.space.size)
        return [*super().rows, dataclasses.replace(inertia, softness=softness)]

    def _least_density(self, points: Floats) -> Floats:
        _, outer = self.target.valid_range
        is_past_edge = self.target.density_at(points) == 0
        at_end = self.target.density_at(np.array([[outer, 0, 0]]))
        return np.where(is_past_edge, _FAINTEST * at_end, super()._least_density(points))


def _stepped(ratios: Floats, before: float, after: float) -> Floats:
    """It passes smoothly from one value to the other where the ratio is 1."""
    return after + (before - after) / (1 + ratios**6)


def _stretched(arc: Arc, factors: Floats) -> Arc:
    return arc._replace(lengths=np.append(0, np.cumsum(factors * np.diff(arc.lengths))))


@dataclass(frozen=True)
class BarredDiscEdges(DiscEdges):
    target: BarredDiscTarget

    @functools.cached_property
    def _arcs(self) -> list[Arc]:
        outward, _, up = super()._arcs
        _, outer = self.target.valid_range
        radii = outward.places[1:]
        bar_end = min(self.target.corotation, 2 * self.target.half_mass_radius)
        by_radius = _stepped(radii / bar_end, _IN_BAR, 1.0) * _stepped(radii / outer, 1.0, _IN_OUTSKIRTS)
        by_height = _stepped(up.places[1:] / (_FILLED_HEIGHTS * self.target.height), _IN_BAR, _IN_OUTSKIRTS)
        shares = _even(len(radii))
        around = Arc(_QUADRANT * shares, np.tan(np.pi / 4 * shares**_CROWDING))
        return [_stretched(outward, by_radius), around, _stretched(up, by_height)]


@dataclass(frozen=True)
class BarredDiscMesh(TurningMesh):
    edges: BarredDiscEdges
    energy_reach = DiscMesh.energy_reach
    orbits_per_test = 75
    usual_width = 0.3

    @property
    def target(self) -> BarredDiscTarget:
        return self.edges.target

    @property
    def labelling(self) -> TurningDisc:
        return self.target.turning_labelling

    @property
    def label_edges(self) -> list[Floats | None]:
        return [_HEAT_EDGES, _HEIGHT_EDGES, np.append(_DISC_AZIMUTH_EDGES, CHAOTIC_AZIMUTH)]

    def start_density(self, log_radius: Floats) -> Floats:
        """The error is weighted by mass, so the centre, which has little, gets few starts."""
        radii = np.exp(log_radius) / self.target.half_mass_radius
        return np.maximum(
            np.tanh(radii / _CENTRE) ** _CENTRE_POWER, _FEWEST_STARTS
        ) * self.labelling.disc.start_density(log_radius)

    def basis(self, matrix: MomentMatrix) -> Basis:
        """The draft keeps the share of each coefficient that is the bar's."""
        whole = super().basis(matrix)
        if (bar := self.target.bar) is None:
            return whole
        density = self.cells.select("density").T
        in_bar = self.cells.integrate(self.target.bar_density_at(self.cells.quadrature.points)) / self.context.masses
        masses, masses_in_bar = (
            matrix.join(matrix.values @ (density @ each)) for each in (np.ones_like(in_bar), in_bar)
        )
        share = bar.body.total_mass / (bar.body.total_mass + self.target.tracer.body.total_mass)

        def draft(solution: Solution) -> Solved:
            shares = bar_shares(masses * solution.even, masses_in_bar * solution.even, share)
            return dataclasses.replace(whole.solved(solution), arrays={"bar_shares": shares})

        return whole._replace(solved=draft)

    def parts(self, draft: Solved, solution: Solution) -> dict[str, Solution]:
        if (bar := self.target.bar) is None:
            return {}
        shares = draft.arrays["bar_shares"]
        return {
            tracer.name: dataclasses.replace(solution, even=own * solution.even, odd=own * solution.odd)
            for tracer, own in ((bar, shares), (self.target.tracer, 1 - shares))
        }

    def finished(self, draft: Solved, solution: Solution, job: Job) -> Solved:
        whole = super().finished(draft, solution, job)
        if (bar := self.target.bar) is not None:
            for tracer, other in itertools.permutations((bar, self.target.tracer)):
                part = whole.parts[tracer.name]
                part.figures["joined_with"] = other.name
                part.figures["rms_error_alone"] = self.means.rms_error(part.df, tracer.body)
            del whole.arrays["bar_shares"]
        return whole
