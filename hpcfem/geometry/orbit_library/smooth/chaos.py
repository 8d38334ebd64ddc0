"""How many orbits are chaotic, and how many have labels that a short window does not settle. Both are estimates."""

import dataclasses
from typing import NamedTuple

import numpy as np

from hpcfem.geometry.orbit_library.shapes import BOX, DIVERGED, NUDGE, SETTLED, shape_labels
from hpcfem.geometry.orbit_library.smooth.basis import OrbitBasis
from hpcfem.geometry.orbit_library.smooth.lattice import Lattice
from hpcfem.numerics.arrays import TINY, Floats

# The orbits that are tried, or an eighth of the library if that is fewer; and how long they and their twins run.
_MOST_TRIED = 384
_TRIED_SHARE = 1 / 8
_PERIODS = 100.0
_SEED = 2


class Chaos(NamedTuple):
    """The shares of the orbits that are chaotic and unsettled, and the share of the boxes' mass that is chaotic."""

    chaotic: float
    unsettled: float
    of_boxes: float


def measure_chaos(basis: OrbitBasis, coefficients: Floats, library_size: int) -> Chaos:
    count = min(_MOST_TRIED, round(_TRIED_SHARE * library_size))
    starts = basis.starts(Lattice.shifted(count, np.random.default_rng(_SEED)).points(np.arange(count)), 1 / count)
    short, masses = basis.nodes(starts)
    follower = dataclasses.replace(basis.follower, periods=max(_PERIODS, 2 * basis.follower.periods))
    long = follower.follow(starts.states)
    twins = follower.follow(starts.states * (1 + NUDGE))

    is_chaotic = np.linalg.norm(twins.ends[:, :3] - long.ends[:, :3], axis=1) > DIVERGED * np.exp(long.log_radius)
    changes = shape_labels(long.shapes, long.l_circular) - shape_labels(short.shapes, short.l_circular)
    is_unsettled = np.abs(changes).max(axis=1) > 2 * SETTLED
    box_masses = (masses @ coefficients) * (short.family == BOX)
    of_boxes = box_masses @ is_chaotic / max(box_masses.sum(), TINY)
    return Chaos(float(is_chaotic.mean()), float(is_unsettled.mean()), float(of_boxes))
