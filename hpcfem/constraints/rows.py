"""Named linear conditions on the columns of the moment matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class Rows:
    """lower ≤ operator · moments - target ≤ upper, where moments = (moment matrix)ᵀ · coefficients.

    Each row is scaled so that its residual is a relative error. `radii` says where each row acts.
    """

    name: str
    radii: Floats
    operator: sparse.csr_array
    target: Floats
    lower: Floats | float = 0.0
    upper: Floats | float = 0.0

    def residuals(self, moments: Floats) -> Floats:
        return self.operator @ moments - self.target

    def where(self, kept: np.ndarray) -> "Rows":
        lower, upper = (np.broadcast_to(bound, kept.shape)[kept] for bound in (self.lower, self.upper))
        return Rows(self.name, self.radii[kept], self.operator[np.flatnonzero(kept)], self.target[kept], lower, upper)

    def violations(self, moments: Floats) -> Floats:
        residuals = self.residuals(moments)
        return np.abs(residuals - np.clip(residuals, self.lower, self.upper))


def stack(groups: list[Rows]) -> tuple[sparse.csr_array, Floats, Floats]:
    """One operator, with the least and greatest values allowed for its rows."""
    return (
        sparse.csr_array(sparse.vstack([rows.operator for rows in groups])),
        np.concatenate([rows.target + rows.lower for rows in groups]),
        np.concatenate([rows.target + rows.upper for rows in groups]),
    )


def scale_rows(operator: sparse.csr_array | Floats, factors: Floats) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factors) @ operator)


def radii_text(radii: Floats) -> str:
    low, high = f"{radii.min():.3g}", f"{radii.max():.3g}"
    return f"r = {low}" if low == high else f"{low} ≤ r ≤ {high}"


def unmet_rows(groups: list[Rows], misses: Floats, allowed: Floats | float) -> str:
    """A phrase for each kind of constraint that must be missed: where, and by how much."""
    phrases, start = [], 0
    over = np.where(misses > np.maximum(allowed, 1e-3 * misses.max()), misses, 0)
    for rows in groups:
        mine, start = over[start : start + len(rows.radii)], start + len(rows.radii)
        if mine.any():
            name = "Jeans" if rows.name == "jeans" else rows.name
            phrases.append(f"the {name} constraint at {radii_text(rows.radii[mine > 0])} (by up to {mine.max():.2g})")
    return " and ".join(phrases)


def row_radii(groups: list[Rows]) -> Floats:
    return np.concatenate([rows.radii for rows in groups])
