"""Numba's cache of compiled code, made harmless: any fault in it costs only a compilation.

Numba checks only the file of a kernel itself, though the machine code holds every kernel that it
calls. So each entry here is stamped with the release, and with all the files that have kernels.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from cfrom.core.version import VERSION

_HAS_KERNELS = re.compile(rb"\n(@compiled|@inlined|import numba|from numba)\b")


def cache_on_disk(kernel: Any, function: Callable[..., Any]) -> None:
    """What `cache=True` does. Numba has no public way to choose the cache's class."""
    with contextlib.suppress(Exception):  # as when no folder can be written
        kernel._cache = _Cache(function)  # noqa: SLF001


@functools.cache
def _stamp(package: str) -> str:
    """The release, and a hash of the files with kernels in a package and in cfrom."""
    digest = hashlib.sha256(VERSION.encode())
    for name in sorted({package, "cfrom"}):
        for folder in getattr(sys.modules.get(name), "__path__", ()):
            for text in map(Path.read_bytes, sorted(Path(folder).rglob("*.py"))):
                digest.update(text if _HAS_KERNELS.search(text) else b"")
    return digest.hexdigest()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _cache_file: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # The stamp is taken at the import, since the files may be edited before the first call.
        stamp = _stamp(function.__module__.partition(".")[0])
        self._cache_file = _Checked(self._cache_file, stamp)

    def load_overload(self, *arguments: object) -> object:
        try:
            return super().load_overload(*arguments)
        except Exception:
            return None

    def save_overload(self, *arguments: object) -> None:
        for _ in range(2):
            with contextlib.suppress(Exception):
                super().save_overload(*arguments)
                return
            with contextlib.suppress(Exception):
                self.flush()  # a corrupt index would stop every later save


class _Checked:
    """Gives each entry its key and a checksum: corrupt machine code would crash, and not raise."""

    def __init__(self, file: Any, stamp: str) -> None:
        self._file, self.flush, self._stamp = file, file.flush, stamp

    def save(self, key: object, data: object) -> None:
        payload = serialize.dumps(((self._stamp, key), data))
        self._file.save(key, (zlib.crc32(payload), payload))

    def load(self, key: object) -> object:
        checksum, payload = self._file.load(key) or (None, b"")
        if checksum != zlib.crc32(payload):
            return None
        stored, data = pickle.loads(payload)
        return data if stored == (self._stamp, key) else None
