"""Every constraint. Each is a function that returns its rows, or none if the request does not ask for it."""

from collections.abc import Callable

from hpcfem.constraints.balances import continuity_rows, jeans_rows, outer_pressure_rows
from hpcfem.constraints.context import Context
from hpcfem.constraints.moments import (
    anisotropy_rows,
    density_rows,
    dispersion_ratio_rows,
    radial_dispersion_rows,
    streaming_rows,
)
from hpcfem.constraints.observables import observable_rows
from hpcfem.constraints.rows import Rows

CONSTRAINTS: list[Callable[[Context], list[Rows]]] = [
    density_rows,
    anisotropy_rows,
    dispersion_ratio_rows,
    radial_dispersion_rows,
    jeans_rows,
    continuity_rows,
    outer_pressure_rows,
    streaming_rows,
    observable_rows,
]


def all_rows(context: Context) -> list[Rows]:
    return [rows for constraint in CONSTRAINTS for rows in constraint(context)]
