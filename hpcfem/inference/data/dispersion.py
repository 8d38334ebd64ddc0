"""A profile of one component's velocity dispersion."""

from dataclasses import dataclass
from typing import Literal

from hpcfem.equilibrium.summary import Panel
from hpcfem.inference.binned import Binned
from hpcfem.inference.data_table import BINNED_COLUMNS, BinnedSection, DataTable
from hpcfem.inference.dataset import RadialData, root_of_ratio
from hpcfem.inference.kinds import kind_of_data
from hpcfem.inference.spheres.projection import Projection
from hpcfem.numerics.arrays import Floats
from hpcfem.solvers.laplace import LogLikelihood


class DispersionSection(BinnedSection):
    component: Literal["los", "radial", "tangential", "proper_motion"] = "los"


@dataclass(frozen=True)
class Dispersion(RadialData):
    """The model's dispersion is √(Σ⟨v²⟩ / Σ), with each averaged over the annulus."""

    bins: Binned
    component: str

    def rows(self, projection: Projection) -> list[Floats]:
        annuli = self.bins.annuli
        return [projection.surface_pressure(annuli, self.component), projection.surface_density(annuli)]

    def log_likelihood(self, rows: list[Floats], coefficients: Floats) -> LogLikelihood:
        pressure, density = rows
        return self.bins.log_likelihood(*root_of_ratio(pressure, density, coefficients))

    def panels(self, projection: Projection, coefficients: Floats) -> list[Panel]:
        pressure, density = self.rows(projection)
        model, _ = root_of_ratio(pressure, density, coefficients)
        return [self.bins.panel(self.component, model)]


@kind_of_data("dispersion", DispersionSection, ("sigma", *BINNED_COLUMNS))
def read_dispersion(table: DataTable[DispersionSection]) -> Dispersion:
    sigma = table.column("sigma", 0, "a dispersion must be finite and not negative", "velocity")
    return Dispersion(table.binned(sigma, table.section.psf, "velocity"), table.section.component)
