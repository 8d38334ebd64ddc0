"""A cold razor-thin disc at one level of refinement."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import check_mesh_size
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.catalogue import all_rows
from hpcfem.constraints.context import Context
from hpcfem.constraints.maximum_entropy import MaximumEntropy
from hpcfem.constraints.moments import radial_dispersion_rows
from hpcfem.constraints.objective import Objective, Solution
from hpcfem.constraints.rows import Rows
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.base import Attempt, Basis, Mesh, Solved
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.moments import Moments, RadialMoments
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.smooth.mesh import narrowed
from hpcfem.geometry.sphere.smooth.shell_widths import ShellWidths
from hpcfem.geometry.sphere.validation import radii_between
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.thin_disc.df import ThinDiscDF
from hpcfem.geometry.thin_disc.discretisation import ThinDiscDiscretisation
from hpcfem.geometry.thin_disc.prior import DehnenPrior
from hpcfem.geometry.thin_disc.target import HeatTarget, ThinDiscTarget
from hpcfem.geometry.thin_disc.velocities import MOMENTS, Rule
from hpcfem.geometry.validation import RadialNodes, Validation, largest_errors, streaming_error
from hpcfem.parallel.world import World
from hpcfem.potential.base import LONG_AXIS
from hpcfem.request.settings import Settings

# There is an element in heat for this many shells, within these limits.
_SHELLS_PER_HEAT_ELEMENT, _FEWEST_HEAT_ELEMENTS, _MOST_HEAT_ELEMENTS = 5, 4, 14
# However few those are, the prior needs this many nodes in θ.
_FEWEST_ANGLES = 20
# The DF's own integrals take this many more nodes, so that validation sees the error of the matrix's.
_MORE_NODES = Rule(energies=1, angles=1)
# Outside their range the rows of σ_R soften by this many e-folds for each one of radius, up to this softness.
_HEAT_SOFTENING, _SOFTEST_HEAT = 14.0, 1.0


@dataclass(frozen=True)
class ThinDiscMesh(Mesh):
    """`spin` is the odd part over the even one; None leaves that to the prior, or to the rows of streaming."""

    target: ThinDiscTarget
    widths: ShellWidths
    spin: float | None
    settings: Settings
    world: World

    @functools.cached_property
    def discretisation(self) -> ThinDiscDiscretisation:
        shells = len(self.widths.edges()) - 1
        usual_heats = min(max(shells // _SHELLS_PER_HEAT_ELEMENT, _FEWEST_HEAT_ELEMENTS), _MOST_HEAT_ELEMENTS)
        energies, heats = self.settings.mesh.actions or (shells, usual_heats)
        check_mesh_size(energies * heats, shells, self.world)
        # A cold disc needs its knots near the circular orbits, and a hot one near the radial orbits.
        heat_edges = np.sin(np.linspace(0, math.pi / 2, heats + 1)) ** 2
        degree, nodes = self.settings.degree, self.settings.orbit_nodes
        return ThinDiscDiscretisation(
            DehnenPrior.of(self.target),
            TensorSpace((spline_space(self.widths.edges(energies), degree), spline_space(heat_edges, degree))),
            Shells(spline_space(np.exp(self.widths.edges()), degree), MOMENTS),
            Rule(nodes, max(nodes, math.ceil(_FEWEST_ANGLES / heats))),
        )

    @functools.cached_property
    def context(self) -> Context:
        shells = self.discretisation.shells
        softening = self.widths.softening(self.settings.solver.tolerance)
        return Context(shells, self.target, self.target.density_at(shells.points), self.settings, softening=softening)

    def _sigma_R_rows(self) -> Rows:
        """They give way by degrees inside the free radius, where an abrupt end would make the DF ring."""
        assert self.context.softening is not None
        softening = self.context.softening._replace(buffer=0.0, rate=_HEAT_SOFTENING, most=_SOFTEST_HEAT)
        context = dataclasses.replace(self.context, target=HeatTarget(**vars(self.target)), softening=softening)
        held, _ = radial_dispersion_rows(context)
        return held

    @functools.cached_property
    def rows(self) -> list[Rows]:
        return [*all_rows(self.context), self._sigma_R_rows()]

    @property
    def objective(self) -> Objective:
        return MaximumEntropy.by_density(self.context, 1.0 if self.spin is None else self.spin)

    def basis(self, matrix: MomentMatrix) -> Basis:
        return Basis(matrix, np.ones(self.discretisation.space.size), self._solved)

    def _solved(self, solution: Solution) -> Solved:
        mesh = self.discretisation
        rule = Rule(mesh.rule.energies + _MORE_NODES.energies, mesh.rule.angles + _MORE_NODES.angles)
        df = ThinDiscDF(mesh.prior, mesh.space, solution.even, solution.odd, self.spin is None, rule)
        shells = mesh.shells.space
        figures = TracerSummary(shells=shells.elements, actions=list(mesh.space.element_shape), degree=shells.degree)
        return Solved(df, figures, {"shell_edges": shells.edges})

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        target = self.target
        radii = radii_between(target.sphere, np.log(self.discretisation.shells.space.edges))
        radii = np.union1d(radii, [target.free_radius])
        points = radii[:, None] * LONG_AXIS
        moments = Moments.joined(job.shared(df.moments, points))
        found = RadialMoments(moments.density, moments.stress[:, 0, 0], moments.stress[:, 1, 1])
        wanted = target.requested(radii)
        nodes = RadialNodes(
            r=radii,
            density=found.density,
            sigma_r=found.sigma_r,
            beta=found.beta,
            requested_density=target.surface_density(radii),
            requested_sigma_r=np.where(radii < target.free_radius, np.nan, wanted),
            requested_beta=np.full(len(radii), np.nan),
        )
        errors = largest_errors(nodes)
        errors["sigma_R"] = errors.pop("sigma_r")
        if target.motions.streaming is not None:
            errors["streaming"] = streaming_error(points, moments, target.motions.streaming(points))
        arrays = {"sigma_R": np.column_stack((radii, found.sigma_r, wanted))}
        centre = {"radius": target.free_radius, "sigma_R": float(found.sigma_r[0]), "requested": float(wanted[0])}
        return Validation(nodes, errors, TracerSummary(geometry="disc", symmetry="disc", free_centre=centre), arrays)

    def refined(self, attempt: Attempt) -> Mesh | None:
        widths = narrowed(self.widths, attempt, self.settings)
        return None if widths is None else dataclasses.replace(self, widths=widths)
