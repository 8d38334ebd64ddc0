"""Reading a fit file: a model file with data, in which parameters may be ranges."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import Field

from hpcfem.config.document import Document, document_key, sections_named
from hpcfem.config.fields import number_from
from hpcfem.config.limits import MOST_GRID_CELLS, MOST_SCANNED
from hpcfem.config.model_file import problem_from, read_document, units_of
from hpcfem.config.ranges import parameters_of, with_values
from hpcfem.errors import InputError, located, no_effect, suggest
from hpcfem.inference.fit import Fit, allowed_values
from hpcfem.inference.kinds import Reading, read_data
from hpcfem.inference.parameters import Parameter
from hpcfem.inference.scan_settings import ScanSettings
from hpcfem.request.problem import Problem
from hpcfem.request.sections import Radius, Section, validated
from hpcfem.request.settings import Settings
from hpcfem.units import Units

_OWN_SECTIONS = ("data", "report", "scan")
# A fit reads only those keys of these that its family of DFs names.
_UNREAD_SECTIONS = ("converge", *Settings.model_fields)


class _Report(Section):
    radii: list[Radius] = Field(default_factory=list)


def _tracer_distance(document: Document, units: Units | None) -> float | None:
    """The one that the tracers state, if it is a single number."""
    given = [number_from(section.get("distance"), "length", units) for _, section in sections_named(document, "tracer")]
    distances = {float(each) for each in given if isinstance(each, int | float)}
    return distances.pop() if len(distances) == 1 else None


def _require_known_tracer(name: str | None, names: Sequence[str]) -> None:
    if name is None and len(names) > 1:
        raise InputError(f'there are several tracers, so say whose data these are, as in tracer = "{names[0]}".')
    if name is not None and name not in names:
        raise InputError(f"unknown tracer '{name}'. {suggest(name, names)}")


def _data(document: Document, problem: Problem) -> tuple[list[Reading], list[str]]:
    """The data sets, and the dotted keys of theirs that have no effect."""
    data = []
    unread_keys = []
    distance = _tracer_distance(document, problem.units)
    for place, section in sections_named(document, "data"):
        with located(place):
            reading = read_data(section, problem.units, distance)
            _require_known_tracer(reading.dataset.tracer, [tracer.name for tracer in problem.tracers])
        data.append(reading)
        unread_keys += [f"{place.replace(' ', '.')}.{key}" for key in reading.unread_keys]
    return data, unread_keys


def _unread_settings(document: Document, settings: Settings) -> list[str]:
    keys = settings.given_keys()
    named_sections = {key.partition(".")[0] for key in keys}
    return keys + [f"[{name}]" for name in _UNREAD_SECTIONS if name in document and name not in named_sections]


def _unread_scan_keys(fit: Fit) -> list[str]:
    if fit.scanned:
        return []
    idle = ("grid",) if fit.parameters else ScanSettings.model_fields
    return [f"scan.{key}" for key in idle if key in fit.settings.model_fields_set]


def _idle_ranges(parameters: list[Parameter], problem: Problem) -> list[str]:
    """A caution for a range that no data can narrow."""
    return [
        f"{each.name} has no effect on the likelihood, as the tracer does not gravitate. Give it one value."
        for each in parameters
        if each.mass_power and each.tracer is not None and not problem.tracers[each.tracer].gravitates
    ]


def _distance_ranges(parameters: list[Parameter]) -> list[str]:
    return [
        f"{each.name} changes the model alone: the data keep the one distance at which they were read. Give it a value."
        for each in parameters
        if each.key == "distance"
    ]


def _refuse_fixed_ranges(fit: Fit) -> None:
    for each in fit.parameters:
        if each.key in fit.family.fixed_keys:
            raise InputError(f"{each.name} cannot be a range, because the data are read with it. Give it one value.")


def _check_size_of_scan(fit: Fit) -> None:
    count = len(fit.parameters)
    grid = fit.settings.grid
    if count > MOST_SCANNED:
        raise InputError(f"{count} ranges are to be scanned, past the limit of {MOST_SCANNED}. Give some one value.")
    if grid is not None and grid ** len(fit.scanned) > MOST_GRID_CELLS:
        raise InputError(
            f"scan.grid = {grid} gives {len(fit.scanned)} ranges more than the limit of {MOST_GRID_CELLS:,} models. "
            "Lower it."
        )


def fit_from(document: Document, text: str) -> Fit:
    """`text` is stored with the result."""
    model = {name: section for name, section in document.items() if name not in _OWN_SECTIONS}
    units = units_of(model)
    if units is not None:
        # The only quantities may be the ends of a range, which plain numbers are about to replace.
        model.setdefault("units", {})

    def problem_at(values: dict[str, float]) -> Problem:
        return problem_from(with_values(model, values), text)

    parameters = parameters_of(model, units)
    allowed = allowed_values(problem_at, parameters)
    problem = problem_at(allowed)
    readings, unread_keys = _data(document | with_values(model, allowed), problem)
    data = [each.dataset for each in readings]
    report = validated(_Report, document.get("report", {}), "report", units)
    scan = validated(ScanSettings, document.get("scan", {}), "scan")
    fit = Fit(problem_at, parameters, allowed, data, report.radii, scan, document_key(document))
    keys_read = fit.family.check(problem)
    _refuse_fixed_ranges(fit)
    _check_size_of_scan(fit)

    unread_keys += [key for key in _unread_settings(document, problem.settings) if key not in keys_read]
    unread_keys += _unread_scan_keys(fit)
    fit.notes += [note for each in readings for note in each.notes]
    fit.cautions += [caution for each in readings for caution in each.cautions]
    fit.cautions += [no_effect(key, "this fit") for key in unread_keys]
    fit.cautions += _idle_ranges(parameters, problem) + _distance_ranges(parameters)
    # A fault in the tracer's shape shows here, and is not taken for the failure of one model of the scan.
    _ = fit.radii
    return fit


def read_fit(path: Path, overrides: Sequence[str] = ()) -> Fit:
    document, text = read_document(path, overrides)
    with located(str(path)):
        return fit_from(document, text)
