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
