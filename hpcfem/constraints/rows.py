"""Linear conditions on the columns of the moment matrix."""

import dataclasses
import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcfem.numerics.arrays import Floats

# A miss below this fraction of the largest one is left out of a message.
_WORTH_NAMING = 1e-3


class Role(enum.Enum):
    HELD = "what the user asked for; a model that misses these rows has failed"
    GUIDE = "steers the model, and is no part of its tolerance"
    MEASURED = "in units of an error, so that the squares add up to χ²"


@dataclass(frozen=True)
class Rows:
    """operator · moments = target, where moments = (moment matrix)ᵀ · coefficients.

    Each row is scaled so that its residual is a relative error, and a residual within ±`allowed` counts as met.
    Maximum entropy pays residual² / (2 softness) for each row. `radii` says where each row acts, in the model's units,
    and `counted` whether that is inside the valid range. Rows that are `odd` act on the part of the DF that rotates.
    The residuals of `one_sided` rows may not be negative, and their sum is added to the objective.
    """

    name: str
    radii: Floats
    operator: sparse.csr_array
    target: Floats
    allowed: Floats
    softness: Floats
    counted: NDArray[np.bool_]
    role: Role = Role.HELD
    title: str = ""
    odd: bool = False
    one_sided: bool = False

    def __len__(self) -> int:
        return len(self.target)

    @property
    def least_residual(self) -> Floats:
        return np.zeros(len(self)) if self.one_sided else -self.allowed

    def residuals(self, moments: Floats) -> Floats:
        return self.operator @ moments - self.target

    def where(self, kept: NDArray[np.bool_]) -> "Rows":
        arrays = {name: getattr(self, name)[kept] for name in ("radii", "target", "allowed", "softness", "counted")}
        return dataclasses.replace(self, operator=self.operator[np.flatnonzero(kept)], **arrays)


def scale_rows(operator: sparse.csr_array | Floats, factors: Floats) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factors) @ operator)


def stacked_operator(groups: Sequence[Rows]) -> sparse.csr_array:
    return sparse.csr_array(sparse.vstack([rows.operator for rows in groups]))


def by_group(groups: Sequence[Rows], values: Floats) -> list[Floats]:
    """A value for every row, cut into one array a group."""
    return np.split(values, np.cumsum([len(rows) for rows in groups])[:-1])


def radii_text(radii: Floats) -> str:
    low = f"{radii.min():.3g}"
    high = f"{radii.max():.3g}"
    return f"r = {low}" if low == high else f"{low} ≤ r ≤ {high}"


def describe_misses(groups: Sequence[Rows], misses: Sequence[Floats]) -> str:
    """A phrase for each group that has a miss above zero: where, and by how much."""
    largest = max((part.max(initial=0) for part in misses), default=0.0)
    phrases = []
    for rows, part in zip(groups, misses, strict=True):
        named = part > _WORTH_NAMING * largest
        if named.any():
            place = radii_text(rows.radii[named])
            phrases.append(f"the {rows.title or rows.name} constraint at {place} (by up to {part.max():.2g})")
    return " and ".join(phrases)
