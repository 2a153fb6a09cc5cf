"""Imported states, kept on disk."""

import tempfile
import weakref

import numpy as np

from cfrom.core.arrays import Array, Indices


class Spool:
    """States in a nameless temporary file, so that a long series need not fit in memory."""

    def __init__(self, width: int) -> None:
        self._width, self._file = width, tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, state: Array) -> None:
        self._file.write(state.tobytes())

    def read(self, rows: Indices, columns: Indices | None) -> Array:
        columns = np.arange(self._width) if columns is None else columns
        block = np.empty((len(rows), len(columns)))
        first, last = int(columns.min(initial=self._width)), int(columns.max(initial=0)) + 1
        for row, target in zip(rows, block if block.size else [], strict=False):
            self._file.seek(8 * (int(row) * self._width + first))
            target[:] = np.frombuffer(self._file.read(8 * (last - first)))[columns - first]
        return block
