"""A profile of surface density, in any unit."""

from dataclasses import dataclass

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.equilibrium.summary import Panel
from hpcfem.inference.binned import Binned
from hpcfem.inference.data_table import BINNED_COLUMNS, BinnedSection, DataTable
from hpcfem.inference.dataset import RadialData
from hpcfem.inference.kinds import kind_of_data
from hpcfem.inference.spheres.projection import Projection
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.observe.sky import sight_lines
from hpcfem.solvers.laplace import LogLikelihood, gaussian

# Lines of sight run to this multiple of the tracer's or the data's size, in this many panels.
_REACH = 1e3
_PANELS = 16


@dataclass(frozen=True)
class Counts(RadialData):
    """They set the tracer's shape. The DF is held to that density, so they have no more to say about it."""

    bins: Binned
    quantity: str = "counts"
    has_background: bool = True

    @property
    def has_velocities(self) -> bool:
        return False

    def rows(self, projection: Projection) -> list[Floats]:
        return []

    def log_likelihood(self, rows: list[Floats], coefficients: Floats) -> LogLikelihood:
        return gaussian(np.empty(0), np.empty((0, len(coefficients))))

    def _surface_density(self, profile: Profile) -> Floats:
        annuli = self.bins.annuli
        radii, weights = annuli.quadrature()
        z, lengths = sight_lines(radii, _REACH * max(profile.scale_radius, annuli.outer.max()), _PANELS)
        density = profile.density(np.hypot(radii[..., None], z))  # (annulus, radius, depth)
        return np.einsum("arz,arz,ar->a", density, lengths, weights)

    def _model(self, profile: Profile) -> Floats:
        """The projected density with the best amplitude and flat background, neither of them negative."""
        from scipy.optimize import nnls

        shape = self._surface_density(profile)
        background = np.full(len(shape), float(self.has_background))
        terms = np.column_stack((shape / max(shape.max(), TINY), background))
        errors = (self.bins.error_up + self.bins.error_down) / 2
        amplitudes, _ = nnls(terms / errors[:, None], self.bins.values / errors)
        return terms @ amplitudes

    def density_misfits(self, profile: Profile) -> Floats:
        return self.bins.misfits(self._model(profile))

    def panels(self, projection: Projection, coefficients: Floats) -> list[Panel]:
        return [self.bins.panel(self.quantity, self._model(projection.profile))]


@kind_of_data("counts", BinnedSection, ("density", *BINNED_COLUMNS))
def read_counts(table: DataTable[BinnedSection]) -> Counts:
    return Counts(table.binned(table.column("density"), table.section.psf))
