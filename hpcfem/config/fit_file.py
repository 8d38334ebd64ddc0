"""Reading a fit file: a model file with data, in which parameters may be ranges."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from hpcfem.config.model_file import document_key, problem_from, read_document, sections_named
from hpcfem.errors import InputError, located
from hpcfem.inference.data import read_data
from hpcfem.inference.study import AMPLITUDES, Parameter, Study
from hpcfem.request.problem import Problem
from hpcfem.request.sections import Count, Finite, Positive, Section, validated

_OWN_SECTIONS = ("data", "report", "scan")


class _Range(Section):
    min: Finite
    max: Finite


class _Report(Section):
    radii: list[Positive] = Field(default_factory=list)


class _Scan(Section):
    grid: Annotated[Count, Field(ge=2, le=1000)] | None = None


def _ranges(document: dict[str, Any]) -> dict[str, tuple[dict[str, Any], str]]:
    """Each range's section and key, by the name that --set would use."""
    return {
        f"{place.replace(' ', '.')}.{key}": (section, key)
        for kind in ("tracer", "potential")
        for place, section in sections_named(document, kind)
        for key, value in section.items()
        if isinstance(value, dict) and {"min", "max"} & set(value)
    }


def _study(document: dict[str, Any], text: str) -> Study:
    model, parameters, data = {key: value for key, value in document.items() if key not in _OWN_SECTIONS}, [], []
    for name, (section, key) in _ranges(model).items():
        ends = validated(_Range, section[key], name)
        if not ends.min < ends.max:
            raise InputError(f"{name} has min = {ends.min:g} and max = {ends.max:g}. Keep min below max.")
        parameters.append(Parameter(name, ends.min, ends.max))

    def problem_at(values: dict[str, float]) -> Problem:
        filled = copy.deepcopy(model)
        for name, (section, key) in _ranges(filled).items():
            section[key] = float(values[name])
        return problem_from(filled, text)

    problem = problem_at({each.name: each.at(0.5) for each in parameters})
    if len(problem.tracers) > 1 or not problem.is_spherical:
        raise InputError(
            "a fit takes one spherical tracer in a spherical potential. For others, use hpcfem.Observable in Python."
        )
    for place, section in sections_named(document, "data"):
        with located(place):
            data.append(read_data(section))
    radii = validated(_Report, document.get("report", {}), "report").radii
    grid = validated(_Scan, document.get("scan", {}), "scan").grid
    study = Study(problem_at, [], parameters, data, radii, grid, document_key(document))
    if not study.kinematics:
        raise InputError('there are no velocities to fit. Add a [[data]] section of kind "stars" or "dispersion".')
    if study.counts:
        study.shaped = [
            each for each in parameters if each.name.startswith("tracer") and not each.name.endswith(AMPLITUDES)
        ]
        study.scanned = [each for each in parameters if each not in study.shaped]
    study.radii = radii or [
        float(study.problem((0.5,) * len(study.scanned)).tracers[0].body.stratified.radius_enclosing(0.5))
    ]
    return study


def read_study(path: Path, overrides: Sequence[str] = ()) -> Study:
    document, text = read_document(path, overrides)
    with located(str(path)):
        return _study(document, text)
