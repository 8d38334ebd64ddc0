"""What a fit asks of its data. Each kind is one file in hpcfem.inference.data."""

import abc
import copy

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.equilibrium.summary import Panel
from hpcfem.inference.spheres.projection import Projection
from hpcfem.numerics.arrays import Floats
from hpcfem.solvers.laplace import LogLikelihood

# Added to the two sides of a ratio, so that where the model has no stars it is near 0, and has finite slopes.
NUMERATOR_FLOOR = 1e-280
DENOMINATOR_FLOOR = 1e-250


class Dataset:
    """One [[data]] section, in the model's units."""

    # The name of the tracer that was observed. It may be left out if the model has only one.
    tracer: str | None = None

    def of_tracer(self, name: str | None) -> "Dataset":
        """The same data, as those of this tracer."""
        named = copy.copy(self)
        object.__setattr__(named, "tracer", name)  # Most kinds are frozen.
        return named

    def belongs_to(self, name: str) -> bool:
        return self.tracer in (None, name)

    @property
    def has_velocities(self) -> bool:
        """If not, it sets the tracer's shape through `density_misfits` before the scan."""
        return True

    def density_misfits(self, profile: Profile) -> Floats:
        """How far a tracer's density is from the data, in units of their errors."""
        return np.empty(0)

    @property
    def systemic_velocities(self) -> list[float]:
        """Any that were taken from the data."""
        return []


class RadialData(Dataset, abc.ABC):
    """Data on a sphere. The DF's coefficients are c = exp θ."""

    @abc.abstractmethod
    def rows(self, projection: Projection) -> list[Floats]:
        """Its rows of the projection matrix: one (datum, function) matrix for each quantity that it needs.

        They are found once for each potential.
        """

    @abc.abstractmethod
    def log_likelihood(self, rows: list[Floats], coefficients: Floats) -> LogLikelihood:
        """ln L, with its gradient and information in θ."""

    @abc.abstractmethod
    def panels(self, projection: Projection, coefficients: Floats) -> list[Panel]:
        """The data beside a model, for the summary and the plot."""

    def interloper_shares(self, projection: Projection, coefficients: Floats) -> list[float]:
        """Of single stars: the share of the supposed members that the best model takes for background."""
        return []

    def cautions(self, projection: Projection, coefficients: Floats) -> list[str]:
        """What the user must be told about the data, given the best model."""
        return []


def root_of_ratio(numerator: Floats, denominator: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """√(numerator·c / denominator·c) for each row, such as a dispersion, and its (row, function) slopes in θ."""
    above = numerator @ coefficients + NUMERATOR_FLOOR
    below = denominator @ coefficients + DENOMINATOR_FLOOR
    root = np.sqrt(above / below)
    log_slopes = (numerator / above[:, None] - denominator / below[:, None]) * coefficients
    return root, root[:, None] / 2 * log_slopes
