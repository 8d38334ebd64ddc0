"""The processes that share a job: one alone, or the ranks of an MPI communicator."""

import contextlib
import pickle
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from hpcfem.errors import HpcfemError, InputError
from hpcfem.numerics.arrays import FLOAT_BYTES, Floats, Summable
from hpcfem.parallel.launcher import is_launched, launcher_size, warn_of_no_plugin

T = TypeVar("T")
# mpi4py is optional and untyped: its communicators, and its other objects.
MpiObject: TypeAlias = Any
Communicator: TypeAlias = MpiObject

SOLVER_RANK = 0
# MPI before version 4 cannot send more than 2 GiB at once, and smaller messages need smaller buffers.
MESSAGE_BYTES = 1 << 26
# At a barrier a rank sleeps ever longer, so that a short wait ends promptly and a long one costs little.
_FIRST_PAUSE_SECONDS = 1e-5
_PAUSE_GROWTH = 1.5
_LONGEST_PAUSE_SECONDS = 2e-3


def message_slices(count: int, item_bytes: int) -> list[slice]:
    """Slices that cover `count` items, each of one item or of at most MESSAGE_BYTES."""
    step = max(1, MESSAGE_BYTES // item_bytes)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


class World:
    """Every method is collective unless it says otherwise."""

    def __init__(self, comm: Communicator = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    @property
    def is_solver(self) -> bool:
        """Not collective."""
        return self.rank == SOLVER_RANK

    def wait(self) -> None:
        """A barrier at which ranks sleep, so that they leave their cores to those still working."""
        if self.comm is None:
            return
        request = self.comm.Ibarrier()
        pause = _FIRST_PAUSE_SECONDS
        while not request.Test():
            time.sleep(pause)
            pause = min(_PAUSE_GROWTH * pause, _LONGEST_PAUSE_SECONDS)

    def collect(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        self.wait()
        return [value] if self.comm is None else self.comm.allgather(value)

    def to_solver(self, value: T) -> list[T]:
        """Every rank's value on the solver rank, and nothing on the others."""
        self.wait()
        if self.comm is None:
            return [value]
        return self.comm.gather(value, root=SOLVER_RANK) or []

    def total(self, value: Summable) -> Summable:
        """The sum over ranks, the same to the last bit on each, so that all take the same branches."""
        if self.comm is None:
            return value
        part = np.ascontiguousarray(value, dtype=float)
        result = np.empty_like(part)
        for piece in message_slices(part.size, FLOAT_BYTES):
            self.comm.Reduce(part.ravel()[piece], result.ravel()[piece], root=SOLVER_RANK)
            self.comm.Bcast(result.ravel()[piece], root=SOLVER_RANK)
        return cast(Summable, result if np.ndim(value) else float(result[0]))

    def add_into(self, values: Floats, size: int, root: int) -> None:
        """Add every other rank's vector to that of the root. Each has `size` values, or none."""
        assert self.comm is not None
        for piece in message_slices(size, FLOAT_BYTES):
            part = values[piece] if len(values) else np.zeros(piece.stop - piece.start)
            total = np.empty_like(part) if self.rank == root else None
            self.comm.Reduce(part, total, root=root)
            if total is not None:
                values[piece] = total

    @contextlib.contextmanager
    def shared_failure(self) -> Iterator[None]:
        """Around local work: an expected error on any rank is raised on all. The work must not communicate."""
        failure = None
        try:
            yield
        except HpcfemError as error:
            failure = error
        failures = [each for each in self.collect(failure) if each is not None]
        if failures:
            raise failure or failures[0]

    def on_solver(self, work: Callable[[], T]) -> T:
        """Run `work` on the solver rank, and give every rank its result or its error."""
        result: T | None = None
        with self.shared_failure():
            if self.is_solver:
                result = work()
        return cast(T, self.broadcast(result))

    def broadcast(self, value: T) -> T:
        """The solver rank's value."""
        if self.size == 1:
            return value
        data = bytearray(pickle.dumps(value, protocol=pickle.HIGHEST_PROTOCOL) if self.is_solver else b"")
        size = self.comm.bcast(len(data), root=SOLVER_RANK)
        buffer = np.frombuffer(data if self.is_solver else bytearray(size), np.uint8)
        for piece in message_slices(size, 1):
            self.comm.Bcast(buffer[piece], root=SOLVER_RANK)
        return value if self.is_solver else pickle.loads(buffer.data)

    def node_mates(self) -> list[int]:
        """The ranks that share this rank's memory, itself included."""
        if self.comm is None:
            return [0]
        from mpi4py import MPI

        names = self.collect(MPI.Get_processor_name())
        return [rank for rank, name in enumerate(names) if name == names[self.rank]]


def describe_mpi() -> str:
    """The name and version of the MPI library. Only for a launched process."""
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def launched_world() -> World:
    """The world that mpiexec or srun started, or a lone process, which never imports MPI."""
    expected = launcher_size()
    if not is_launched():
        return World()
    warn_of_no_plugin()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if expected == 1:
            return World()
        cause = str(error).splitlines()[0]
        raise InputError(
            f"this run was started on several ranks, but mpi4py does not load ({cause}). "
            'Use scripts/run.sh -n RANKS, or install the extra with: pip install ".[mpi]"'
        ) from None
    world = World(MPI.COMM_WORLD)
    if expected not in (None, world.size):
        raise InputError(
            f"the launcher started {expected} tasks but MPI sees {world.size}, so each would do the whole job alone. "
            f"Use the mpiexec of the MPI that mpi4py loads, {describe_mpi()}, or give srun the matching plugin: "
            "--mpi=pmi2 for MPICH, or --mpi=pmix for Open MPI."
        )
    return world
