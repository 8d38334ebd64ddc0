"""A dry run on one screen."""

from collections.abc import Iterator

from hpcfem.assembly.memory import size_text
from hpcfem.report.text import Line, labelled, page
from hpcfem.studies.dry_run import DryRun, MatrixEstimate


def _memory(estimate: MatrixEstimate) -> str:
    solver, *others = estimate["peak_bytes"]
    text = f"{size_text(solver)} on the solver rank"
    if others:
        text += f", up to {size_text(max(others))} on each other rank, {size_text(solver + sum(others))} in all"
    if estimate["distributed"]:
        text += " (distributed solve)"
    return text


def _matrix_lines(name: str, estimate: MatrixEstimate, ranks: int) -> Iterator[Line]:
    yield name, f"{estimate['unknowns']:,} unknowns, {estimate['constraints']:,} constraints"
    yield "  pairs", f"{estimate['pairs']:,} visited, {estimate['skipped_pairs']:,} skipped"
    yield "  non-zeros", f"{estimate['nonzeros']:,}"
    yield "  memory", _memory(estimate)
    yield "  assembly", f"roughly {estimate['assembly_seconds']:.2g} s on {ranks} × 1 thread"


def describe_dry_run(report: DryRun) -> str:
    lines: list[Line] = []
    for name, estimate in report["tracers"].items():
        lines += _matrix_lines(name, estimate, report["ranks"])
    if not lines:
        lines.append(("matrices", "none: every DF follows from an Abel inversion"))
    if report["may_refine"]:
        lines.append(("note", "this is the first mesh; finer ones may follow if it misses the tolerance"))
    # The command is not wrapped, so that it can be copied whole.
    return page(lines) + "\n" + labelled("submit", report["sbatch"])
