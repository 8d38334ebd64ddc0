"""A convergence study as a table and a figure."""

from collections.abc import Iterator
from pathlib import Path

from hpcfem.assembly.memory import size_text
from hpcfem.report.figures import SYMBOLS, make_x_logarithmic, new_figure, save_figure
from hpcfem.report.text import spelled
from hpcfem.studies.convergence import RungRow, StudyReport
from hpcfem.studies.yardstick import FINEST, JEANS, REQUESTED

_REFERENCES = {JEANS: "the Jeans solution", FINEST: "the finest rung", REQUESTED: "the request"}
_COLUMN_WIDTHS = {"shells": 8, "unknowns": 10, "rms": 10, "largest": 10, "assembly": 11, "total": 11, "memory": 11}
# The marker and the line of each method.
_STYLES = {"smooth": "s--", "nodal": "o-", "schwarzschild": "^:"}
_FIGURE_INCHES = (12, 4.4)


def _series(report: StudyReport) -> Iterator[tuple[str, list[RungRow]]]:
    """The title and the rows of each."""
    for series in report["orders"]:
        title = spelled(series["method"])
        if series["degree"]:
            title += f", degree {series['degree']}"
        if series["order"] is not None:
            title += f": order {series['order']:.1f}"
        of_method = [row for row in report["rungs"] if row["method"] == series["method"]]
        yield title, [row for row in of_method if row["degree"] == series["degree"]]


def _in_columns(*cells: object) -> str:
    return "".join(f"{cell:>{width}}" for cell, width in zip(cells, _COLUMN_WIDTHS.values(), strict=False))


def _error_text(error: float | None) -> str:
    return "-" if error is None else f"{error:.1e}"


def _row_text(row: RungRow) -> str:
    if "failure" in row:
        return f"{_in_columns(row['shells'])}  failed: {row['failure']}"
    return _in_columns(
        row["shells"],
        row["unknowns"],
        _error_text(row["error"]),
        _error_text(row["largest_error"]),
        f"{row['seconds']['assembly']:.2f} s",
        f"{row['seconds']['total']:.2f} s",
        size_text(row["peak_bytes"]),
    )


def describe_study(report: StudyReport) -> str:
    inner, outer = report["radii"]
    reference = _REFERENCES.get(report["reference"], report["reference"])
    lines = [f"relative error in {spelled(report['quantity'])} over {inner:.3g} ≤ r ≤ {outer:.3g}, against {reference}"]
    lines.append(_in_columns(*_COLUMN_WIDTHS))
    for title, rows in _series(report):
        lines.append(title)
        lines += map(_row_text, rows)
    lines += [f"note: {note}" for note in report["notes"]]
    return "\n".join(lines)


def plot_study(report: StudyReport, path: Path) -> None:
    """The error against the size of the mesh, and against time."""
    figure = new_figure(*_FIGURE_INCHES)
    by_size = figure.add_subplot(1, 2, 1)
    by_time = figure.add_subplot(1, 2, 2, sharey=by_size)
    for title, rows in _series(report):
        measured = [(row["shells"], row["seconds"]["total"], row["error"]) for row in rows if row.get("error")]
        if measured:
            shells, seconds, errors = zip(*measured, strict=True)
            style = _STYLES[rows[0]["method"]]
            by_size.loglog(shells, errors, style, label=title)
            by_time.loglog(seconds, errors, style)
    ticks = sorted({row["shells"] for row in report["rungs"]})
    by_size.set_xticks(ticks, map(str, ticks))
    by_size.set_xticks([], minor=True)
    by_size.set(xlabel="shells", ylabel=f"rms relative error in {SYMBOLS[report['quantity']]}")
    by_time.set(xlabel="seconds")
    by_time.tick_params(which="both", labelleft=False)
    if by_size.lines:
        make_x_logarithmic(by_time)
        figure.legend(loc="outside right upper", fontsize="small")
    save_figure(figure, path)
