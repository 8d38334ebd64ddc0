"""Stars from the continuous DF. Every draw starts new orbits, in about the proportions of their masses."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.geometry.orbit_library.images import random_images
from hpcfem.geometry.orbit_library.smooth.basis import OrbitBasis
from hpcfem.geometry.orbit_library.smooth.lattice import Lattice, crowded
from hpcfem.geometry.sampling.favour import Favour
from hpcfem.numerics.arrays import TINY, Floats, Integers

# This many stars share an orbit on average, at different times. The starts are spread so evenly that the sample is
# still no noisier than independent draws.
_STARS_PER_ORBIT = 4
# The masses of fewer orbits than this would not add up well enough to share out the stars.
_FEWEST_ORBITS = 512
# The points kept of each orbit. One that needs more is followed again, for the next power of two.
_POINTS = 16
# This share of the starts is spread as the library's are, so that no slab goes without.
_EVEN_SHARE = 0.03
# Starts are thinned this many at a time, which bounds the memory.
_STARTS_AT_ONCE = 1 << 15


def _shared_out(masses: Floats, count: int, generator: np.random.Generator) -> Integers:
    """The orbit of each star, in order. Each orbit gets its due number, rounded up or down at random."""
    marks = (np.arange(count) + generator.random()) / count
    return np.searchsorted(np.cumsum(masses)[:-1], marks * masses.sum(), side="right")


@dataclass(frozen=True)
class OrbitSampler:
    """`slabs` holds the DF's mass in slabs across each coordinate of the lattice, one row a coordinate."""

    basis: OrbitBasis
    even: Floats
    odd: Floats
    slabs: Floats
    favour: Favour | None = None

    def _crowded(self, points: Floats) -> tuple[Floats, Floats]:
        """The points, moved to where the mass is, and the factor by which the volume of each changes."""
        return crowded(points, self.slabs + _EVEN_SHARE * self.slabs.mean(axis=1, keepdims=True))

    def _favoured(self, favour: Favour, size: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """About `size` crowded points, each kept by its chance. A start is cheap, and no dropped one is integrated."""

        def tried(lattice: Lattice, first: int) -> tuple[Floats, Floats, Floats]:
            numbers = np.arange(first, min(first + _STARTS_AT_ONCE, lattice.size))
            points, volumes = self._crowded(lattice.points(numbers))
            return points, volumes, np.nan_to_num(favour(self.basis.starts(points, volumes).states.T))

        *_, chances = tried(Lattice.shifted(_STARTS_AT_ONCE, generator), 0)
        lattice = Lattice.shifted(math.ceil(size / chances.mean()), generator)
        kept = []
        for first in range(0, lattice.size, _STARTS_AT_ONCE):
            points, volumes, chances = tried(lattice, first)
            # One is kept whenever the sum of the chances passes a whole number, so they stay evenly spread in energy.
            is_kept = np.diff(np.floor(np.cumsum(chances) + generator.random()), prepend=0) > 0
            kept.append(np.column_stack((points, volumes))[is_kept])
        rows = np.vstack(kept)
        return rows[:, :-1], rows[:, -1]

    def _replace_repeats(
        self, states: Floats, chosen: Integers, starts: Floats, generator: np.random.Generator
    ) -> None:
        """Give fresh points to the stars of heavy orbits. Two at one point would stop a tree code."""
        counts = np.bincount(chosen, minlength=len(starts))
        needed = 2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(np.int64)
        for points in np.unique(needed[needed > _POINTS]).tolist():
            heavy = np.flatnonzero(needed == points)
            # It runs for as much longer, or its steps would be fewer than its stars.
            follower = dataclasses.replace(self.basis.follower, periods=self.basis.follower.periods * points / _POINTS)
            again = follower.follow(starts[heavy], None, points, generator.random(len(heavy)))
            for orbit, first, stars in zip(heavy, np.searchsorted(chosen, heavy), again.stars, strict=True):
                if np.isfinite(stars).all():
                    states[first : first + counts[orbit]] = generator.permutation(stars)[: counts[orbit]]

    def __call__(self, count: int, generator: np.random.Generator) -> Floats:
        """A `Draw`."""
        size = max(math.ceil(count / _STARS_PER_ORBIT), _FEWEST_ORBITS)
        if self.favour is None:
            points, volumes = self._crowded(Lattice.shifted(size, generator).points(np.arange(size)))
        else:
            points, volumes = self._favoured(self.favour, size, generator)
            size = len(points)
        starts = self.basis.starts(points, volumes)
        orbits, design = self.basis.nodes(starts, None, _POINTS, generator.random(size))
        masses = design @ self.even
        senses = self.basis.senses(orbits)
        spins = np.abs(senses) * (design @ self.odd) / np.maximum(masses, TINY)

        chosen = _shared_out(masses, count, generator)
        earlier_on_orbit = np.arange(count) - np.searchsorted(chosen, chosen)
        order_on_orbit = generator.permuted(np.tile(np.arange(_POINTS), (size, 1)), axis=1)
        states = orbits.stars[chosen, order_on_orbit[chosen, earlier_on_orbit % _POINTS]]
        self._replace_repeats(states, chosen, starts.states, generator)
        about_x = (senses != orbits.sense)[chosen]
        phase = random_images(states, senses[chosen], spins[chosen], self.basis.is_axisymmetric, generator, about_x)
        return phase[:, generator.permutation(count)]
