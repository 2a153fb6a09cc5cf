"""Numba's cache of compiled code, made harmless: any fault in it costs only a compilation."""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from typing import Any

from numba.core import caching, serialize


def cache_on_disk(kernel: Any, function: Callable[..., Any]) -> None:
    """What `cache=True` does. Numba has no public way to choose the cache's class."""
    with contextlib.suppress(Exception):  # as when no folder can be written
        kernel._cache = _Cache(function)  # noqa: SLF001


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _cache_file: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Checked(self._cache_file)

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

    def __init__(self, file: Any) -> None:
        self._file, self.flush = file, file.flush

    def save(self, key: object, data: object) -> None:
        payload = serialize.dumps((key, data))
        self._file.save(key, (zlib.crc32(payload), payload))

    def load(self, key: object) -> object:
        checksum, payload = self._file.load(key) or (None, b"")
        if checksum != zlib.crc32(payload):
            return None
        stored, data = pickle.loads(payload)
        return data if stored == key else None
