"""How the processes of one job end: all together, and with at most one message."""

import atexit
import contextlib
import math
import sys
import time
import traceback
from typing import TYPE_CHECKING, NoReturn

from cfrom.core.launchers import launch

if TYPE_CHECKING:
    from mpi4py import MPI

PATIENCE = 3.0  # seconds that a failed process waits for the others to fail too
_PAUSE = 0.01  # seconds between two looks at the others


class _Watch:
    """Each process counts the exchanges that it has begun, where the others can read the count.

    A process that reaches its end waits for the rest. If one of them has begun more exchanges, it
    would wait for ever, and so the job is ended.
    """

    def __init__(self, world: "MPI.Intracomm") -> None:
        import numpy as np
        from mpi4py import MPI

        self._world = world.Dup()  # a failure can come in the middle of any other exchange
        self._window: MPI.Win | None = None
        self.count, self._ended = np.zeros(1, np.int64), False
        with contextlib.suppress(MPI.Exception):  # some networks have no one-sided reads
            self._window = MPI.Win.Allocate(8, 8, comm=self._world)
            self.count = np.frombuffer(self._window.tomemory(), np.int64)
        self.count[0] = 0
        self._world.Barrier()
        # MPI calls this first if a script finalises it.
        MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: self.end()), True)

    def end(self, message: str | None = None, status: int = 1) -> None:
        """Wait for all the processes. The lowest one that has a `message` prints it."""
        if self._ended:
            return
        import numpy as np
        from mpi4py import MPI

        self._ended, self.count, world = True, self.count.copy(), self._world
        mine, speaker = np.array([[world.size if message is None else world.rank], [0]])
        everyone = world.Iallreduce(mine, speaker, MPI.MIN)
        # Higher ranks wait longer, so that the lowest failed one is the one to speak.
        patience = PATIENCE + math.log2(1 + world.rank)
        deadline = math.inf if message is None else time.monotonic() + patience
        while not everyone.Test():
            if message is None and self._is_awaited():
                message = (
                    f"Error: Process {world.rank} has ended, and the others still need it. "
                    "Every process must make the same calls."
                )
                deadline = time.monotonic() + patience
            if time.monotonic() > deadline:
                print(message, file=sys.stderr, flush=True)
                time.sleep(0.2)  # lets mpiexec pass the message on before it ends the processes
                world.Abort(status)
            time.sleep(_PAUSE)
        if speaker[0] == world.rank:
            print(message, file=sys.stderr, flush=True)
        if self._window is not None:
            self._window.Free()

    def _is_awaited(self) -> bool:
        """Only the next process is asked. If that has ended too, it asks the one after it."""
        from mpi4py import MPI

        theirs, other = self.count.copy(), (self._world.rank + 1) % self._world.size
        if self._window is not None:
            self._window.Lock(other, MPI.LOCK_SHARED)
            self._window.Get(theirs, other)
            self._window.Unlock(other)
        return bool(theirs[0] > self.count[0])


_watches: list[_Watch] = []  # one, once the processes are joined


def watch(world: "MPI.Intracomm") -> None:
    """From now on, an error or an early exit on any process of the `world` ends them all."""
    _watches.append(_Watch(world))
    sys.excepthook = lambda _, error, __: stop("".join(traceback.format_exception(error)), 1)
    atexit.register(leave)


def count_exchange() -> None:
    for one in _watches:
        one.count[0] += 1


def leave() -> None:
    """Wait until all the processes have reached their end, or end them if they never would."""
    for one in _watches:
        one.end()


def stop(message: str, status: int) -> NoReturn:
    """End every process with one message, whether all of them failed or only this one."""
    if _watches:
        _watches[0].end(message, status)
    elif launch().rank:
        time.sleep(PATIENCE)  # or mpiexec would end the first process before it has spoken
    else:
        print(message, file=sys.stderr)
    sys.exit(status)
