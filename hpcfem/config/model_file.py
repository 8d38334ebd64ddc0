"""From a model file to a problem, or to a ladder of them."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hpcfem.config.document import Document, Value, document_key, named_files, read_keys, sections_named, with_files_in
from hpcfem.config.fields import field_values
from hpcfem.config.overrides import apply_override
from hpcfem.config.profiles import carries_units, read_profile
from hpcfem.density.source import Source
from hpcfem.errors import InputError, located, suggest
from hpcfem.request.figure import Figure
from hpcfem.request.problem import Problem
from hpcfem.request.sections import Section, validated
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer
from hpcfem.units import Units

if TYPE_CHECKING:
    from hpcfem.studies.ladder import Ladder

_SECTIONS = ("units", "tracer", "potential", "figure", "converge", *Settings.model_fields)
_FIT_SECTIONS = ("data", "report", "scan")
# The keys of a [tracer] beside those of its profile.
_TRACER_KEYS = tuple(field.name for field in dataclasses.fields(Tracer) if field.name != "profile")


class _UnitNames(Section):
    length: str = Units.length
    mass: str = Units.mass
    velocity: str = Units.velocity


def _refuse_unknown_sections(document: Document) -> None:
    for name, value in document.items():
        if name in _SECTIONS:
            continue
        if name in _FIT_SECTIONS:
            mend = "This is a fit file: use hpcfem fit."
        elif type(value) in (dict, list):
            mend = suggest(name, _SECTIONS)
        else:
            mend = "Move it below a [section] line."
        raise InputError(f"unknown key '{name}'. {mend}")


def units_of(document: Document) -> Units | None:
    """Those of [units]. Without it there are none, unless a profile has a quantity: then the defaults, as in Python."""
    if "units" in document:
        names = validated(_UnitNames, document["units"], "units")
        units = Units(names.length, names.mass, names.velocity)
        units.check()
        return units
    for place, section in [*sections_named(document, "tracer"), *sections_named(document, "potential")]:
        with located(place):
            if carries_units(section):
                return Units()
    return None


def _tracer(place: str, section: Document, units: Units | None) -> Tracer:
    """The second of several is named tracer2, unless it says otherwise."""
    arguments: Document = {"name": place.replace(" ", "")}
    arguments |= {key: section[key] for key in _TRACER_KEYS if key in section}
    with located(place):
        profile: Value = read_profile(section, _TRACER_KEYS, units)  # Tracer checks that it is a density.
        return Tracer(profile, **field_values(Tracer, arguments, {}, units))


def _source(place: str, section: Document, units: Units | None) -> Source:
    """Its name serves only to choose it with --set."""
    with located(place):
        source = read_profile(section, ("name",), units)
        source.check()
    return source


def problem_from(document: Document, text: str) -> Problem:
    """`text` is stored with the result."""
    _refuse_unknown_sections(document)
    units = units_of(document)
    numerics = {name: document[name] for name in Settings.model_fields if name in document}
    settings = validated(Settings, numerics, units=units)
    tracers = tuple(_tracer(place, section, units) for place, section in sections_named(document, "tracer"))
    sources = tuple(_source(place, section, units) for place, section in sections_named(document, "potential"))
    figure = validated(Figure, document.get("figure", {}), "figure", units)
    return Problem(tracers, sources, units, settings, text, figure=figure)


def read_document(path: Path, overrides: Sequence[str] = ()) -> tuple[Document, str]:
    """The file's keys after the overrides, with paths made relative to it, and the text to store with the result."""
    document, text = read_keys(path)
    for override in overrides:
        apply_override(document, override)
        text += f"\n# --set {override!r}"
    with located(str(path)):
        return with_files_in(path.parent, document), text


def input_files(path: Path, overrides: Sequence[str] = ()) -> list[Path]:
    """The model file, and every file that it names."""
    document, _ = read_document(path, overrides)
    return [path, *named_files(document)]


def describes_a_study(path: Path, overrides: Sequence[str] = ()) -> bool:
    document, _ = read_document(path, overrides)
    return "converge" in document


def read_problem(path: Path, overrides: Sequence[str] = ()) -> Problem:
    document, text = read_document(path, overrides)
    with located(str(path)):
        return problem_from(document, text)


def read_ladder(path: Path, overrides: Sequence[str], folder: Path) -> "Ladder":
    from hpcfem.studies.ladder import Converge, Ladder

    document, text = read_document(path, overrides)
    with located(str(path)):
        section = validated(Converge, document.get("converge", {}), "converge", units_of(document))
        return Ladder(problem_from(document, text), section, folder, document_key(document, "converge"))
