"""A convergence study as a table and a figure."""

from pathlib import Path
from typing import Any

from hpcfem.assembly.memory import size_text
from hpcfem.report.plots import LABELS, new_figure, save_figure


def _series(report: dict[str, Any]) -> list[tuple[str, list[dict[str, Any]]]]:
    series = []
    for each in report["orders"]:
        title = "Schwarzschild" if each["method"] == "schwarzschild" else f"{each['method']}, degree {each['degree']}"
        rows = [row for row in report["rungs"] if (row["method"], row["degree"]) == (each["method"], each["degree"])]
        series.append((title + ("" if each["order"] is None else f": order {each['order']:.1f}"), rows))
    return series


def describe_study(report: dict[str, Any]) -> str:
    inner, outer = report["radii"]
    against = {"jeans": "the Jeans solution", "finest": "the finest rung", "requested": "the request"}
    lines = [
        f"error in {report['quantity']} over {inner:.3g} ≤ r ≤ {outer:.3g}, "
        f"against {against.get(report['reference'], report['reference'])}",
        f"{'shells':>8}{'unknowns':>10}{'rms':>10}{'largest':>10}{'assembly':>11}{'total':>11}{'memory':>11}",
    ]
    for title, rows in _series(report):
        lines.append(title)
        for row in rows:
            if "failure" in row:
                lines.append(f"{row['shells']:>8}  failed: {row['failure']}")
                continue
            errors = (
                f"{row[key]:>10.1e}" if row[key] is not None else f"{'-':>10}" for key in ("error", "largest_error")
            )
            times = (f"{row['seconds'][key]:>9.2f} s" for key in ("assembly", "total"))
            memory = size_text(row["peak_bytes"])
            lines.append(f"{row['shells']:>8}{row['unknowns']:>10}{''.join(errors)}{''.join(times)}{memory:>11}")
    return "\n".join(lines)


def plot_study(report: dict[str, Any], path: Path) -> None:
    figure = new_figure(12, 4.4)
    by_size, by_time = figure.subplots(1, 2, sharey=True)
    for title, rows in _series(report):
        if rows := [row for row in rows if row.get("error")]:
            errors, style = (
                [row["error"] for row in rows],
                {"smooth": "s--", "nodal": "o-"}.get(rows[0]["method"], "^:"),
            )
            by_size.loglog([row["shells"] for row in rows], errors, style, label=title)
            by_time.loglog([row["seconds"]["total"] for row in rows], errors, style)
    shells = sorted({row["shells"] for row in report["rungs"]})
    by_size.set_xticks(shells, map(str, shells))
    by_size.set_xticks([], minor=True)
    by_size.set(xlabel="shells", ylabel=f"rms relative error in {LABELS[report['quantity']]}")
    by_time.set(xlabel="seconds")
    if by_size.lines:
        figure.legend(loc="outside right upper", fontsize="small")
    save_figure(figure, path)
