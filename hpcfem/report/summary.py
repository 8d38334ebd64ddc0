"""A model on one screen."""

from collections.abc import Iterator, Mapping

from hpcfem.equilibrium.summary import FigureSummary, Summary
from hpcfem.geometry.summary import TracerSummary
from hpcfem.report.fit import fit_lines
from hpcfem.report.text import Line, counted, page, spelled

# The stages whose times are printed, by their keys in the summary.
_STAGES = {"assembly": "assembly", "solve": "solve", "check": "validation", "scan": "scan"}


def is_fit(summary: Summary) -> bool:
    return "enclosed_mass" in summary


def bounds_residuals(tracer: TracerSummary) -> bool:
    """Whether the tolerance is on the solver's residuals, as in the paper's methods, and not on the errors."""
    return "constraint_violation" in tracer


def _listed(figures: Mapping[str, float]) -> str:
    return ", ".join(f"{spelled(name)} {value:.1e}" for name, value in figures.items())


def _product(counts: list[int]) -> str:
    return " × ".join(map(str, counts))


def _description(tracer: TracerSummary) -> str:
    keys = (tracer["method"], tracer.get("symmetry"), tracer.get("geometry"))
    parts = [" ".join(spelled(key) for key in dict.fromkeys(keys) if key) + " DF"]
    if tracer.get("responds"):
        parts.append("held to its means over spheres")
    if "cells" in tracer:
        parts.append(f"{_product(tracer['cells'])} cells")
    elif "shells" in tracer:
        parts.append(counted(tracer["shells"], "shell"))
    if "actions" in tracer:
        parts.append(f"{_product(tracer['actions'])} action elements of degree {tracer['degree']}")
    return ", ".join(parts)


def _orbit_lines(tracer: TracerSummary) -> Iterator[Line]:
    if "orbits" in tracer:
        kinds = {
            "chaotic": tracer["chaotic_orbits"],
            "unsettled": tracer.get("unsettled_orbits"),
            "lost": tracer["lost_orbits"],
            "escaped": tracer.get("escaped_orbits"),
        }
        counts = [f"{count:,} {kind}" for kind, count in kinds.items() if count is not None]
        yield "  orbits", f"{tracer['orbits']:,}: {', '.join(counts)}"
    if "noise" in tracer:
        sizes = f"{tracer['noise']:.1e} rms and {tracer['largest_noise']:.1e} at most"
        yield "  noise", f"{sizes} in a cell's density, from the difference between two sets of orbits"
    if "rms_error" in tracer:
        sizes = f"{tracer['rms_error']:.1e} rms by mass and {tracer['largest_error_at_a_point']:.1e} at most"
        yield "  at points", f"the density errs by {sizes}"


def _solver_lines(tracer: TracerSummary) -> Iterator[Line]:
    steps = f" in {counted(tracer['steps'], 'step')}" if tracer["steps"] else ""
    unknowns = counted(tracer["unknowns"], "unknown")
    yield "  solver", f"{tracer['solver']}{steps}, {unknowns}, objective {tracer['objective']:.6g}"
    if tracer.get("residuals"):
        yield "  residuals", _listed(tracer["residuals"])
        yield "", "(the solver's largest misses on its own constraints; they do not tell the DF's accuracy)"


def _error_lines(tracer: TracerSummary) -> Iterator[Line]:
    inner, outer = tracer["radii"]
    yield "  errors", f"{_listed(tracer['errors'])}, over {inner:.3g} ≤ r ≤ {outer:.3g}"
    if tracer.get("errors_are_measured"):
        trial = "on fresh orbits" if "orbits" in tracer else "where the solver did not look"
        yield "", f"(the DF's largest departures from the request, measured {trial})"
        if "escaped_orbits" in tracer:
            yield "", "(in a figure that turns, that in density is the rms by mass)"
    else:
        yield "", "(not marked as measured apart from the solver, so the true errors may be larger)"
    if centre := tracer.get("free_centre"):
        reached = f"at R = {inner:.3g} it is {centre['sigma_R']:.3g}, where {centre['requested']:.3g} was asked for"
        yield "  centre", f"σ_R is only a guide inside R = {centre['radius']:.3g}: {reached}"


def _verdict(tracer: TracerSummary) -> str:
    outcome = "met" if tracer["tolerance_met"] else "NOT MET"
    if not bounds_residuals(tracer):
        return f"{tracer['tolerance']:g} on the errors: {outcome}"
    reached = f"{outcome} ({tracer['constraint_violation']:.1e})"
    return f"{tracer['tolerance']:g} on the residuals: {reached}. This method puts no limit on the errors."


def _tracer_lines(name: str, tracer: TracerSummary) -> Iterator[Line]:
    yield name, _description(tracer)
    if "joined_with" in tracer:
        alone = f"its own part misses its profile by {tracer['rms_error_alone']:.0%} rms"
        yield "  shared", f"with '{tracer['joined_with']}', and the errors are those of their sum; {alone}"
    if tracer.get("families"):
        yield "  families", ", ".join(f"{spelled(name)} {share:.1%}" for name, share in tracer["families"].items())
    if "joined_with" in tracer and not tracer["unknowns"]:  # The rest stands under the other tracer.
        return
    yield from _orbit_lines(tracer)
    yield from _solver_lines(tracer)
    yield from _error_lines(tracer)
    yield "  tolerance", _verdict(tracer)


def _radii(*radii: float | None) -> str:
    return " and ".join(f"{radius:.3g}" for radius in radii if radius is not None) or "none"


def _figure_lines(figure: FigureSummary) -> Iterator[Line]:
    speed = figure["pattern_speed"]
    yield "figure", f"pattern speed {speed:.4g}, {'anticlockwise' if speed > 0 else 'clockwise'} about z"
    resonances = {
        "corotation": _radii(figure["corotation"]),
        "inner Lindblad": _radii(*figure["inner_lindblad"]),
        "inner 4:1": _radii(figure["inner_four_to_one"]),
        "outer Lindblad": _radii(figure["outer_lindblad"]),
    }
    yield "  radii", ", ".join(f"{name} {radii}" for name, radii in resonances.items())
    long, middle = (_radii(radius) for radius in (figure["lagrange_long"], figure["lagrange_middle"]))
    yield "  Lagrange", f"L1 on the long axis {long}, L4 on the middle axis {middle}"


def _time(summary: Summary) -> str:
    seconds = summary["seconds"]
    stages = ", ".join(f"{word} {seconds[stage]:.2f} s" for stage, word in _STAGES.items() if stage in seconds)
    return f"{seconds['total']:.2f} s on {counted(summary['ranks'], 'rank')} ({stages})"


def units_line(summary: Summary) -> Line:
    units = summary["units"]
    return "units", ", ".join(units.values()) if units else "G = 1"


def describe(summary: Summary, *, with_cautions: bool = True) -> str:
    lines: list[Line] = []
    for name, tracer in summary["tracers"].items():
        lines += _tracer_lines(name, tracer)
    if "figure" in summary:
        lines += _figure_lines(summary["figure"])
    if is_fit(summary):
        lines += fit_lines(summary)
    lines.append(units_line(summary))
    lines.append(("time", _time(summary)))
    lines += [("note", note) for note in summary["notes"]]
    if with_cautions:
        lines += [("warning", caution) for caution in summary["cautions"]]
    return page(lines)
