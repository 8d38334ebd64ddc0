"""What a user must be told of the keys that a study, or some series of it, does not use."""

from collections.abc import Iterator, Mapping, Sequence

from hpcfem.equilibrium.summary import Summary
from hpcfem.errors import no_effect
from hpcfem.studies.ladder import Ladder, Rung, Series
from hpcfem.studies.yardstick import FINEST, REQUESTED, Yardstick

# The summaries of the rungs that are built.
Built = Mapping[Series, Sequence[Summary]]


def _overruled_keys(ladder: Ladder) -> Iterator[str]:
    """The keys whose values no rung takes."""
    settings = ladder.problem.settings
    given = settings.given_keys()
    series = ladder.series
    if "solver.method" in given and all(each.method != settings.solver.method for each in series):
        yield "solver.method"
    if "mesh.degree" in given and all(each.degree != settings.mesh.degree for each in series):
        yield "mesh.degree"
    if "mesh.shells" in given and "mesh.actions" not in given and settings.mesh.shells not in ladder.shells:
        yield "mesh.shells"
    if "solver.nearest" in given and not settings.solver.nearest:
        problems = [Rung(each, ladder.shells[0]).problem(ladder.problem) for each in series]
        if all(problem.settings.solver.nearest for problem in problems):
            yield "solver.nearest"
    if ladder.section.degrees and all(each.degree not in ladder.section.degrees for each in series):
        yield "converge.degrees"


def _is_unused(key: str, ladder: Ladder, series: Series, built: Built) -> bool:
    """Whether the series does not inherit the key, or each of its rungs has found that no tracer reads it."""
    if key not in series.inherited(ladder.problem).given_keys():
        return key not in ("mesh.degree", "mesh.shells")  # Every rung has its own.
    return bool(built[series]) and all(_says_unread(summary, key) for summary in built[series])


def _says_unread(summary: Summary, key: str) -> bool:
    caution = no_effect(key)
    return caution in summary["cautions"] or all(caution in each["cautions"] for each in summary["tracers"].values())


def _unused_by_series(ladder: Ladder, built: Built) -> dict[Series, list[str]]:
    given = ladder.problem.settings.given_keys()
    return {series: [key for key in given if _is_unused(key, ladder, series, built)] for series in ladder.series}


def _unused_by_all(unused: Mapping[Series, list[str]]) -> list[str]:
    first, *others = unused.values()
    return [key for key in first if all(key in keys for keys in others)]


def study_cautions(ladder: Ladder, measure: Yardstick, built: Built) -> list[str]:
    keys = [*_overruled_keys(ladder), *_unused_by_all(_unused_by_series(ladder, built))]
    cautions = [*ladder.problem.cautions, *(no_effect(key, "this study") for key in dict.fromkeys(keys))]
    if ladder.section.reference == REQUESTED and measure.reference == FINEST:
        cautions.append(f'a free β requests no σ_r, so the finest rung serves. Set converge.reference = "{FINEST}".')
    if measure.truth is not None and len(measure.truth) < len(ladder.problem.tracers):
        cautions.append("every tracer is measured against the one formula in converge.reference.")
    return cautions


def study_notes(ladder: Ladder, built: Built) -> list[str]:
    """The keys that only some of the methods use."""
    unused = _unused_by_series(ladder, built)
    by_all = _unused_by_all(unused)
    notes = list(ladder.problem.notes)
    for series, keys in unused.items():
        own = [key for key in keys if key not in by_all]
        if own:
            notes.append(f"the {series.method} rungs do not use {', '.join(own)}.")
    return list(dict.fromkeys(notes))
