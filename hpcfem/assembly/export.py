"""The moment matrix in PETSc's binary format, which MatLoad reads. Writing it needs no PETSc."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpcfem.assembly.plan import Plan
from hpcfem.elements.block import Block, empty_block
from hpcfem.files.atomic import replacing
from hpcfem.numerics.arrays import Floats
from hpcfem.parallel.world import World, message_slices

_MATRIX_CLASS_ID = 1211216


def _values_in_order(block: Block, world: World) -> Iterator[Floats]:
    for rank, count in enumerate(world.collect(len(block.values))):
        for piece in message_slices(count, 8):
            yield from world.to_solver(block.values[piece if rank == world.rank else slice(0)])


def export_matrix(path: Path, plan: Plan, block: Block, world: World) -> None:
    """Collective. Integers have 64 bits only if the matrix needs them, and only such a PETSc can then read it."""
    bands, values = plan.bands, _values_in_order(block, world)
    integer = ">i4" if bands.entries < 2**31 else ">i8"
    with world.shared_failure():
        try:
            if world.is_solver:
                with replacing(path) as draft, draft.open("wb") as stream:
                    stream.write(np.array([_MATRIX_CLASS_ID, *plan.shape, bands.entries], integer).data)
                    stream.write((bands.stop - bands.first).astype(integer).data)
                    for piece in message_slices(plan.shape[0], 8 * bands.columns):
                        rows = range(piece.start, piece.stop)
                        stream.write(empty_block(bands, rows).csr(rows, np.int64)[1].astype(integer).data)
                    for part in values:
                        stream.write(part.astype(">f8").data)
        finally:
            for _ in values:  # The other ranks send their rows here, and must finish even if the write failed.
                pass
