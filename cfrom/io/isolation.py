"""A second process, for the readers that can crash on a damaged file. It starts on first use."""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar, cast

from cfrom.core.errors import InputError
from cfrom.io.files import decode

_Result = TypeVar("_Result")
_START = "import sys; sys.path[:] = sys.argv[1:]; from cfrom.io.isolation import serve; serve()"
_turn = threading.Lock()
_workers: dict[int, "_Worker"] = {}  # by the number of our process, so that a fork gets its own


def isolated(function: Callable[..., _Result], *arguments: object) -> tuple[_Result, str]:
    """The result of a function of some module, and all that it printed. Paths must be absolute."""
    with _turn:
        worker = _workers.pop(os.getpid(), None) or _Worker()
        try:
            result, error = worker.call(function, arguments)
        except (EOFError, OSError, pickle.UnpicklingError):
            last = worker.printed().strip().rpartition("\n")[2]
            if worker.close() > 0:
                raise OSError(f"The process for VTK's readers failed ({last})") from None
            raise InputError("The file is truncated or damaged: VTK's reader crashed.") from None
        except BaseException:
            worker.close()
            raise
        _workers[os.getpid()], printed = worker, worker.printed()
    if error is not None:
        if printed:
            error.add_note(printed)
        raise error
    return cast(_Result, result), printed


def serve() -> None:
    """The second process's whole life. It ends when the first one does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer: object = function(*arguments), None
            except Exception as error:
                answer = None, error
            pickle.dump(answer, answers)
            answers.flush()


@contextlib.contextmanager
def limit_memory(more: float | None) -> Iterator[None]:
    """Let this process take at most so many `more` bytes meanwhile, where the system can tell."""
    if more is None or sys.platform != "linux":
        yield
        return
    import resource

    import psutil

    before = resource.getrlimit(resource.RLIMIT_DATA)
    wanted = int(psutil.Process().memory_info().data + more)
    if before[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_DATA, (wanted, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)


class _Worker:
    def __init__(self) -> None:
        self._log = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        # Some file systems have no locks, and a solver that is still running holds its own.
        environment = {**os.environ, "HDF5_USE_FILE_LOCKING": "FALSE"}
        command = [sys.executable, "-P", "-c", _START, *map(os.path.abspath, sys.path)]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=environment,
        )

    def call(self, *request: object) -> tuple[object, Exception | None]:
        assert self._process.stdin and self._process.stdout
        self._log.truncate(self._log.seek(0))
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def printed(self) -> str:
        self._log.seek(0)
        return decode(self._log.read())

    def close(self) -> int:
        """End it. The status is negative if a signal did."""
        with contextlib.suppress(OSError), self._process, self._log:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(0.01)
            self._process.kill()
        return self._process.wait()


@atexit.register
def _close() -> None:
    if worker := _workers.pop(os.getpid(), None):
        worker.close()
