"""Each rank's block goes into one distributed PETSc matrix, which the solver rank can gather."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from hpcfem.elements.block import Block
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import FLOAT_BYTES, Floats
from hpcfem.parallel.world import World, message_slices

Matrix: TypeAlias = Floats | sparse.csr_array
# petsc4py is optional and untyped: its module, and its matrices.
PetscObject: TypeAlias = Any

# A value and its 32-bit column index.
SPARSE_ENTRY_BYTES = FLOAT_BYTES + 4


def petsc() -> PetscObject:
    """The PETSc module, started without its signal handlers and without our command line."""
    try:
        import petsc4py

        petsc4py.init(["hpcfem", "-no_signal_handler"])
        from petsc4py import PETSc
    except ImportError as error:
        raise InputError(
            f"a run under MPI needs petsc4py, which does not load ({error}). "
            'Use scripts/run.sh -n RANKS, or install the extra with: pip install ".[mpi]"'
        ) from None
    from mpi4py import MPI

    if PETSc.COMM_WORLD.getSize() != MPI.COMM_WORLD.Get_size():
        raise InputError("petsc4py and mpi4py use different MPI libraries. Rebuild both with the same mpicc on PATH.")
    return PETSc


def index_bits() -> int:
    """The width of PETSc's integers: 32 or 64."""
    return np.iinfo(petsc().IntType).bits


def describe_petsc() -> str:
    version = ".".join(map(str, petsc().Sys.getVersion()))
    return f"{version}, with {index_bits()}-bit indices"


def check_index_range(entries: int) -> None:
    """Refuse more entries on one rank than PETSc can count."""
    if entries > np.iinfo(petsc().IntType).max:
        raise InputError(
            f"one rank would hold {entries:.3g} matrix entries, more than this PETSc's indices can count. "
            "Use more ranks, or a PETSc configured with --with-64-bit-indices."
        )


def local_matrix(block: Block, columns: int, dense: bool) -> Matrix:
    """A block as a NumPy or SciPy matrix."""
    if dense:
        return block.values.reshape(-1, columns)
    index_type = np.int32 if len(block.values) <= np.iinfo(np.int32).max else np.int64
    pointers, indices, values = block.csr(block.rows, index_type)
    return sparse.csr_array((values, indices, pointers), shape=(len(block.rows), columns))


def distribute(world: World, block: Block, owned: range, shape: tuple[int, int], dense: bool) -> PetscObject:
    """The PETSc matrix that is the sum of every rank's block. Collective.

    A block starts with the rows that its rank owns. Its later rows are shared with the next ranks, and are sent there.
    """
    library = petsc()
    rows, columns = shape
    # For rows and then columns: this rank's number, and the whole number.
    size = ((len(owned), rows), (library.DECIDE, columns))
    counts = world.collect(len(owned))
    if dense and rows in counts and all(world.collect(len(block.rows) in (0, rows))):
        # Every rank adds to all of one rank's rows. PETSc would first store each entry with its two indices.
        world.add_into(block.values, rows * columns, counts.index(rows))
        if not owned:
            block = Block(owned.start, block.first_column[:0], block.offsets[:1], block.values[:0])
    matrix = library.Mat()
    if dense:
        matrix.createDense(size, comm=world.comm).setUp()
        matrix.getDenseArray()[:] = block.values[: len(owned) * columns].reshape(len(owned), columns)
    else:
        matrix.createAIJ(size, csr=block.csr(owned, library.IntType), comm=world.comm)
    shared = range(owned.stop, block.rows.stop)
    if shared:
        rowmap = np.arange(shared.start, shared.stop, dtype=library.IntType)
        matrix.setValuesIJV(*block.csr(shared, library.IntType), addv=library.InsertMode.ADD_VALUES, rowmap=rowmap)
    matrix.assemble()
    return matrix


def _values(matrix: PetscObject) -> Floats:
    """This rank's entries, row after row."""
    if "dense" in matrix.getType():
        return np.array(matrix.getDenseArray(), order="C").ravel()
    _, _, values = matrix.getValuesCSR()
    return values


def own_rows(matrix: PetscObject, block: Block) -> Block:
    """This rank's rows, laid out as `block` is. Collective; the PETSc matrix is destroyed."""
    block = block._replace(values=_values(matrix))
    matrix.destroy()
    return block


def gather(world: World, matrix: PetscObject, block: Block) -> Block:
    """Fill the solver rank's block with every row. Collective; the PETSc matrix is destroyed.

    A few rows go at a time, which bounds the messages, the copies and PETSc's indices.
    """
    library = petsc()
    rows, columns = matrix.getSize()
    all_columns = library.IS().createStride(columns, 0, 1, comm=library.COMM_SELF)
    for piece in message_slices(rows, SPARSE_ENTRY_BYTES * columns):
        count = piece.stop - piece.start if world.is_solver else 0
        wanted = library.IS().createStride(count, piece.start, 1, comm=library.COMM_SELF)
        (part,) = matrix.createSubMatrices([wanted], [all_columns])
        if world.is_solver:
            block.values[block.offsets[piece.start] : block.offsets[piece.stop]] = _values(part)
        part.destroy()
    matrix.destroy()
    return block
