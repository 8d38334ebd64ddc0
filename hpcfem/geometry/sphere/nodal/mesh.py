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


def mesh_sizes(settings: Settings) -> tuple[int, tuple[int, int]]:
    shells = settings.mesh.shells or 50
    return shells, settings.mesh.actions or (math.ceil(0.8 * shells),) * 2


def refuse_unvisited(radii: Floats) -> None:
    if len(radii):
        raise InputError(
            f"no orbit visits the shell{'s' * (len(radii) > 1)} at {radii_text(radii)}. "
            "Widen mesh.semi_major_axes, narrow mesh.radii, or raise mesh.actions."
        )


def _default_radii(target: SphereTarget) -> tuple[float, float]:
    """Nothing constrains the orbits beyond the mesh, so it follows a tracer with an edge nearly all the way there."""
    inner, outer = np.exp(target.valid_range).tolist()
    return inner, outer if math.isinf(target.edge) else float(target.profile.radius_enclosing(1 - 1e-6))


def discretise(target: SphereTarget, settings: Settings) -> SphericalDiscretisation:
    (count, actions), quadrature = mesh_sizes(settings), settings.quadrature
    radii = settings.mesh.radii or _default_radii(target)
    axes, edges = settings.mesh.semi_major_axes or radii, log_spaced(radii, inset_nodes(count))
    scale = target.profile.scale_radius
    if (
        min(*radii, *axes) < max(1e-12 * scale, math.exp(target.potential.innermost + 8))
        or max(*radii, *axes) > 1e12 * scale
    ):
        raise InputError(
            f"the mesh reaches too far from the tracer's scale, r = {scale:.4g}. Check mesh.radii's units."
        )
    if (empty := edges[target.log_density(np.log(edges)) < target.log_density(target.valid_range[1]) - 100]).size:
        raise InputError(f"the tracer has no mass at {radii_text(empty)}. End mesh.radii inside r = {empty[0]:.4g}.")
    if settings.solver.method == "schwarzschild":
        shells, (mesh, rules) = spline_space(edges, 0), orbit_library(target.potential, axes, actions)
    else:
        shells, mesh = (
            spline_space(edges, settings.degree),
            element_mesh(target.potential, axes, actions, settings.degree),
        )
        cell = math.log(edges[1] / edges[0]) / quadrature.cells_per_shell if quadrature.cells_per_shell else math.inf
        rules = mesh.rules(settings.orbit_nodes, cell)
    beta = target.anisotropy if target.constant_beta is None else None
    discretisation = SphericalDiscretisation(shells, mesh, rules, settings.radial_nodes, beta)
    refuse_unvisited(np.sqrt(edges[1:] * edges[:-1])[discretisation.mask.visitors(count) == 0])
    return discretisation
