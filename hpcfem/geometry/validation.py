"""A DF's moments beside the requested ones, at places that the solver did not see."""

from dataclasses import dataclass, field

import numpy as np

from hpcfem.files.tree import Tree
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.summary import TracerSummary
from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class RadialNodes:
    """A sphere's or a disc's moments beside the requested ones. A requested value is NaN where it was left free."""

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
        is_free = np.isnan(self.requested_sigma_r) & np.isnan(self.requested_beta)
        if not is_free.all():
            errors["sigma_r"] = np.where(is_free, 0.0, self.sigma_r / self.requested_sigma_r - 1)
        if not np.isnan(self.requested_beta).all():
            errors["beta"] = self.beta - self.requested_beta
        return {name: np.nan_to_num(values, nan=1.0, posinf=1.0, neginf=-1.0) for name, values in errors.items()}


@dataclass(frozen=True)
class PointNodes:
    """A flattened model's density beside the requested one."""

    points: Floats
    density: Floats
    requested_density: Floats

    @property
    def r(self) -> Floats:
        return np.linalg.norm(self.points, axis=1)

    def errors(self) -> dict[str, Floats]:
        return {"density": np.nan_to_num(self.density / self.requested_density - 1, nan=1.0, posinf=1.0)}


Nodes = RadialNodes | PointNodes


def nodes_from(record: Tree) -> Nodes:
    return PointNodes(**record) if "points" in record else RadialNodes(**record)


def largest_errors(nodes: Nodes) -> dict[str, float]:
    """The largest error of each kind."""
    return {name: float(np.abs(values).max()) for name, values in nodes.errors().items()}


def worst_errors(nodes: Nodes) -> Floats:
    """The largest error at each node."""
    return np.max([np.abs(values) for values in nodes.errors().values()], axis=0)


@dataclass(frozen=True)
class Validation:
    """`errors` holds the largest error of each kind. `nodes` are what the model shows of its moments."""

    nodes: Nodes
    errors: dict[str, float]
    figures: TracerSummary = field(default_factory=TracerSummary)
    arrays: dict[str, Floats] = field(default_factory=dict)


def streaming_error(points: Floats, moments: Moments, wanted: Floats) -> float:
    """The largest error in ⟨v_φ⟩, as a fraction of the rms speed."""
    radius = np.maximum(np.hypot(points[:, 0], points[:, 1]), 1e-300)
    rotation = np.cross(points, moments.mean_velocity)[:, 2] / radius
    rms_speed = np.sqrt(np.einsum("nii->n", moments.stress) / moments.density)
    return float((np.abs(rotation - wanted) / rms_speed).max())
