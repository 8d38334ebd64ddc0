"""The models of Jalali & Tremaine: an LP or a QP over the nodal values of a DF, or over Schwarzschild's weights."""

import math
from dataclasses import replace

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import check_mesh_size
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints import jeans
from hpcfem.constraints.moments import anisotropy_rows, density_rows, interpolated_density_integrals
from hpcfem.constraints.observables import misfits, shell_rows
from hpcfem.constraints.programs import Outcome, Program
from hpcfem.constraints.rows import Rows
from hpcfem.equilibrium.component import Component
from hpcfem.errors import InputError
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.nodal.df import NodalDF, OrbitLibrary
from hpcfem.geometry.sphere.nodal.mesh import discretise, mesh_sizes, refuse_unvisited
from hpcfem.geometry.sphere.nodal.objective import build_objective
from hpcfem.geometry.sphere.shells import Shells, solve_scaled
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.geometry.sphere.validation import compare, largest_errors
from hpcfem.numerics.arrays import Floats
from hpcfem.request.radial_functions import radial_function
from hpcfem.request.settings import Jeans, Settings

FEASIBILITY = 1e-8


def _jeans_rows(shells: Shells, target: SphereTarget, density: Floats, section: Jeans) -> Rows:
    if section.form == "integral":
        rows = jeans.integral_jeans_rows(shells, target.potential, density)
    elif shells.space.degree == 0:
        rows = jeans.discrete_jeans_rows(shells, target.potential, density)
    else:
        rows = jeans.differential_jeans_rows(shells, target.potential, density)
    allowed = radial_function(section.tolerance, "jeans.tolerance")(rows.radii)
    if not (allowed >= 0).all():
        place = np.argmin(allowed >= 0)
        raise InputError(f"jeans.tolerance is {allowed[place]:g} at r = {rows.radii[place]:.4g}. Make it 0 or more.")
    return replace(rows, lower=np.where(section.one_sided & np.isfinite(allowed), 0.0, -allowed), upper=allowed)


def _coefficient_places(discretisation: SphericalDiscretisation) -> list[Floats]:
    axes = discretisation.actions.axes
    return [rule.nodes for rule in discretisation.rules] if axes[0].degree == 0 else [axis.centres for axis in axes]


def solve_nodal(target: SphereTarget, settings: Settings, job: Job) -> Component:
    """Collective."""
    count, actions = mesh_sizes(settings)
    check_mesh_size(math.prod(actions), count, job.world)
    discretisation = discretise(target, settings)
    shells, places = Shells(discretisation.shells, discretisation.moments), _coefficient_places(discretisation)
    is_library = shells.space.degree == 0
    integrals = (
        shells.integrate(target.profile.density) if is_library else interpolated_density_integrals(shells, target)
    )
    density = solve_scaled(shells.gram(), integrals)
    balance = _jeans_rows(shells, target, density, settings.jeans or Jeans())
    groups = [density_rows(shells, integrals)]
    groups += [] if target.anisotropy is None else [anisotropy_rows(shells, target)]
    penalised = None
    if settings.jeans is not None:
        groups.append(balance.where(np.isfinite(balance.upper)))
        penalised = groups[-1] if settings.jeans.one_sided else None
        groups += [jeans.outer_pressure_row(shells, target, density)] if settings.jeans.outer_pressure else []
    measured = shell_rows(shells, target.observables) if target.observables else None
    program = Program(
        groups, build_objective(settings.objective, *places), settings.solver.nearest, penalised, measured
    )

    def work(matrix: MomentMatrix) -> Outcome:
        refuse_unvisited(
            shells.radii[shells.select("density") @ matrix.moments(np.ones(len(program.objective.linear))) == 0]
        )
        return program.solve(matrix)

    outcome = job.solve(discretisation, program.demand, work)
    at_nodes = shells.space.design(shells.radii)
    moments = np.array([at_nodes @ shells.project(name) @ outcome.moments for name in shells.moments[:3]])
    residuals = np.pad(balance.residuals(outcome.moments), (len(shells.radii) - len(balance.radii), 0))
    nodes = replace(compare(target, shells.radii, moments, residuals), requested_density=at_nodes @ density)
    mesh = (target.potential, discretisation.actions, outcome.coefficients)
    df = OrbitLibrary(*mesh, places[0], places[1], shells.space.edges, moments) if is_library else NodalDF(*mesh)
    violation = max(float(rows.violations(outcome.moments).max(initial=0)) for rows in groups)
    if violation > FEASIBILITY:
        outcome.cautions.append(f"the constraints are met only to {violation:.2g}, and not to {FEASIBILITY:g}.")
    summary = {
        "solver": outcome.solver,
        "steps": outcome.steps,
        "objective": outcome.objective,
        "unknowns": discretisation.actions.size,
        "constraints": program.demand.constraints,
        "shells": count,
        "actions": list(actions),
        "degree": shells.space.degree,
        "errors": largest_errors(nodes),
        "radii": [shells.radii[0], shells.radii[-1]],
        "constraint_violation": violation,
        "tolerance": FEASIBILITY,
        "tolerance_met": violation <= FEASIBILITY,
        "cautions": outcome.cautions,
    }
    summary |= {} if measured is None else misfits(measured.residuals(outcome.moments))
    residuals = np.concatenate([rows.residuals(outcome.moments) for rows in groups])
    return Component(df, nodes, summary, {"shell_edges": shells.space.edges, "constraint_residuals": residuals})
