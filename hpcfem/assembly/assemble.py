"""Compute locally, then communicate."""

import math

from hpcfem.assembly.plan import Plan
from hpcfem.elements.block import Block, empty_block
from hpcfem.geometry.base import Discretisation
from hpcfem.parallel.matrices import Matrix, distribute, gather, local_matrix
from hpcfem.parallel.partition import split_by_cost
from hpcfem.parallel.world import World

# Long enough to hide Python's overhead, and short enough for a chunk's orbits to stay in the cache.
_CHUNK_NANOSECONDS = 2e7


def compute_block(discretisation: Discretisation, plan: Plan, rank: int) -> Block:
    """One rank's sums over its visited pairs. Not collective."""
    share = plan.shares[rank]
    block = empty_block(plan.bands, share.touched)
    costs = plan.costs[share.elements.start : share.elements.stop]
    for chunk in split_by_cost(costs, math.ceil(costs.sum() / _CHUNK_NANOSECONDS), share.elements.start):
        if chunk:
            discretisation.add_elements(chunk, block)
    return block


def assemble(discretisation: Discretisation, plan: Plan, world: World) -> Matrix | None:
    """The moment matrix on the solver rank, and None on the others. Collective."""
    with world.shared_failure():
        block = compute_block(discretisation, plan, world.rank)
    if world.comm is None:
        return local_matrix(block, plan.bands.columns, plan.dense)
    distributed = distribute(world, block, plan.shares[world.rank].owned, plan.shape, plan.dense)
    del block
    return gather(world, distributed)
