"""Means over spheres: as the test space of constraints, and as a check on a finished DF."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.assembly.job import Job
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.flattened.cell_space import CellSpace
from hpcfem.geometry.flattened.cells import ONE_AZIMUTH, Cells, product_quadrature
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.geometry.flattened.validation import ratio_errors
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.validation import RadialNodes, Validation, largest_errors
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.base import LONG_AXIS

# The spheres that are checked in each shell, and the nodes on them in each element of latitude.
_SPHERES_PER_SHELL = 2.5
_LATITUDE_NODES = 3


@dataclass(frozen=True)
class ShellSpace(CellSpace):
    """Each function is the sum of a layer of the cells', and so depends on r alone."""

    @functools.cached_property
    def _sums(self) -> sparse.csr_array:
        return CellSpace(self.cells).layers

    @property
    def centres(self) -> Floats:
        return self.cells.space.axes[0].centres[:, None] * LONG_AXIS

    @property
    def importance(self) -> Floats:
        return np.ones(self.cells.layer_count)

    @functools.cached_property
    def layers(self) -> sparse.csr_array:
        return sparse.eye_array(self.cells.layer_count, format="csr")

    def integrate(self, values: Floats) -> Floats:
        return self._sums @ super().integrate(values)

    def select(self, moment: str) -> sparse.csr_array:
        return self._sums @ super().select(moment)


def validate_on_spheres(target: FlattenedTarget, cells: Cells, df: DistributionFunction, job: Job) -> Validation:
    """From the DF's integrals over velocity, at radii that are no nodes of the cells. Collective."""
    outward, _, up = cells.space.axes
    length = target.scales.length
    radii = np.geomspace(*target.valid_range, round(_SPHERES_PER_SHELL * outward.elements))
    rules = [(radii, np.ones(len(radii))), ONE_AZIMUTH, composite_gauss(up.edges, _LATITUDE_NODES)]
    points, areas, _, frames, _ = product_quadrature(cells.coordinates, rules)
    moments = Moments.joined(job.shared(df.moments, points * length))

    def mean(values: Floats) -> Floats:
        return np.average(values.reshape(len(radii), -1), axis=1, weights=areas.reshape(len(radii), -1))

    density = mean(moments.density)
    stresses = np.column_stack([mean(each) for each in np.einsum("nki,nij,nkj->kn", frames, moments.stress, frames)])
    radial, azimuthal, polar = stresses.T
    free = np.full(len(radii), np.nan)
    wanted = target.tracer.body.density_at(length * radii[:, None] * LONG_AXIS)
    beta = 1 - (azimuthal + polar) / (2 * radial)
    nodes = RadialNodes(radii * length, density, np.sqrt(radial / density), beta, wanted, free, free)
    errors = largest_errors(nodes) | ratio_errors(target.motions, nodes.r, stresses)
    if target.motions.streaming is not None:
        rotation = mean(np.einsum("ni,ni->n", moments.flow, frames[:, 1])) / density
        misses = rotation - mean(target.motions.streaming(points * length))
        errors["streaming"] = float(np.abs(misses / np.sqrt(stresses.sum(axis=1) / density)).max())
    return Validation(nodes, errors)
