"""The moment matrix in PETSc's binary format, which MatLoad reads. Writing it needs no PETSc."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpcfem.assembly.plan import Plan
from hpcfem.elements.block import Block, empty_block
from hpcfem.errors import InputError
from hpcfem.files.atomic import replacing
from hpcfem.numerics.arrays import FLOAT_BYTES, Floats
from hpcfem.parallel.matrices import index_bits
from hpcfem.parallel.world import World, message_slices

# The number with which PETSc starts a matrix file.
_MATRIX_CLASS_ID = 1211216


def _values_in_order(block: Block, world: World) -> Iterator[Floats]:
    """On the solver rank, every rank's values, a piece at a time. Collective, and yields nothing on the others."""
    for sender, count in enumerate(world.collect(len(block.values))):
        for piece in message_slices(count, FLOAT_BYTES):
            sent = piece if sender == world.rank else slice(0)
            yield from world.to_solver(block.values[sent])


def _write_structure(stream: BinaryIO, plan: Plan, bits: int) -> None:
    """The header, each row's number of entries, and each entry's column, all big-endian."""
    bands = plan.bands
    row_count, columns = plan.shape
    integer = np.dtype(f"int{bits}").newbyteorder(">")
    stream.write(np.array([_MATRIX_CLASS_ID, row_count, columns, bands.entries], integer).data)
    stream.write((bands.stop - bands.first).astype(integer).data)
    for piece in message_slices(row_count, FLOAT_BYTES * columns):
        rows = range(piece.start, piece.stop)
        _, indices, _ = empty_block(bands, rows).csr(rows, np.int64)
        stream.write(indices.astype(integer).data)


def export_bits(plan: Plan, world: World, wanted: int | None) -> int:
    """The width of the file's integers. A PETSc reads only files whose integers are as wide as its own."""
    if plan.bands.entries <= np.iinfo(np.int32).max:
        return wanted or (32 if world.comm is None else index_bits())
    if wanted == 32:
        raise InputError("this matrix has more entries than 32-bit indices can count. Use --export-indices 64.")
    return 64


def export_matrix(path: Path, plan: Plan, block: Block, world: World, bits: int) -> None:
    """Write the matrix of which each rank holds a block, with integers of so many bits. Collective."""
    values = _values_in_order(block, world)
    with world.shared_failure():
        try:
            if world.is_solver:
                with replacing(path) as draft, draft.open("wb") as stream:
                    _write_structure(stream, plan, bits)
                    for part in values:
                        stream.write(part.astype(">f8").data)
        finally:
            for _ in values:  # The other ranks send their rows here, and must finish even if the write failed.
                pass
