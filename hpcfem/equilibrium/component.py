"""One tracer's finished DF, with the evidence of how good it is."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class Nodes:
    """A model's moments beside the requested ones. A requested value is NaN where it was left free.

    A nodal or Schwarzschild model gives its finite-element projections, and a smooth model the integrals of its DF at
    the radii where it was judged.
    """

    r: Floats
    density: Floats
    sigma_r: Floats
    beta: Floats
    requested_density: Floats
    requested_sigma_r: Floats
    requested_beta: Floats
    jeans_residual: Floats | None = None

    def errors(self) -> dict[str, Floats]:
        """Relative in density and σ_r, and absolute in β. A moment that is undefined counts as wholly wrong."""
        errors = {"density": self.density / self.requested_density - 1}
        if not np.isnan(self.requested_beta).all():
            errors |= {"sigma_r": self.sigma_r / self.requested_sigma_r - 1, "beta": self.beta - self.requested_beta}
        return {name: np.nan_to_num(values, nan=1.0, posinf=1.0, neginf=-1.0) for name, values in errors.items()}


@dataclass(frozen=True)
class PointNodes:
    """A flattened model's density beside the requested one, at the points where it was judged."""

    points: Floats
    density: Floats
    requested_density: Floats

    @property
    def r(self) -> Floats:
        return np.linalg.norm(self.points, axis=1)

    def errors(self) -> dict[str, Floats]:
        return {"density": np.nan_to_num(self.density / self.requested_density - 1, nan=1.0, posinf=1.0)}


@dataclass(frozen=True)
class Component:
    """`summary` holds plain numbers, text and lists, as `hpcfem run --json` prints them."""

    df: Any
    nodes: Any
    summary: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Floats] = field(default_factory=dict)
