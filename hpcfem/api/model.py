"""What every finished model offers, whatever its geometry."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.result_file import write_result
from hpcfem.equilibrium.sample import Sample, Stars
from hpcfem.errors import InputError, suggest
from hpcfem.units import Units, is_quantity


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """The DFs of one or more tracers in one potential. Its methods sum over the tracers; `model[name]` is one alone.

    Arguments are numbers in the model's units, or astropy quantities, for which quantities come back.
    """

    _potential: Any
    _components: dict[str, Component]
    units: Units | None = None
    input: str = ""
    _run: dict[str, Any] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._components)

    def __getitem__(self, name: str) -> Self:
        if name not in self._components:
            raise InputError(f"there is no tracer named '{name}'. {suggest(str(name), self.names)}")
        return dataclasses.replace(self, _components={name: self._components[name]})

    def __repr__(self) -> str:
        errors = ", ".join(f"{name} {value:.1e}" for name, value in self.summary["errors"].items())
        return f"<hpcfem model of {', '.join(self.names)}; largest errors: {errors}>"

    @property
    def nodes(self) -> Any:
        """The moments at the nodes, beside the requested ones."""
        if len(self.names) > 1:
            raise InputError(f"each tracer has its own nodes. Choose one, as in model['{self.names[0]}'].nodes.")
        return self._components[self.names[0]].nodes

    @property
    def summary(self) -> dict[str, Any]:
        """How the model was made and how accurate it is, as `hpcfem run --json` prints it."""
        tracers = {name: {"method": each.df.kind, **each.summary} for name, each in self._components.items()}
        errors: dict[str, float] = {}
        for tracer in tracers.values():
            errors |= {name: max(value, errors.get(name, 0.0)) for name, value in tracer["errors"].items()}
        own = [f"{name}: " * (len(tracers) > 1) + text for name, each in tracers.items() for text in each["cautions"]]
        return self._run | {
            "objective": sum(tracer["objective"] for tracer in tracers.values()),
            "unknowns": sum(tracer["unknowns"] for tracer in tracers.values()),
            "errors": errors,
            "tolerance_met": all(tracer["tolerance_met"] for tracer in tracers.values()),
            "cautions": [*self._run.get("cautions", ()), *own],
            "units": self.units and dataclasses.asdict(self.units),
            "tracers": tracers,
        }

    def sample(self, n: int | Mapping[str, int], seed: int | None = None, *, spin: float = 0.0) -> Stars:
        """Independent draws from the DF. `n` is a total, shared out by mass, or a count for each name.

        `spin` is the fraction of the stars with L_z < 0 that are reversed; if negative, of those with L_z > 0.
        """
        return Sample(self._components, n, seed, spin).stars()

    def save(self, path: str | PathLike[str]) -> None:
        """Write an HDF5 file, which replaces any earlier one only once it is whole."""
        write_result(Path(path), self._potential, self._components, self.units, self.input, self._run)

    def _answer(self, values: ArrayLike, kind: str, *arguments: Any) -> Any:
        """A scalar for scalars, and a quantity for quantities."""
        values = np.asarray(values)[()]
        return values * self.units.unit(kind) if self.units and any(map(is_quantity, arguments)) else values
