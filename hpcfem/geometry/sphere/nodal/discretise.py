"""The meshes of Jalali & Tremaine, for their finite elements and for Schwarzschild's method."""

import math

import numpy as np

from hpcfem.constraints.rows import radii_text
from hpcfem.elements.splines import spline_space
from hpcfem.errors import InputError
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.nodal.axis_mesh import element_mesh, inset_nodes, log_spaced, orbit_library
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.request.settings import Settings

# The paper's own mesh has 50 shells and 40 × 40 action elements.
_SHELLS = 50
_ACTIONS_PER_SHELL = 0.8
# A mesh this many times from the tracer's scale must be in the wrong units.
_FARTHEST = 1e12
# Orbits reach this many e-folds inside the mesh, where the potential must still have its digits.
_PERICENTRE_EFOLDS = 8
# A shell is empty if its density is this many e-folds below that at the end of the valid range.
_EMPTY_EFOLDS = 100
_NEARLY_ALL = 1 - 1e-6


def shell_count(settings: Settings) -> int:
    return settings.mesh.shells or _SHELLS


def action_counts(settings: Settings) -> tuple[int, int]:
    default = math.ceil(_ACTIONS_PER_SHELL * shell_count(settings))
    return settings.mesh.actions or (default, default)


def refuse_unvisited(radii: Floats) -> None:
    if len(radii):
        raise InputError(
            f"no orbit visits the {'shells' if len(radii) > 1 else 'shell'} at {radii_text(radii)}. "
            "Widen mesh.semi_major_axes, narrow mesh.radii, or raise mesh.actions."
        )


def _default_radii(target: SphereTarget) -> tuple[float, float]:
    """Nothing constrains the orbits beyond the mesh, so it follows a tracer with an edge nearly all the way there."""
    inner, outer = np.exp(target.valid_range).tolist()
    return inner, outer if math.isinf(target.edge) else float(target.profile.radius_enclosing(_NEARLY_ALL))


def _check_reach(target: SphereTarget, ends: tuple[float, ...], edges: Floats) -> None:
    scale = target.profile.scale_radius
    least = max(scale / _FARTHEST, math.exp(target.potential.innermost + _PERICENTRE_EFOLDS))
    if min(ends) < least or max(ends) > scale * _FARTHEST:
        raise InputError(
            f"the mesh reaches too far from the tracer's scale, r = {scale:.4g}. Check mesh.radii's units."
        )
    _, outer = target.valid_range
    empty = edges[target.log_density(np.log(edges)) < target.log_density(outer) - _EMPTY_EFOLDS]
    if len(empty):
        raise InputError(f"the tracer has no mass at {radii_text(empty)}. End mesh.radii inside r = {empty[0]:.4g}.")


def discretise(target: SphereTarget, settings: Settings) -> SphericalDiscretisation:
    count = shell_count(settings)
    radii = settings.mesh.radii or _default_radii(target)
    axes = settings.mesh.semi_major_axes or radii
    edges = log_spaced(radii, inset_nodes(count))
    _check_reach(target, (*radii, *axes), edges)
    if settings.is_schwarzschild:
        mesh, rules = orbit_library(target.potential, axes, action_counts(settings))
    else:
        mesh = element_mesh(target.potential, axes, action_counts(settings), settings.degree)
        cells_per_shell = settings.quadrature.cells_per_shell
        cell_width = math.log(edges[1] / edges[0]) / cells_per_shell if cells_per_shell else math.inf
        rules = mesh.rules(settings.orbit_nodes, cell_width)
    shells = spline_space(edges, settings.element_degree)
    discretisation = SphericalDiscretisation(shells, mesh, rules, settings.radial_nodes, target.varying_beta)
    refuse_unvisited(np.sqrt(edges[1:] * edges[:-1])[discretisation.mask.visitors(count) == 0])
    return discretisation
