"""The processes that share a computation. Serial is the group of one, and needs no MPI."""

import contextlib
import functools
import math
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn, TypeVar, cast

from cfrom.core.errors import ComputationError, InputError
from cfrom.core.launchers import launch

if TYPE_CHECKING:
    from mpi4py import MPI

_T = TypeVar("_T")
_R = TypeVar("_R")
_PATIENCE = 3.0  # seconds that a failed process waits for the others to fail too


@dataclass(frozen=True)
class Group:
    """An mpi4py communicator, or None for this process alone."""

    communicator: "MPI.Intracomm | None" = None

    @property
    def size(self) -> int:
        return 1 if self.communicator is None else int(self.communicator.size)

    @property
    def rank(self) -> int:
        return 0 if self.communicator is None else int(self.communicator.rank)

    def gather(self, value: _T) -> list[_T]:
        """Every process's value, on every process."""
        return [value] if self.communicator is None else list(self.communicator.allgather(value))

    def sum(self, value: _T) -> _T:
        """The sum of a number or an array over the processes, the same bits on each."""
        if self.communicator is None:
            return value
        import numpy as np

        mine = np.array(value, order="C")
        total = np.empty_like(mine)
        self.communicator.Allreduce(mine, total)
        return cast(_T, total[()])

    def max(self, value: float) -> float:
        """The largest value, and NaN if any is."""
        values = self.gather(float(value))
        return math.nan if any(map(math.isnan, values)) else max(values)

    def on_cores(self, work: Callable[[_T], _R], items: Iterable[_T], most: int = 1024) -> list[_R]:
        """`work` for each item, by a thread on each of at `most` cores, unless MPI uses them."""
        with ThreadPoolExecutor(1 if self.size > 1 else min(os.cpu_count() or 1, most)) as pool:
            return list(pool.map(work, items))

    def once(self, work: Callable[[], _R], lengthy: bool = False) -> _R:
        """Do `work` on the first process. All get its result, or raise its error.

        If it is `lengthy`, the others sleep meanwhile. MPI's own wait keeps a core busy.
        """
        if self.communicator is None:
            return work()
        result, error = None, None
        if self.rank == 0:
            try:
                result = work()
            except (InputError, ComputationError, OSError) as caught:
                error = caught
        if lengthy:
            done = self.communicator.Ibarrier()
            while not done.Test():
                time.sleep(0.002)
        result, error = self.communicator.bcast((result, error))
        if error is not None:
            raise error
        return cast(_R, result)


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
    _failures().Barrier()
    sys.excepthook = lambda _, error, __: stop("".join(traceback.format_exception(error)), 1)
    return Group(MPI.COMM_WORLD)


def _refuse(message: str) -> NoReturn:
    """The first process gives the reason. The others wait, or the launcher would end it."""
    if not is_first():
        time.sleep(_PATIENCE)
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2)
    raise InputError(message) from None


@functools.cache
def _failures() -> "MPI.Intracomm":
    """A communicator of its own, as a failure can come in the middle of any other exchange."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.Dup()


def stop(message: str, status: int) -> NoReturn:
    """End every process with one message, whether all of them failed or only this one."""
    if not _failures.cache_info().currsize:
        if not is_first():
            time.sleep(_PATIENCE)  # or mpiexec would end the first process before it has spoken
            sys.exit(status)
        print(message, file=sys.stderr)
        sys.exit(status)
    failures = _failures()
    everyone = failures.Ibarrier()
    # Higher ranks wait longer, so that the lowest failed one is the one to speak.
    deadline = time.monotonic() + _PATIENCE + math.log2(1 + failures.rank)
    while not (together := everyone.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    if failures.rank == 0 or not together:
        print(message, file=sys.stderr, flush=True)
    if not together:
        time.sleep(0.2)  # lets mpiexec pass the message on before it ends the processes
        failures.Abort(status)
    sys.exit(status)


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
