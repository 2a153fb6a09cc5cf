"""Imported values, kept on disk."""

import tempfile
import threading
import weakref
from collections.abc import Sequence

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import MachineError
from cfrom.model.snapshots import LazyArray, is_range


class Spool:
    """Rows of a `width` in a nameless temporary file, so that they need not fit in memory."""

    def __init__(self, width: int) -> None:
        self._width, self._file = width, tempfile.TemporaryFile()  # noqa: SIM115
        self._count, self._lock = 0, threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, values: Array) -> int:
        """Add a row, and give its number."""
        with self._lock:
            try:
                self._file.seek(8 * self._count * self._width)
                self._file.write(np.ascontiguousarray(values, float).ravel().data)
                self._file.flush()
            except OSError as error:
                raise MachineError(
                    f"Writing a scratch copy of the fields to {tempfile.gettempdir()} failed: "
                    f"{error.strerror}. Set TMPDIR to a folder with more room."
                ) from None
            self._count += 1
            return self._count - 1

    def rows(self, numbers: Sequence[int] | None = None) -> LazyArray:
        """The rows with these `numbers`, or all that there are so far."""
        return LazyArray(
            self._read,
            np.arange(self._count) if numbers is None else np.array(numbers),
            self._width,
        )

    def _read(self, rows: Indices, columns: Indices | None) -> Array:
        first, last = 0, self._width
        if columns is not None:
            first, last = (int(columns.min()), int(columns.max()) + 1) if columns.size else (0, 0)
        whole = columns is None or is_range(columns)
        block = np.empty((len(rows), last - first if columns is None else len(columns)))
        for row, target in zip(rows, block, strict=True):
            span = target if whole else np.empty(last - first)
            with self._lock:
                self._file.seek(8 * (int(row) * self._width + first))
                self._file.readinto(span.data)
            if columns is not None and not whole:
                target[:] = span[columns - first]
        return block
