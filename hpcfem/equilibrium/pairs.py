"""A quiet start: each star beside its mirror image (-x, -v), which every DF here makes just as likely."""

import numpy as np

from hpcfem.equilibrium.limits import radii_of
from hpcfem.numerics.arrays import Floats


def paired(phase: Floats, count: int) -> Floats:
    """`count` stars, from half as many rounded up. Each even column is followed by its image."""
    stars = np.repeat(phase, 2, axis=1)
    stars[:, 1::2] *= -1
    if count % 2 == 0:
        return stars
    # The star of median radius goes alone, and last: a far one would pull the centre of mass off the cusp.
    lone = np.argsort(radii_of(phase))[phase.shape[1] // 2]
    return np.column_stack((np.delete(stars, [2 * lone, 2 * lone + 1], axis=1), phase[:, lone]))
