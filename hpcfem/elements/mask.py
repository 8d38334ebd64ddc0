"""Which spatial elements the orbits of each action element visit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class VisitationMask(NamedTuple):
    """Action element m reaches no spatial element outside first[m] ≤ n < stop[m]. That is 8 bytes an element."""

    first: NDArray[np.int32]
    stop: NDArray[np.int32]

    @classmethod
    def whole(cls, action_elements: int, spatial_elements: int) -> "VisitationMask":
        """Every pair is visited."""
        stop = np.full(action_elements, spatial_elements, np.int32)
        return cls(np.zeros_like(stop), stop)

    @property
    def pairs(self) -> int:
        """The number of visited (spatial element, action element) pairs."""
        return int((self.stop - self.first).sum(dtype=np.int64))

    def visitors(self, spatial_elements: int) -> NDArray[np.int64]:
        """How many action elements reach each spatial element."""
        entering = np.bincount(self.first, minlength=spatial_elements + 1)
        leaving = np.bincount(self.stop, minlength=spatial_elements + 1)
        return np.cumsum(entering - leaving)[:-1]
