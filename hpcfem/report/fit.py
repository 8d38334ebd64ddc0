"""A fit's lines of the printed report."""

from collections.abc import Iterator

from hpcfem.equilibrium.summary import Band, Interval, MapPanel, Summary
from hpcfem.report.text import Line, counted, spelled


def _interval(each: Interval) -> str:
    return "{best:.4g}; 68% {low_68:.4g} to {high_68:.4g}; 95% {low:.4g} to {high:.4g}".format(**each)


def _scan_line(summary: Summary) -> Line:
    scan = summary["scan"]
    text = counted(summary["models"], "potential")
    if "libraries" in scan:
        text += f", from {scan['libraries']:,} orbit {'library' if scan['libraries'] == 1 else 'libraries'}"
    if scan.get("skipped"):
        text += f"; {scan['skipped']:,} skipped"
    if "rank_by" in scan:
        text += f"; ranked by {'evidence' if scan['rank_by'] == 'evidence' else 'χ² + 2m'}"
    return "scan", text


def betas_of(summary: Summary) -> dict[str, Band]:
    """By each tracer's name, which is empty if there is only one."""
    return summary.get("betas") or ({"": summary["beta"]} if "beta" in summary else {})


def _of(tracer: str) -> str:
    return f"of {tracer}, " if tracer else ""


def _beta_lines(tracer: str, beta: Band) -> Iterator[Line]:
    """Near the centre, at the half-mass radius, and far out."""
    count = len(beta["r"])
    for k in (2, count // 2, count - 2):
        band = f"95% {beta['low'][k]:.2f} to {beta['high'][k]:.2f}"
        yield "  β", f"{_of(tracer)}at r = {beta['r'][k]:.3g}: {beta['best'][k]:.2f}; {band}"


def _map_line(panel: MapPanel) -> Line:
    total = f"χ² = {panel['chi_squared']:.1f} for {counted(panel['measurements'], 'measurement')}"
    total += f" in {counted(max(panel['bins']) + 1, 'bin')}"
    fields = ", ".join(f"{spelled(name)} {field['chi_squared']:.1f}" for name, field in panel["fields"].items())
    return "  map", f"{total}; by the drawn residuals, {fields}"


def fit_lines(summary: Summary) -> Iterator[Line]:
    yield _scan_line(summary)
    for name, interval in summary["parameters"].items():
        yield "  parameter", f"{name} = {_interval(interval)}"
    for name, value in summary.get("tracer_parameters", {}).items():
        if name not in summary["parameters"]:  # Older fits gave these no interval.
            yield "  counts", f"{name} = {value:.4g}"
    for mass in summary["enclosed_mass"]:
        yield "  mass", f"M(<{mass['radius']:.4g}) = {_interval(mass)}"
    for tracer, beta in betas_of(summary).items():
        yield from _beta_lines(tracer, beta)
    for panel in summary.get("data", []):
        misfit = f"χ² = {panel['chi_squared']:.1f} for {len(panel['R'])} bins"
        yield "  data", f"{_of(panel.get('tracer', ''))}{panel['quantity']}: {misfit}"
    yield from map(_map_line, summary.get("maps", []))
    if "map_noise" in summary:
        yield "  noise", f"the orbits leave {summary['map_noise']:.0%} of the data's errors in the model's maps"
    if "effective_parameters" in summary:
        yield "  freedom", f"the DF took m = {summary['effective_parameters']:.1f} effective parameters from the data"
