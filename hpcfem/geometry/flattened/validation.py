"""The errors of a flattened DF, from its integrals over velocity at points that the solver did not see."""

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.constraints.context import Motions
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.flattened.cells import ONE_AZIMUTH, Cells, Rule, product_quadrature
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.validation import PointNodes, Validation, largest_errors, streaming_error
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.potential.base import LONG_AXIS

_POINTS = 400
# Ratios of dispersions are measured on up to this many surfaces, which lie this far through their layers of cells.
_SURFACES = 8
_THROUGH_LAYER = 0.52
# The first layer gets one more. Its surfaces close onto the focal curves, near which the error peaks.
_THROUGH_FIRST_LAYER = 0.1
# Nodes on a surface: in each element if it has one angle, and along each angle if it has two.
_NODES_PER_ELEMENT = 2
_NODES_PER_ANGLE = 5


def ratio_errors(motions: Motions, radii: Floats, stresses: Floats) -> dict[str, float]:
    """The errors in β and in the dispersion ratio, from the radial, azimuthal and polar stress at each radius."""
    radial, azimuthal, polar = stresses.T
    errors = {}
    if motions.beta is not None:
        errors["beta"] = 1 - (azimuthal + polar) / (2 * radial) - motions.beta(radii)
    if motions.squared_ratio is not None:
        errors["dispersion_ratio"] = np.sqrt(polar / radial) - np.sqrt(motions.squared_ratio(radii))
    return {name: float(np.abs(np.nan_to_num(values, nan=1.0)).max(initial=0)) for name, values in errors.items()}


def mean_radii(cells: Cells, outward: Floats) -> Floats:
    """Of the surfaces at these values of the first coordinate, taken as a layer's radius is."""
    if cells.coordinates.is_cylindrical:
        return outward
    _, around, up = cells.space.axes
    points = cells.coordinates.points(*np.ix_(outward, around.centres, up.centres))
    return np.linalg.norm(points, axis=-1).mean(axis=(1, 2))


def _angular_rules(cells: Cells) -> list[Rule]:
    _, around, up = cells.space.axes
    if not cells.resolves_azimuth:
        return [ONE_AZIMUTH, composite_gauss(up.edges, _NODES_PER_ELEMENT)]
    if not cells.resolves_latitude:
        return [composite_gauss(around.edges, _NODES_PER_ELEMENT), gauss(1)]
    return [gauss(_NODES_PER_ANGLE)] * 2


def _ratio_errors_on_surfaces(
    target: FlattenedTarget, cells: Cells, df: DistributionFunction, job: Job
) -> dict[str, float]:
    edges = cells.space.axes[0].edges

    def valid(places: Floats) -> Floats:
        return places[target.distance_outside(mean_radii(cells, places)[:, None] * LONG_AXIS) == 0]

    middles = valid(edges[:-1] + _THROUGH_LAYER * np.diff(edges))
    chosen = np.unique(np.linspace(0, len(middles) - 1, min(_SURFACES, len(middles))).round().astype(np.int64))
    places = np.append(valid(edges[:1] + _THROUGH_FIRST_LAYER * np.diff(edges[:2])), middles[chosen])
    if not len(places):
        return ratio_errors(target.motions, np.zeros(0), np.zeros((0, 3)))
    quadrature = product_quadrature(cells.coordinates, [(places, np.ones(len(places))), *_angular_rules(cells)])
    stress = Moments.joined(job.shared(df.moments, quadrature.points * target.scales.length)).stress
    along_axes = np.einsum("nki,nij,nkj,n->nk", quadrature.frames, stress, quadrature.frames, quadrature.volumes)
    sums = along_axes.reshape(len(places), -1, 3).sum(axis=1)  # (surface, direction)
    return ratio_errors(target.motions, mean_radii(cells, places) * target.scales.length, sums)


def validate_at_points(target: FlattenedTarget, cells: Cells, df: DistributionFunction, job: Job) -> Validation:
    """Collective."""
    motions = target.motions
    points = target.fresh_points(_POINTS) * target.scales.length
    moments = Moments.joined(job.shared(df.moments, points))
    nodes = PointNodes(points, moments.density, target.tracer.body.density_at(points))
    errors = largest_errors(nodes)
    if motions.beta is not None or motions.squared_ratio is not None:
        errors |= _ratio_errors_on_surfaces(target, cells, df, job)
    if motions.streaming is not None:
        errors["streaming"] = streaming_error(points, moments, motions.streaming(points))
    return Validation(nodes, errors)
