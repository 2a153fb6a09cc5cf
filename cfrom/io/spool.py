"""Imported values, kept on disk."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import MachineError
from cfrom.core.parallel import Group
from cfrom.core.routing import SpreadList
from cfrom.core.sharing import Sharing
from cfrom.model.equation import Equation, full_model
from cfrom.model.snapshots import LazyArray, Snapshots, is_range


class Spool:
    """Rows of a `width` in a nameless temporary file, so that they need not fit in memory."""

    def __init__(self, width: int) -> None:
        self.width, self._file = width, tempfile.TemporaryFile()  # noqa: SIM115
        self._count, self._lock = 0, threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, values: Array) -> int:
        """Add a row, and give its number."""
        with self._lock:
            try:
                self._file.seek(8 * self._count * self.width)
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
        return _Rows(self, np.arange(self._count) if numbers is None else np.array(numbers))

    def copy(self, row: int, first: int, target: Array) -> None:
        """Read a row into a `target`, from its `first` value on."""
        with self._lock:
            self._file.seek(8 * (int(row) * self.width + first))
            self._file.readinto(target.data)

    def read(self, rows: Indices, columns: Indices | None) -> Array:
        first, last = 0, self.width
        if columns is not None:
            first, last = (int(columns.min()), int(columns.max()) + 1) if columns.size else (0, 0)
        whole = columns is None or is_range(columns)
        block = np.empty((len(rows), last - first if columns is None else len(columns)))
        for row, target in zip(rows, block, strict=True):
            span = target if whole else np.empty(last - first)
            self.copy(row, first, span)
            if columns is not None and not whole:
                target[:] = span[columns - first]
        return block


class _Rows(LazyArray):
    def __init__(self, spool: Spool, numbers: Indices) -> None:
        super().__init__(spool.read, numbers, spool.width)
        self._spool = spool

    def fill(self, rows: Indices, block: Array) -> None:
        for number, target in zip(self._rows[rows], block, strict=True):
            self._spool.copy(number, 0, target)


class Handing:
    """Gives each process of a `group` its part of runs that only the first one has."""

    def __init__(self, group: Group) -> None:
        self._group, self._spools = group, dict[int, Spool]()

    def __call__(self, whole: Sequence[Snapshots], model: Equation) -> Snapshots:
        """The run on a `model` that the processes share. It is the one item that `whole` has on
        the first process."""
        full, once = full_model(model), self._group.once

        def part(sharing: Sharing, pick: Callable[[Snapshots], Any]) -> LazyArray | None:
            if (
                count := once(lambda: None if (own := pick(whole[0])) is None else len(own))
            ) is None:
                return None
            size, rows = len(sharing.numbers), list[int]()
            spool = self._spools.get(size) or self._spools.setdefault(size, Spool(size))
            for row in range(count):
                values = SpreadList(self._group, pick(whole[0])[row] if whole else np.zeros(0))
                rows.append(spool.append(values.take(sharing.numbers)))
            return spool.rows(rows)

        times, series, facts = once(lambda: (whole[0].times, whole[0].series, whole[0].run))
        values, points = (
            part(full.fields.sharing, lambda r: r.values),
            part(full.points(), lambda r: r.points),
        )
        fields = {
            name: part(own.field.sharing, lambda run, name=name: run.fields[name])  # type: ignore[misc]
            for name, own in full.diagnostics.items()
        }
        pressure = fields.get("p") if once(lambda: whole[0].pressure is not None) else None
        return Snapshots(model, times, values, None, pressure, series, None, facts, fields, points)  # type: ignore[arg-type]
