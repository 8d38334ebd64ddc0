"""The moment matrix, as the ranks that solve hold it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.assembly.journal import Journal
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.tiles import TiledMatrix, tiled_product
from hpcfem.parallel.matrices import Matrix
from hpcfem.parallel.world import World


@dataclass(frozen=True)
class MomentMatrix:
    """This rank holds the rows `owned`, and the other ranks of `world` hold the rest.

    Solvers save their progress in `journal`. Every method is collective unless it says otherwise.
    """

    values: Matrix
    owned: slice
    world: World
    threads: int = 1
    journal: Journal | None = None

    def moments(self, coefficients: Floats) -> Floats:
        """Every test function's integral of every moment, for the DF with these coefficients."""
        return self.world.total(self.values.T @ coefficients[self.owned])

    def constraints(self, operator: sparse.csr_array) -> TiledMatrix:
        """The matrix that takes this rank's coefficients to operator · moments. Not collective."""
        return tiled_product(operator, self.values, self.world.total, self.threads)

    def join(self, part: Floats) -> Floats:
        """A value for every coefficient, from each rank's values for its own."""
        return np.concatenate(self.world.collect(part))
