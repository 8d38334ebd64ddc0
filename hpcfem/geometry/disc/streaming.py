"""The mesh on which a disc's stars are split between the two senses of rotation."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.context import Context, Target
from hpcfem.constraints.maximum_entropy import MaximumEntropy
from hpcfem.constraints.moments import streaming_rows
from hpcfem.constraints.objective import Objective, Solution
from hpcfem.constraints.rows import Rows
from hpcfem.geometry.base import Basis, Mesh, Solved
from hpcfem.geometry.disc.df import DiscDF
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.smooth.df import SmoothDF, times_momentum
from hpcfem.geometry.sphere.smooth.discretise import discretise
from hpcfem.geometry.sphere.smooth.shell_widths import ShellWidths
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import Nodes, Validation, streaming_error
from hpcfem.numerics.arrays import Function
from hpcfem.potential.base import LONG_AXIS
from hpcfem.request.settings import Settings


@dataclass(frozen=True)
class StreamingMesh(Mesh):
    """The density of L × f is ρ R ⟨v_φ⟩, so the spherical kernels give the flow from a prior with one more power of L.

    `sphere` is the even part, which is already solved on these `widths` and validated at these `nodes`.
    """

    sphere: SmoothDF
    widths: ShellWidths
    nodes: Nodes
    streaming: Function
    settings: Settings

    @functools.cached_property
    def discretisation(self) -> SphericalDiscretisation:
        return discretise(self.widths, times_momentum(self.sphere.prior), self.settings)

    @property
    def _target(self) -> Target:
        target = self.widths.target
        return dataclasses.replace(target, requested=target.motions._replace(streaming=self.streaming))

    @functools.cached_property
    def rows(self) -> list[Rows]:
        _, *stresses = self.discretisation.moments
        shells = Shells(self.discretisation.shells, ("flow_azimuthal", *stresses))
        density = self.widths.target.profile.density(shells.r)
        softening = self.widths.softening(self.settings.solver.tolerance)
        return streaming_rows(Context(shells, self._target, density, self.settings, softening=softening))

    @property
    def objective(self) -> Objective:
        (rows,) = self.rows
        return MaximumEntropy(rows.operator.sum(axis=0))

    def basis(self, matrix: MomentMatrix) -> Basis:
        coefficients = self.sphere.coefficients
        even = np.ones(self.discretisation.actions.size) if coefficients is None else coefficients
        return Basis(matrix, even, self._solved)

    def _solved(self, solution: Solution) -> Solved:
        half = (solution.even + solution.odd) / 2
        prograde = SmoothDF(self.sphere.potential, self.sphere.prior, self.discretisation.actions, half)
        return Solved(DiscDF(self.sphere, prograde=prograde), TracerSummary())

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        points = self.nodes.r[:, None] * LONG_AXIS
        moments = Moments.joined(job.shared(df.moments, points))
        return Validation(self.nodes, {"streaming": streaming_error(points, moments, self.streaming(points))})
