"""The Python entry point."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence

from numpy.typing import ArrayLike

from hpcfem.api.flattened_model import FlattenedModel
from hpcfem.api.load import with_methods
from hpcfem.api.spherical_model import SphericalModel
from hpcfem.assembly.job import Job
from hpcfem.density.body import Body
from hpcfem.density.source import Source
from hpcfem.density.spatial_functions import takes_three
from hpcfem.equilibrium.build import build_model
from hpcfem.errors import AccuracyWarning, InputError
from hpcfem.parallel.world import Communicator, World
from hpcfem.potential.external.part import Foreign
from hpcfem.potential.external.source import external_potential, is_external
from hpcfem.potential.functions import PotentialFunction, SpatialPotential
from hpcfem.request.figure import Figure
from hpcfem.request.problem import Problem
from hpcfem.request.radial_functions import RadialInput
from hpcfem.request.sections import validated
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import DEFAULT_NAME, GRAVITATES_BY_DEFAULT, Tracer
from hpcfem.units import Units

TracerInput = Tracer | Body | Callable[..., ArrayLike]
SourceInput = Source | Callable[..., ArrayLike] | Foreign
Keys = Mapping[str, object]


def _listed(value: object) -> list[object]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _flattened(value: object) -> list[object]:
    """galpy's models may be lists themselves."""
    return [item for each in value for item in _flattened(each)] if isinstance(value, list | tuple) else [value]


def _source(value: object) -> Source:
    if isinstance(value, Source):
        return value
    if callable(value) and not isinstance(value, type):
        return SpatialPotential(value) if takes_three(value) else PotentialFunction(value)
    raise InputError(
        "potential must be a profile such as NFW(...), a function Φ(r), a potential of galpy, gala or AGAMA, "
        f"or a list of them, not {value!r}."
    )


def _sources(given: list[object]) -> list[Source]:
    """Other packages' potentials become one source, since only their sum need attract or be symmetric."""
    external = [value for value in given if is_external(value)]
    own = [_source(value) for value in given if not is_external(value)]
    return [*own, external_potential(external)] if external else own


def _tracer(value: object, beta: RadialInput | None, gravitates: bool | None, is_potential_whole: bool) -> Tracer:
    """The arguments of `solve` override the tracer's own."""
    tracer = value if isinstance(value, Tracer) else Tracer(value)  # type: ignore[arg-type]  # Tracer checks it.
    if beta is not None:
        tracer = dataclasses.replace(tracer, beta=beta)
    if gravitates is not None:
        return dataclasses.replace(tracer, gravitates=gravitates)
    if tracer.gravitates is GRAVITATES_BY_DEFAULT:
        return dataclasses.replace(tracer, gravitates=not is_potential_whole)
    return tracer


def _numbered(tracers: list[Tracer]) -> list[Tracer]:
    """Of several tracers, each that has no name gets its number."""
    if len(tracers) == 1:
        return tracers
    return [
        dataclasses.replace(each, name=f"{DEFAULT_NAME}{number}") if each.name == DEFAULT_NAME else each
        for number, each in enumerate(tracers, 1)
    ]


def _units(units: object, profiles: list[Source]) -> Units | None:
    if units is None:
        return Units() if any(profile.has_quantities for profile in profiles) else None
    if isinstance(units, Units):
        return units
    if isinstance(units, dict) and set(units) <= {"length", "mass", "velocity"}:
        return Units(**{name: str(unit) for name, unit in units.items()})
    raise InputError(f'units must be like Units(length="kpc", mass="Msun", velocity="km/s"), but it is {units!r}.')


def make_problem(
    tracer: object, beta: RadialInput | None, potential: object, gravitates: bool | None, units: object, sections: Keys
) -> Problem:
    given_sources = _flattened(_listed(potential))
    sources = _sources(given_sources)
    is_one_function = len(given_sources) == 1 and callable(given_sources[0])
    is_potential_whole = is_one_function or any(map(is_external, given_sources))
    tracers = _numbered([_tracer(value, beta, gravitates, is_potential_whole) for value in _listed(tracer)])
    chosen_units = _units(units, [*(each.body for each in tracers), *sources])
    sections = {name: value for name, value in sections.items() if value is not None}
    numerics = {name: value for name, value in sections.items() if name != "figure"}
    settings = validated(Settings, numerics, units=chosen_units)
    figure = validated(Figure, sections.get("figure", {}), units=chosen_units)
    lines = [*map(repr, tracers), *map(repr, sources), *(f"{name} = {value!r}" for name, value in sections.items())]
    text = "\n".join(f"# {line}" for line in lines)
    return Problem(tuple(tracers), tuple(sources), chosen_units, settings, text, figure=figure)


def solve(
    tracer: TracerInput | Sequence[TracerInput],
    *,
    beta: RadialInput | None = None,
    potential: SourceInput | Sequence[SourceInput] | None = None,
    gravitates: bool | None = None,
    pattern_speed: float | str | None = None,
    tolerance: float | None = None,
    units: Units | Keys | None = None,
    comm: Communicator | None = None,
    solver: Keys | None = None,
    mesh: Keys | None = None,
    quadrature: Keys | None = None,
    objective: Keys | None = None,
    jeans: Keys | None = None,
) -> SphericalModel | FlattenedModel:
    """A non-negative DF for each tracer.

    tracer: a profile, a function ρ(r) or ρ(x, y, z), a `Tracer`, or a list of these.
    beta: the anisotropy: a number (default 0), a function of r, anything that a model file takes, or "free".
    potential: profiles that supply gravity and get no DF; or one function Φ(r) or Φ(x, y, z), the whole potential.
        Potentials of galpy, gala and AGAMA are taken as they are, alone or in a list with profiles.
    gravitates: whether the tracer's own mass adds to the potential. It does, unless the potential is one function
        or holds one of another package.
    pattern_speed: that at which a triaxial figure turns anticlockwise about z, in velocity per length. Another
        package's bar gives its own.
    tolerance: the largest error in density, σ_r and β between the radii that hold 1e-4 and 99% of the mass.
    comm: an mpi4py communicator. The call is then collective, and every rank gets the model.
    solver, mesh, quadrature, objective, jeans: the model file's sections of those names.

    `beta`, `gravitates` and `tolerance` override those of a `Tracer` or of `solver`.
    Raises InputError or ImpossibleModelError. A missed tolerance or an altered input gives an AccuracyWarning.
    """
    world = World(comm)
    if tolerance is not None and isinstance(solver, Mapping | None):
        solver = {**(solver or {}), "tolerance": tolerance}
    sections = {"solver": solver, "mesh": mesh, "quadrature": quadrature, "objective": objective, "jeans": jeans}
    sections["figure"] = None if pattern_speed is None else {"pattern_speed": pattern_speed}
    with world.shared_failure():
        problem = make_problem(tracer, beta, potential, gravitates, units, sections)
    model = build_model(problem, Job(world))
    if world.is_solver:
        for caution in model.cautions:
            warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return with_methods(model)
