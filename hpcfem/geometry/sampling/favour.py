"""Drawing some orbits more often than their mass would have it."""

from collections.abc import Callable

import numpy as np

from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.numerics.arrays import Floats

# Takes the rows x, y, z, v_x, v_y and v_z, and gives each star a chance, above 0 and at most 1. That is the same all
# along an orbit and on its images under the DF's symmetry, so a sampler may ask at whichever point it has to hand.
Favour = Callable[[Floats], Floats]

# The stars that are drawn at once for thinning. Changing it changes the stars of every seed.
_BATCH = 1 << 15


def chances_at(favour: Favour, *coordinates: Floats | float) -> Floats:
    """From x, y, z, v_x, v_y and v_z, of any shapes that broadcast together."""
    phase = np.array(np.broadcast_arrays(*coordinates))
    return favour(phase.reshape(6, -1)).reshape(phase.shape[1:])


def thinned(draw: Draw, favour: Favour) -> Draw:
    """Keeps each of a sampler's stars by its chance."""

    def draw_favoured(count: int, generator: np.random.Generator) -> Floats:
        batches: list[Floats] = []
        while sum(batch.shape[1] for batch in batches) < count:
            phase = draw(_BATCH, generator)
            batches.append(phase[:, generator.random(_BATCH) < favour(phase)])
        return np.hstack(batches)[:, :count]

    return draw_favoured
