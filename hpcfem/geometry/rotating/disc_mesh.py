"""The mesh of a cold disc in a figure that turns, and the division of its DF with its bar."""

import dataclasses
import functools
import itertools
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.objective import Solution
from hpcfem.geometry.base import Basis, Solved
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.flattened.cell_edges import Arc
from hpcfem.geometry.rotating.labelling import CHAOTIC_AZIMUTH, TurningDisc
from hpcfem.geometry.rotating.meshes import TurningMesh
from hpcfem.geometry.rotating.partners import bar_shares
from hpcfem.geometry.rotating.targets import BarredDiscTarget
from hpcfem.geometry.thick_disc.edges import DiscEdges
from hpcfem.geometry.thick_disc.geometry import DiscMesh
from hpcfem.geometry.validation import Validation
from hpcfem.numerics.arrays import Floats

# Knots in heat, in height and in the azimuth of the rms coordinates.
_HEAT_EDGES = np.array([0, 0.7, 1.7, 3.5, 8])
_HEIGHT_EDGES = np.array([0, 0.5, 1, 1.6, 2.4, 3.6, 6])
_AZIMUTH_EDGES = np.array([0.2, 0.3, 0.37, 0.43, 0.48, 0.52, 0.57, 0.68, 1])
# The arc length of a disc's quadrant, and the power by which its cells crowd towards the bar.
_QUADRANT, _CROWDING = 1.5, 1.25
# A disc's cells are this many times finer in the bar, and past the valid range or this many heights.
_IN_BAR, _IN_OUTSKIRTS, _FILLED_HEIGHTS = 1.45, 0.3, 2.6
# A disc's starts thin out as this power of the radius inside this share of the half-mass radius, down to this share.
_CENTRE_POWER, _CENTRE, _FEWEST_STARTS = 1.5, 0.9, 0.03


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
        shares = np.linspace(0, 1, len(radii))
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
        return [_HEAT_EDGES, _HEIGHT_EDGES, np.append(_AZIMUTH_EDGES, CHAOTIC_AZIMUTH)]

    def start_density(self, log_radius: Floats) -> Floats:
        """The error is weighted by mass, so the centre, which has little, gets few starts."""
        radii = np.exp(log_radius) / self.target.half_mass_radius
        thinning = np.maximum(np.tanh(radii / _CENTRE) ** _CENTRE_POWER, _FEWEST_STARTS)
        return thinning * self.labelling.disc.start_density(log_radius)

    def basis(self, matrix: MomentMatrix) -> Basis:
        """The draft keeps the share of each coefficient that is the bar's."""
        whole = super().basis(matrix)
        if (bar := self.target.bar) is None:
            return whole
        density = self.cells.select("density")
        bar_masses = self.cells.integrate(self.target.bar_density_at(self.cells.quadrature.points))
        share = bar.body.total_mass / (bar.body.total_mass + self.target.tracer.body.total_mass)

        def draft(solution: Solution) -> Solved:
            shares = bar_shares(
                lambda factors: density @ matrix.moments(factors * solution.even),
                lambda by_cell: solution.even * matrix.join(matrix.values @ (density.T @ by_cell)),
                np.minimum(bar_masses / self.context.masses, 1),
                share,
            )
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

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        validation = super().validate(df, solution, job)
        if "sigma_R" in validation.arrays:
            _, reached, requested = validation.arrays["sigma_R"][0].tolist()
            radius = self.target.motions.free_radius
            validation.figures["free_centre"] = {"radius": radius, "sigma_R": reached, "requested": requested}
        return validation
