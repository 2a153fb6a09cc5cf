"""The snapshot file, which a kill at any moment leaves whole.

HDF5 is not safe against a kill while it changes its own structure. So the file is laid out once,
at full size, and from then on only the bytes of its arrays are written, by plain file writes. A
checkpoint goes to the older of two slots, after all that it counts has reached the disk.
"""

import json
import os
import shutil
import threading
import weakref
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, MachineError
from cfrom.core.sharing import Sharing
from cfrom.io.store.container import DAMAGED, creating, opening
from cfrom.model.snapshots import LazyArray

_ARRAYS = ("values", "pressure", "checksums", "series", "checkpoints", "failure", "warnings")
_HEAD = 5  # numbers before the state in a checkpoint; the first is the checksum of all the rest
_FAILURE = 256  # numbers for a failure: its checksum, its rows, and then the bytes of its message
_WARNINGS = 1024  # numbers for the warnings: their checksum, and then the bytes of their JSON


@dataclass(frozen=True)
class Failure:
    """Why a run ended early, and how many `rows` of its series are good."""

    rows: int
    message: str


@dataclass(frozen=True)
class Checkpoint:
    """How many rows of the series and snapshots are done, and the last two states, joined.

    Some runs have `extra` numbers, which start with the velocity to report in the last one's place.
    """

    rows: int
    snapshots: int
    seconds: float
    state: Array
    extra: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def final(self) -> Array:
        """An array that starts with the last velocity."""
        return self.extra if self.extra.size else self.state


def create_run(
    path: Path,
    settings: Mapping[str, Any],
    arrays: Mapping[str, NDArray[np.number]],
    sizes: tuple[int, int, int],
    extra: int = 0,
) -> None:
    """Lay out a file for `sizes`: the values of a state and of a pressure, and the series' rows."""
    count, (width, pressures, rows) = len(arrays["times"]), sizes
    shapes = [
        (count, width),
        (count, pressures),
        (count, 1),
        (rows, len(settings["series"])),
        (2, _HEAD + 2 * (width + pressures) + extra),
        (1, _FAILURE),
        (1, _WARNINGS),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    needed, free = 8 * sum(a * b for a, b in shapes), shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"The snapshots need {needed / 1e9:,.3g} GB, and the disk of {path} has "
            f"{free / 1e9:,.3g} GB free. Take fewer snapshots, or write elsewhere."
        )
    with creating(path, "snapshots", settings, arrays) as file:
        for name, shape in zip(_ARRAYS, shapes, strict=True):
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            space = h5py.h5s.create_simple(shape)
            h5py.h5d.create(file.id, name.encode(), h5py.h5t.IEEE_F64LE, space, layout)
        file["checkpoints"][:] = file["failure"][:] = file["warnings"][:] = 0


class RunFile:
    """An existing snapshot file. Arrays here are whole, not one process's part."""

    def __init__(self, path: Path, write: bool = False) -> None:
        self.path = path
        with opening(path) as (kind, self.settings, file):
            if kind != "snapshots":
                raise InputError(f"It holds a {kind}, and no snapshots.")
            self.times = file["times"][:]
            names = [*_ARRAYS[:-2], *(n for n in _ARRAYS[-2:] if n in file)]  # old ones lack these
            self.shapes = {name: file[name].shape for name in names}
            self._offsets = {name: file[name].id.get_offset() or 0 for name in names}
        self._file = path.open("rb+" if write else "rb", buffering=0)
        self.close = weakref.finalize(self, self._file.close)
        self._reading = threading.Lock()
        self._slot = self._rows = self._series_sum = 0

    def read(
        self, name: str, rows: Sequence[int] | Indices, first: int = 0, last: int | None = None
    ) -> Array:
        """Columns `first` to `last` of some rows of an array."""
        width = self.shapes[name][1]
        block = np.empty((len(rows), (width if last is None else last) - first), "<f8")
        adjacent = block.shape[1] == width and (np.diff(rows) == 1).all()
        for row, target in zip(rows, [block] if adjacent else block, strict=False):
            view = target.reshape(-1).view(np.uint8)
            with self._reading:
                self._file.seek(self._offsets[name] + 8 * (int(row) * width + first))
                while len(view):
                    if not (count := self._file.readinto(view.data)):
                        raise InputError(f"{self.path}: {DAMAGED}")
                    view = view[count:]
        return block

    def lazy(self, name: str, sharing: Sharing) -> LazyArray:
        """This process's part of "values" or "pressure"."""

        def read(rows: Indices, columns: Indices | None) -> Array:
            numbers = sharing.numbers if columns is None else sharing.numbers[columns]
            block = np.empty((len(rows), len(numbers)))
            if not block.size:
                return block
            first, last = int(numbers.min()), int(numbers.max()) + 1
            if last - first == len(numbers) and (np.diff(numbers) == 1).all():
                return self.read(name, rows, first, last)
            numbers = numbers - first
            for i, target in enumerate(block):
                self.read(name, rows[i : i + 1], first, last)[0].take(numbers, out=target)
            return block

        return LazyArray(read, np.arange(len(self.times)), len(sharing.numbers))

    def last_checkpoint(self, verify: bool = True) -> Checkpoint | None:
        """The newest whole checkpoint, once all that it counts has passed its checksum."""
        slots = self.read("checkpoints", range(2))
        whole = [i for i, s in enumerate(slots) if s[1] and s[0] == _checksum(s[1:])]
        if not whole:
            if slots[1].any():
                raise InputError(f"{self.path}: {DAMAGED}")
            return None
        newest = max(whole, key=lambda i: slots[i, 1])
        _, rows, count, seconds, series_sum = slots[newest, :_HEAD]
        self._slot, self._rows, self._series_sum = 1 - newest, int(rows), int(series_sum)
        if verify and not self._is_intact(int(count)):
            raise InputError(f"{self.path}: The file is damaged: its data fail their checksum.")
        size = 2 * (self.shapes["values"][1] + self.shapes["pressure"][1])
        return Checkpoint(
            self._rows, int(count), float(seconds), *np.split(slots[newest, _HEAD:], [size])
        )

    def _is_intact(self, count: int) -> bool:
        return _checksum(self.read("series", range(self._rows))) == self._series_sum and all(
            stored == _checksum(self.read("values", [i]), self.read("pressure", [i]))
            for i, stored in enumerate(self.read("checksums", range(count))[:, 0])
        )

    def failure(self) -> Failure | None:
        """What ended the run, unless it has since gone on."""
        if "failure" not in self.shapes or not (record := self.read("failure", [0])[0]).any():
            return None
        if record[0] != _checksum(record[1:]):
            raise InputError(f"{self.path}: {DAMAGED}")
        return Failure(int(record[1]), record[2:].tobytes().rstrip(b"\0").decode(errors="ignore"))

    def set_failure(self, failure: Failure | None) -> None:
        record = np.zeros(_FAILURE, "<f8")
        if failure is not None:
            text = failure.message.encode()[: 8 * (_FAILURE - 2)]
            record[1], record[2:].view(np.uint8)[: len(text)] = failure.rows, list(text)
            record[0] = _checksum(record[1:])
        if "failure" in self.shapes:
            self._write("failure", 0, record, sync=True)

    def warnings(self) -> dict[str, str]:
        """The run's, each by its cause."""
        if "warnings" not in self.shapes or not (record := self.read("warnings", [0])[0]).any():
            return {}
        if record[0] != _checksum(record[1:]):
            raise InputError(f"{self.path}: {DAMAGED}")
        return dict(json.loads(record[1:].tobytes().rstrip(b"\0")))

    def set_warnings(self, warnings: Mapping[str, str]) -> None:
        record = np.zeros(_WARNINGS, "<f8")
        text = json.dumps({cause: sentence[:600] for cause, sentence in warnings.items()}).encode()
        record[1:].view(np.uint8)[: len(text)] = list(text)
        record[0] = _checksum(record[1:])
        if "warnings" in self.shapes and warnings != self.warnings():
            self._write("warnings", 0, record, sync=True)

    def add_snapshot(self, index: int, values: Array, pressure: Array) -> None:
        self._write("values", index, values)
        self._write("pressure", index, pressure)
        self._write("checksums", index, np.array([_checksum(values, pressure)], float))

    def commit(self, checkpoint: Checkpoint, series: Array) -> None:
        fresh = np.ascontiguousarray(series[self._rows : checkpoint.rows])
        self._write("series", self._rows, fresh, sync=True)
        series_sum = _checksum(fresh, start=self._series_sum)
        head = [0, checkpoint.rows, checkpoint.snapshots, checkpoint.seconds, series_sum]
        record = np.r_[head, checkpoint.state, checkpoint.extra]
        record[0] = _checksum(record[1:])
        self._write("checkpoints", self._slot, record, sync=True)
        self._slot, self._rows, self._series_sum = 1 - self._slot, checkpoint.rows, series_sum

    def _write(self, name: str, row: int, data: Array, sync: bool = False) -> None:
        view = np.ascontiguousarray(data, "<f8").reshape(-1).view(np.uint8)
        try:
            self._file.seek(self._offsets[name] + 8 * row * self.shapes[name][1])
            while len(view):
                view = view[self._file.write(view.data) :]
            if sync:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise MachineError(
                f"Writing {self.path} failed: {error.strerror}. Its last checkpoint is safe. "
                "Make room, and run again to resume."
            ) from None


def _checksum(*arrays: Array, start: int = 0) -> int:
    for array in arrays:
        start = zlib.crc32(np.ascontiguousarray(array, "<f8").ravel().data, start)
    return start
