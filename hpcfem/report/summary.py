"""A model on one screen."""

import textwrap
from typing import Any

from hpcfem.report.fit import fit_lines

_SYMBOLS = {"sigma_r": "σ_r", "beta": "β"}


def _orbit_lines(tracer: dict[str, Any]) -> list[tuple[str, str]]:
    if "orbits" not in tracer:
        return []
    counts = ", ".join(f"{tracer[f'{name}_orbits']} {name}" for name in ("chaotic", "unsettled", "lost"))
    noise = f"{tracer['noise']:.1e} rms and {tracer['largest_noise']:.1e} at most, in the density of an element"
    return [("  orbits", f"{tracer['orbits']}: {counts}"), ("  noise", noise)]


def _tracer_lines(name: str, tracer: dict[str, Any]) -> list[tuple[str, str]]:
    mesh = ""
    if "shells" in tracer:
        actions = " × ".join(map(str, tracer["actions"]))
        cells = f"{' × '.join(map(str, tracer['cells']))} cells" if "cells" in tracer else f"{tracer['shells']} shells"
        mesh = f", {cells}, {actions} action elements of degree {tracer['degree']}"
    steps = f" in {tracer['steps']} steps" if tracer["steps"] else ""
    errors = ", ".join(f"{_SYMBOLS.get(key, key)} {value:.1e}" for key, value in tracer["errors"].items())
    inner, outer = tracer["radii"]
    verdict = f"{tracer['tolerance']:g}, {'met' if tracer['tolerance_met'] else 'NOT MET'}"
    place = ""
    if "constraint_violation" in tracer:
        verdict, place = (
            f"{verdict} by the constraints ({tracer['constraint_violation']:.1e})",
            "the nodes in " * ("cells" not in tracer),
        )
    shape = f" {tracer['symmetry']}" if "symmetry" in tracer else ""
    shape += " two-integral" * (tracer.get("geometry") == "two_integral")
    families = ", ".join(f"{family} {share:.1%}" for family, share in tracer.get("families", {}).items())
    return [
        (name, f"{tracer['method']}{shape} DF{mesh}"),
        *[("  families", families)] * bool(families),
        *_orbit_lines(tracer),
        ("  solver", f"{tracer['solver']}{steps}, {tracer['unknowns']} unknowns, objective {tracer['objective']:.6g}"),
        ("  errors", f"{errors}, over {place}{inner:.3g} ≤ r ≤ {outer:.3g}"),
        ("  tolerance", verdict),
    ]


def describe(summary: dict[str, Any], *, with_cautions: bool = True) -> str:
    seconds, ranks = summary["seconds"], summary["ranks"]
    rows = [row for name, tracer in summary["tracers"].items() for row in _tracer_lines(name, tracer)]
    rows += fit_lines(summary) if "enclosed_mass" in summary else []
    rows.append(("units", ", ".join(summary["units"].values()) if summary["units"] else "G = 1"))
    times = ", ".join(f"{stage} {seconds[stage]:.2f} s" for stage in ("assembly", "solve", "scan") if stage in seconds)
    rows.append(("time", f"{seconds['total']:.2f} s on {ranks} rank{'s' * (ranks > 1)} ({times})"))
    rows += [("note", note) for note in summary["notes"]]
    rows += [("warning", caution) for caution in summary["cautions"] if with_cautions]
    return "\n".join(
        textwrap.fill(text, 110, initial_indent=f"{label:<12} ", subsequent_indent=" " * 13) for label, text in rows
    )
