"""Setting a sphere's moments beside the requested ones."""

import math

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.moments import RadialMoments
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.geometry.validation import RadialNodes, Validation, largest_errors
from hpcfem.numerics.arrays import Floats

# Fractions of an interval near where a Galerkin error peaks. They are irrational, and so lie on no node.
PEAK_FRACTIONS = np.array([1 / (6 * math.pi), 1 / math.sqrt(3.7)])


def compare(target: SphereTarget, r: Floats, moments: RadialMoments) -> RadialNodes:
    x = np.log(r)
    is_free = target.anisotropy is None
    return RadialNodes(
        r=r,
        density=moments.density,
        sigma_r=moments.sigma_r,
        beta=moments.beta,
        requested_density=target.profile.density(r),
        requested_sigma_r=np.full(len(r), np.nan) if is_free else np.sqrt(target.dispersion_squared(x)),
        requested_beta=np.full(len(r), np.nan) if is_free else target.beta(x),
    )


def nodes_at(target: SphereTarget, df: DistributionFunction, r: Floats, job: Job) -> RadialNodes:
    """From the DF's integrals over velocity. Collective."""
    return compare(target, r, RadialMoments.joined(job.shared(df.radial_moments, r)))


def radii_between(target: SphereTarget, log_edges: Floats) -> Floats:
    """Two radii in each interval of ln r that lies in the valid range, and that range's ends."""
    x = (log_edges[:-1, None] + np.diff(log_edges)[:, None] * PEAK_FRACTIONS).ravel()
    inner, outer = target.valid_range
    return np.exp(np.concatenate(([inner], x[(x > inner) & (x < outer)], [outer])))


def validate_between(target: SphereTarget, df: DistributionFunction, log_edges: Floats, job: Job) -> Validation:
    """Collective."""
    nodes = nodes_at(target, df, radii_between(target, log_edges), job)
    return Validation(nodes, largest_errors(nodes))
