"""The Python entry point."""

import dataclasses
import warnings
from typing import Any

from hpcfem.assembly.job import Job
from hpcfem.density.functions import PotentialFunction
from hpcfem.density.source import Source
from hpcfem.density.spatial_functions import SpatialPotential, takes_three
from hpcfem.equilibrium.build import build_model
from hpcfem.errors import AccuracyWarning, InputError
from hpcfem.parallel.world import World
from hpcfem.request.problem import Problem, Tracer
from hpcfem.request.settings import Settings, validated
from hpcfem.units import Units, is_quantity


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _source(value: Any) -> Any:
    if isinstance(value, Source | PotentialFunction):
        return value
    if callable(value) and not isinstance(value, type):
        return (SpatialPotential if takes_three(value) else PotentialFunction)(value)
    raise InputError(
        f"potential must be a profile such as NFW(...), a function Φ(r), or a list of them, not {value!r}."
    )


def _units(units: Any, profiles: list[Any]) -> Units | None:
    if isinstance(units, dict) and set(units) <= {"length", "mass", "velocity"}:
        return Units(**{name: str(unit) for name, unit in units.items()})
    if units is not None and not isinstance(units, Units):
        raise InputError(f'units must be like Units(length="kpc", mass="Msun", velocity="km/s"), but it is {units!r}.')
    return units or (Units() if any(getattr(profile, "has_quantities", False) for profile in profiles) else None)


def _without_quantities(mesh: Any, units: Units | None) -> Any:
    def number(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [number(item) for item in value]
        return units.number(value, "length").tolist() if units and is_quantity(value) else value

    return {key: number(value) for key, value in mesh.items()} if isinstance(mesh, dict) else mesh


def make_problem(
    tracer: Any, beta: Any, potential: Any, gravitates: bool | None, units: Any, sections: dict[str, Any]
) -> Problem:
    sources = [_source(value) for value in _listed(potential)]
    if gravitates is None and len(sources) == 1 and not isinstance(sources[0], Source):
        gravitates = False
    given: dict[str, Any] = {
        name: value for name, value in (("beta", beta), ("gravitates", gravitates)) if value is not None
    }
    tracers = [each if isinstance(each, Tracer) else Tracer(each) for each in _listed(tracer)]
    tracers = [dataclasses.replace(each, **given) for each in tracers]
    if len(tracers) > 1:
        tracers = [
            dataclasses.replace(each, name=f"tracer{number}") if each.name == "tracer" else each
            for number, each in enumerate(tracers, 1)
        ]
    units = _units(units, [*(each.profile for each in tracers), *sources])
    sections = {name: value for name, value in sections.items() if value is not None}
    settings = validated(Settings, sections | {"mesh": _without_quantities(sections.get("mesh", {}), units)})
    lines = [*map(repr, tracers), *map(repr, sources), *(f"{name} = {value!r}" for name, value in sections.items())]
    return Problem(tuple(tracers), tuple(sources), units, settings, "\n".join(f"# {line}" for line in lines))


def solve(
    tracer: Any,
    *,
    beta: Any = None,
    potential: Any = None,
    gravitates: bool | None = None,
    tolerance: float | None = None,
    units: Any = None,
    comm: Any = None,
    solver: dict[str, Any] | None = None,
    mesh: dict[str, Any] | None = None,
    quadrature: dict[str, Any] | None = None,
    objective: dict[str, Any] | None = None,
    jeans: dict[str, Any] | None = None,
) -> Any:
    """A non-negative DF for each tracer.

    tracer: a profile, a function ρ(r) or ρ(x, y, z), a `Tracer`, or a list of these.
    beta: the anisotropy: a number (default 0), a function of r, anything that a model file takes, or "free".
    potential: profiles that supply gravity and get no DF; or one function Φ(r) or Φ(x, y, z), the whole potential.
    gravitates: whether the tracer's own mass adds to the potential. It does, unless the potential is one function.
    tolerance: the largest error in density, σ_r and β between the radii that hold 1e-4 and 99% of the mass.
    comm: an mpi4py communicator. The call is then collective, and every rank gets the model.
    solver, mesh, quadrature, objective, jeans: the model file's sections of those names.

    Raises InputError or ImpossibleModelError. A missed tolerance or an altered input gives an AccuracyWarning.
    """
    world = World(comm)
    if tolerance is not None and isinstance(solver, dict | None):
        solver = {**(solver or {}), "tolerance": tolerance}
    sections = {"solver": solver, "mesh": mesh, "quadrature": quadrature, "objective": objective, "jeans": jeans}
    with world.shared_failure():
        problem = make_problem(tracer, beta, potential, gravitates, units, sections)
    model = build_model(problem, Job(world))
    for caution in model.summary["cautions"] if world.is_solver else ():
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return model
