"""Words for the places that too few orbits reach, and for orbits that were lost."""

import numpy as np

from hpcfem.constraints.rows import radii_text
from hpcfem.errors import HpcfemError
from hpcfem.numerics.arrays import TINY, Floats

# A cell is poorly covered if its mass rests on fewer orbits than this, in effect.
_FEWEST_ORBITS = 10
_PLACES_NAMED = 3


def poor_coverage(places: Floats, masses: Floats, squares: Floats) -> list[str]:
    """`masses` and `squares` sum each orbit's mass in the cell at each place, and the square of that."""
    effective_orbits = masses**2 / np.maximum(squares, TINY)
    poor = np.flatnonzero(effective_orbits < _FEWEST_ORBITS)
    if not len(poor):
        return []
    places = places[poor[np.argsort(effective_orbits[poor])]]
    worst = ", ".join(f"({x:.3g}, {y:.3g}, {z:.3g})" for x, y, z in places[:_PLACES_NAMED])
    return [
        f"fewer than {_FEWEST_ORBITS} orbits carry the mass of {len(poor)} cells at "
        f"{radii_text(np.linalg.norm(places, axis=1))}, the worst at {worst}. Raise mesh.orbits."
    ]


def lost_orbits(lost: int, total: int) -> list[str]:
    if lost > total / 2:
        raise HpcfemError("most orbits lose their energy in this potential. Smooth it, or check that it is finite.")
    return [f"{lost} orbits escaped or lost their energy, and were left out."] if lost else []
