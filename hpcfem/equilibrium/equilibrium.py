"""A finished model: the DFs of one or more tracers in one potential."""

import dataclasses
from dataclasses import dataclass, field
from typing import cast

from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.sources import Sources
from hpcfem.equilibrium.summary import FigureSummary, Summary
from hpcfem.errors import InputError, suggest
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.potential.base import Potential
from hpcfem.potential.resonances import resonances
from hpcfem.units import Units


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`input` is the model file, or an account of the Python call. `run` says how the run went.

    `sources` is None in a model from a file that does not name them.
    """

    potential: Potential
    components: dict[str, Component]
    units: Units | None = None
    input: str = ""
    run: Summary = field(default_factory=Summary)
    sources: Sources | None = None

    @property
    def dfs(self) -> list[DistributionFunction]:
        return [component.df for component in self.components.values()]

    @property
    def is_spherical(self) -> bool:
        return all(df.symmetry.is_round for df in self.dfs)

    @property
    def pattern_speed(self) -> float:
        """That of the figure, anticlockwise about z."""
        return self.potential.tables.pattern_speed

    def only(self, *names: str) -> "Equilibrium":
        for name in names:
            if name not in self.components:
                raise InputError(f"there is no tracer named '{name}'. {suggest(str(name), self.components)}")
        return dataclasses.replace(self, components={name: self.components[name] for name in names})

    @property
    def tolerance_met(self) -> bool:
        return all(component.figures["tolerance_met"] for component in self.components.values())

    @property
    def errors(self) -> dict[str, float]:
        """The largest error of each kind in any tracer."""
        errors: dict[str, float] = {}
        for component in self.components.values():
            errors |= {name: max(value, errors.get(name, 0.0)) for name, value in component.figures["errors"].items()}
        return errors

    @property
    def cautions(self) -> list[str]:
        cautions = list(self.run.get("cautions", ()))
        for name, component in self.components.items():
            prefix = f"{name}: " if len(self.components) > 1 else ""
            cautions += [prefix + caution for caution in component.figures["cautions"]]
        return cautions

    @property
    def summary(self) -> Summary:
        tracers = {name: component.summary for name, component in self.components.items()}
        summary = self.run | Summary(
            objective=sum(tracer["objective"] for tracer in tracers.values()),
            unknowns=sum(tracer["unknowns"] for tracer in tracers.values()),
            errors=self.errors,
            tolerance_met=self.tolerance_met,
            cautions=self.cautions,
            units=None if self.units is None else dataclasses.asdict(self.units),
            tracers=tracers,
        )
        if self.pattern_speed:
            summary["figure"] = cast(FigureSummary, resonances(self.potential.tables)._asdict())
        return summary
