"""One tracer's finished DF, with the evidence of how good it is."""

from dataclasses import dataclass, field

from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import Nodes
from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class Component:
    """The DF's mass is found only when it is asked for. If `quotes_mass`, the summary asks."""

    df: DistributionFunction
    nodes: Nodes
    figures: TracerSummary
    arrays: dict[str, Floats] = field(default_factory=dict)
    quotes_mass: bool = False

    @property
    def mass(self) -> float:
        return self.figures.get("mass") or self.df.mass

    @property
    def valid_range(self) -> tuple[float, float]:
        """The radii between which the errors were measured."""
        inner, outer = self.figures["radii"]
        return inner, outer

    @property
    def summary(self) -> TracerSummary:
        return self.figures | TracerSummary(mass=self.mass) if self.quotes_mass else self.figures
