"""Keeping two runs from writing to one place, and noticing that another program is writing."""

import contextlib
import errno
import json
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from cfrom.core.errors import InputError

IN_USE = (
    "The file is in use: another program has it open for writing. Close it there. If that program "
    "has crashed, HDF5's 'h5clear -s' takes its mark off the file."
)
_HEARTBEAT = 10.0  # seconds between a claim's signs of life
_SILENCE = 120.0  # after which it has lapsed. A cluster's clocks and caches can lag by a minute.


def lock_beside(file: Path) -> Path:
    return file.with_name(f".{file.name}.lock")


@contextlib.contextmanager
def locked(path: Path, what: str) -> Iterator[None]:
    """Hold a lock that is freed when the process ends, however it ends."""
    from filelock import FileLock, Timeout

    path.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(
                FileLock(path).acquire(timeout=0.2) if _has_flock(path) else _claim(path)
            )
        except (Timeout, FileExistsError):
            raise InputError(
                f"Another run is writing to {what}. Wait, or write elsewhere."
            ) from None
        yield


def is_locked(path: Path) -> bool:
    try:
        with locked(path, "") if path.exists() else contextlib.nullcontext():
            return False
    except (InputError, OSError) as error:
        return isinstance(error, InputError)


def is_being_written(hdf5: Path) -> bool:
    """HDF5 locks a file that it writes, and in its newer layout also marks it in the superblock."""
    head = b""
    try:
        with hdf5.open("rb") as file:
            head = file.read(12)
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return True
    except OSError:  # there is no flock
        pass
    return head[:9] == b"\x89HDF\r\n\x1a\n\x03" and head[11:] in (b"\x01", b"\x05")


def _has_flock(path: Path) -> bool:
    """Lustre, NFS and others may be mounted without it, and each refuses in its own way."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in (errno.EAGAIN, errno.EACCES)
    return True


@contextlib.contextmanager
def _claim(lock: Path) -> Iterator[None]:
    """A file that this process signs and keeps touching. FileExistsError if another has it."""
    path, done = lock.with_suffix(".claim"), threading.Event()
    if _has_lapsed(path):
        path.unlink(missing_ok=True)
    with path.open("x") as file:
        json.dump({"format_version": 1, "host": socket.gethostname(), "process": os.getpid()}, file)

    def beat() -> None:
        while not done.wait(_HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        path.unlink(missing_ok=True)


def _has_lapsed(path: Path) -> bool:
    import psutil

    try:
        if time.time() - path.stat().st_mtime > _SILENCE:
            return True
        owner = json.loads(path.read_bytes())
        return bool(
            owner["host"] == socket.gethostname() and not psutil.pid_exists(owner["process"])
        )
    except (OSError, ValueError, LookupError, TypeError):
        return False
