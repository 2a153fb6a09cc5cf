"""The processes that share a computation. Serial is the group of one, and needs no MPI."""

import contextlib
import functools
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar, cast

from cfrom.core import ending
from cfrom.core.errors import ComputationError, InputError
from cfrom.core.launchers import launch

if TYPE_CHECKING:
    from mpi4py import MPI
    from numpy.typing import NDArray

_T = TypeVar("_T")
_R = TypeVar("_R")
_EXPECTED = (InputError, ComputationError, OSError)  # the errors that all the processes raise


@dataclass(frozen=True)
class Group:
    """An mpi4py communicator, or None for this process alone. All call each method together."""

    communicator: "MPI.Intracomm | None" = None

    @property
    def size(self) -> int:
        return 1 if self.communicator is None else int(self.communicator.size)

    @property
    def rank(self) -> int:
        return 0 if self.communicator is None else int(self.communicator.rank)

    def begin(self) -> "MPI.Intracomm | None":
        """The communicator, for one exchange. That is counted, so that an early exit is seen."""
        if self.communicator is not None:
            ending.count_exchange()
        return self.communicator

    def gather(self, value: _T) -> list[_T]:
        """Every process's value, on every process. It is pickled, and so should be small."""
        return [value] if (world := self.begin()) is None else list(world.allgather(value))

    def sum(self, value: _T) -> _T:
        """The sum of a number or an array over the processes, the same bits on each."""
        if (world := self.begin()) is None:
            return value
        import numpy as np

        mine = np.array(value, order="C")
        total = np.empty_like(mine)
        world.Allreduce(mine, total)
        return cast(_T, total[()])

    def max(self, value: float) -> float:
        """The largest value, and NaN if any is."""
        return float(value if self.communicator is None else self.greatest(value))

    def greatest(self, values: Any) -> "NDArray[Any]":
        """The largest of each entry of an array of floats, and NaN if any is."""
        import numpy as np

        if (world := self.begin()) is None:
            return np.asarray(values, float)
        from mpi4py import MPI

        both = np.array([np.nan_to_num(values, True, 0, np.inf, -np.inf), np.isnan(values)], float)
        world.Allreduce(MPI.IN_PLACE, both, MPI.MAX)
        return np.where(both[1], np.nan, both[0])

    def any(self, truth: Any) -> bool:
        """Whether a value is true on any process."""
        return bool(self.sum(int(bool(truth))))

    def joined(self, items: "NDArray[Any]") -> "NDArray[Any]":
        """The rows of each process in turn, on every process."""
        if self.communicator is None:
            return items
        import numpy as np

        counts, kinds = zip(*self.gather((len(items), items.dtype)), strict=True)
        mine = np.ascontiguousarray(items, np.result_type(*kinds))
        found = np.empty((sum(counts), *items.shape[1:]), mine.dtype)
        with _row_type(mine) as row:
            self.communicator.Allgatherv([mine, len(mine), row], [found, list(counts), row])
        return found

    def trade(self, items: "NDArray[Any]", sent: Any, received: Any) -> "NDArray[Any]":
        """Send so many rows of the `items` to each process in turn, and give those received."""
        if (world := self.begin()) is None:
            return items
        import numpy as np

        mine = np.ascontiguousarray(items)
        found = np.empty((int(received.sum()), *items.shape[1:]), items.dtype)
        with _row_type(mine) as row:
            world.Alltoallv([mine, sent.tolist(), row], [found, received.tolist(), row])
        return found

    def on_cores(self, work: Callable[[_T], _R], items: Iterable[_T], most: int = 1024) -> list[_R]:
        """`work` for each item, by a thread on each of at `most` cores, unless MPI uses them."""
        if self.size > 1:
            return list(map(work, items))
        with ThreadPoolExecutor(min(os.cpu_count() or 1, most)) as pool:
            return list(pool.map(work, items))

    def once(self, work: Callable[[], _R], lengthy: bool = False) -> _R:
        """Do `work` on the first process. All get its result, or raise its error.

        If it is `lengthy`, the others sleep meanwhile. MPI's own wait keeps a core busy.
        """
        if (world := self.begin()) is None:
            return work()
        result, error = None, None
        if self.rank == 0:
            try:
                with alone():
                    result = work()
            except _EXPECTED as caught:
                error = caught
        if lengthy:
            done = world.Ibarrier()
            while not done.Test():
                time.sleep(0.002)
        result, error = world.bcast((result, error))
        if error is not None:
            raise error
        return cast(_R, result)

    @contextlib.contextmanager
    def agreeing(self) -> Iterator[None]:
        """An error that some process meets in here is raised on all. It must make no exchange."""
        error = None
        try:
            yield
        except _EXPECTED as caught:
            if self.communicator is None:
                raise
            error = caught
        if self.any(error is not None):
            raise next(filter(None, self.gather(error)))


@contextlib.contextmanager
def _row_type(items: "NDArray[Any]") -> Iterator["MPI.Datatype"]:
    """MPI counts in 32 bits, so it is given rows and not bytes."""
    from mpi4py import MPI

    row = MPI.BYTE.Create_contiguous(items.itemsize * math.prod(items.shape[1:])).Commit()
    try:
        yield row
    finally:
        row.Free()


ALONE = Group()
_current: ContextVar[Group | None] = ContextVar("group", default=None)


def is_first() -> bool:
    """Whether this is the process that prints."""
    return launch().rank == 0


def processes() -> Group:
    """The group that new models are spread over."""
    return _current.get() or _world()


@functools.cache
def _world() -> Group:
    started = launch()
    if started.size == 1:
        return ALONE
    several = started.size is not None or started.rank > 0
    try:
        from mpi4py import MPI
    except Exception as error:
        if several:
            cure = "pip install mpi4py" if isinstance(error, ModuleNotFoundError) else error
            _refuse(f"A run on several processes, as under mpiexec or srun, needs mpi4py: {cure}")
        return ALONE
    if MPI.COMM_WORLD.size == 1:
        if several:
            _refuse(
                "Several processes were started, but MPI does not join them, so each would run "
                "the whole job alone. Use the mpiexec of the MPI that mpi4py is built for, or give "
                "srun that MPI's interface, as in srun --mpi=pmix or --mpi=pmi2."
            )
        return ALONE
    import scipy.linalg  # noqa: F401  (loads the BLAS libraries, so that the limit reaches them)
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    if MPI.COMM_WORLD.rank:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115, PTH123
    ending.watch(MPI.COMM_WORLD)
    return Group(MPI.COMM_WORLD)


def _refuse(message: str) -> NoReturn:
    """The first process gives the reason. The others wait, or the launcher would end it."""
    if not is_first():
        time.sleep(ending.PATIENCE)
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2)
    raise InputError(message) from None


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Models that are made in here belong to this process alone."""
    token = _current.set(ALONE)
    try:
        yield
    finally:
        _current.reset(token)


def sweep(function: Callable[[_T], _R], values: Iterable[_T]) -> list[_R]:
    """`[function(value) for value in values]`, with the calls spread over the MPI processes.

    Each call runs on one process, and every process gets all the results. Keep those small: for
    a simulation, pass `file=` and return the path.
    """
    group, work = processes(), list(values)
    with alone():
        mine = [function(value) for value in work[group.rank :: group.size]]
    shares = group.gather(mine)
    return [shares[i % group.size][i // group.size] for i in range(len(work))]
