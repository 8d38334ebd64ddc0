"""The errors and orders of a ladder's finished rungs."""

from typing import TypedDict

import numpy as np

from hpcfem.equilibrium.result_file import read_result
from hpcfem.equilibrium.summary import Summary
from hpcfem.numerics.arrays import Floats
from hpcfem.studies.ladder import Ladder, Rung, RungRecord, Series
from hpcfem.studies.remarks import study_cautions, study_notes
from hpcfem.studies.yardstick import Yardstick, yardstick


class RungRow(TypedDict, total=False):
    """A failed rung has only its first four keys. A rung that serves as the reference has errors of None."""

    method: str
    degree: int
    shells: int
    failure: str
    unknowns: int
    error: float | None
    largest_error: float | None
    seconds: dict[str, float]
    peak_bytes: int


class Order(TypedDict):
    """error ∝ shells^-order. It is None unless two rungs have errors."""

    method: str
    degree: int
    order: float | None


class StudyReport(TypedDict):
    """The keys of convergence.json."""

    quantity: str
    reference: str
    radii: list[float]
    rungs: list[RungRow]
    orders: list[Order]
    missing: list[str]
    notes: list[str]
    cautions: list[str]


def _labels(rung: Rung) -> RungRow:
    return RungRow(method=rung.series.method, degree=rung.series.degree, shells=rung.shells)


def _measured(summary: Summary, errors: Floats | None) -> RungRow:
    """From the relative errors at the probes, of which `error` is the rms."""
    if errors is not None and not np.isfinite(errors).all():
        return RungRow(failure="it has no value at some of converge.radii. Narrow them.")
    return RungRow(
        unknowns=summary["unknowns"],
        error=None if errors is None else float(np.sqrt(np.mean(errors**2))),
        largest_error=None if errors is None else float(np.abs(errors).max()),
        seconds=summary["seconds"],
        peak_bytes=sum(summary["peak_bytes"]),
    )


def _rows(ladder: Ladder, measure: Yardstick, records: dict[Rung, RungRecord]) -> list[RungRow]:
    """Of one series, from coarse to fine."""
    truth = measure.truth
    rows = []
    for rung, record in reversed(records.items()):  # The finest comes first, as it may be the reference.
        if "failure" in record:
            rows.append(_labels(rung) | RungRow(failure=record["failure"]))
            continue
        values = measure.values(read_result(ladder.result(rung)))
        errors = None if truth is None else values / truth - 1
        rows.append(_labels(rung) | _measured(record["summary"], errors))
        if truth is None:
            truth = values
    return rows[::-1]


def _order(rows: list[RungRow]) -> float | None:
    """Minus the slope of a straight line through ln error against ln shells."""
    errors = {row["shells"]: error for row in rows if (error := row.get("error"))}
    if len(errors) < 2:
        return None
    slope, _ = np.polyfit(np.log(list(errors.keys())), np.log(list(errors.values())), 1)
    return float(-slope)


def merge(ladder: Ladder) -> StudyReport:
    measure = yardstick(ladder)
    finished = {rung: record for rung in ladder.rungs if (record := ladder.record(rung)) is not None}
    rows: list[RungRow] = []
    orders: list[Order] = []
    built: dict[Series, list[Summary]] = {}
    for series in ladder.series:
        records = {rung: record for rung, record in finished.items() if rung.series == series}
        own_rows = _rows(ladder, measure, records)
        rows += own_rows
        orders.append(Order(method=series.method, degree=series.degree, order=_order(own_rows)))
        built[series] = [record["summary"] for record in records.values() if "summary" in record]
    return StudyReport(
        quantity=measure.quantity,
        reference=measure.reference,
        radii=[float(measure.radii[0]), float(measure.radii[-1])],
        rungs=rows,
        orders=orders,
        missing=[rung.name for rung in ladder.rungs if rung not in finished],
        notes=study_notes(ladder, built),
        cautions=study_cautions(ladder, measure, built),
    )
