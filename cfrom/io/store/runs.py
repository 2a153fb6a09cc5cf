"""The snapshot file, which a kill at any moment leaves whole.

HDF5 is not safe against a kill while it changes its own structure. So the file is laid out once,
at full size, and from then on only the bytes of its arrays are written, by plain file writes. A
checkpoint goes to the older of two slots, after all that it counts has reached the disk.

Each process writes its own stretch of a row, and reads only the entries that it holds.
"""

import contextlib
import json
import os
import shutil
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, MachineError
from cfrom.core.parallel import ALONE, Group
from cfrom.core.routing import SpreadList, windows
from cfrom.io.store.checksums import checksum, joined_checksum
from cfrom.io.store.container import DAMAGED, Arrays, create, opening
from cfrom.model.snapshots import LazyArray, is_range

_ARRAYS = ("values", "pressure", "checksums", "series", "checkpoints")
_RECORDS = ("failure", "warnings", "stability")  # an old file lacks some of these
_HEAD = 5  # numbers before the state in a checkpoint; the first is the checksum of all the rest
_FAILURE = 256  # numbers for a failure: its checksum, its rows, and then the bytes of its message
_TEXT = 1024  # numbers for each other record: its checksum, and then the bytes of its JSON
_AT_ONCE = 1 << 20  # numbers that are read for a checksum
Piece = Array | SpreadList  # of a row. An array is the same on every process.


@dataclass(frozen=True)
class Failure:
    """Why a run ended early, and how many `rows` of its series are good."""

    rows: int
    message: str


@dataclass(frozen=True)
class Checkpoint:
    """How many rows of the series and snapshots are done.

    Its numbers are the last two states, each with its pressure. Some runs have extra ones after
    those, which start with the state to report in the last one's place. To be written, it has them
    as `pieces`. One that is stored has them in its `slot`.
    """

    rows: int
    snapshots: int
    seconds: float
    pieces: Sequence[Piece] = ()
    slot: int = 0


def create_run(
    group: Group,
    path: Path,
    settings: Mapping[str, Any],
    arrays: Arrays,
    times: Array,
    sizes: tuple[int, int, int],
    extra: int = 0,
) -> None:
    """Lay out a file for `sizes`: the values of a state and of a pressure, and the series' rows."""
    count, (width, pressures, rows) = len(times), sizes
    shapes = [
        (count, width),
        (count, pressures),
        (count, 1),
        (rows, len(settings["series"])),
        (2, _HEAD + 2 * (width + pressures) + extra),
        (1, _FAILURE),
        (1, _TEXT),
        (1, _TEXT),
    ]

    def check_room() -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        needed, free = 8 * sum(a * b for a, b in shapes), shutil.disk_usage(path.parent).free
        if needed > free:
            raise InputError(
                f"The snapshots need {needed / 1e9:,.3g} GB, and the disk of {path} has "
                f"{free / 1e9:,.3g} GB free. Take fewer snapshots, or write elsewhere."
            )

    def lay_out(file: h5py.File) -> None:
        for name, shape in zip(_ARRAYS + _RECORDS, shapes, strict=True):
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            space = h5py.h5s.create_simple(shape)
            h5py.h5d.create(file.id, name.encode(), h5py.h5t.IEEE_F64LE, space, layout)
        file["checkpoints"][:, :_HEAD] = 0
        for name in _RECORDS:
            file[name][:] = 0

    group.once(check_room)
    create(group, path, "snapshots", settings, {**arrays, "times": times}, lay_out)


class RunFile:
    """An existing snapshot file. The processes of its `group` all call what writes or checks."""

    def __init__(self, path: Path, write: bool = False, group: Group = ALONE) -> None:
        self.path, self.group = path, group
        with group.agreeing():
            with opening(path) as (kind, self.settings, file):
                if kind != "snapshots":
                    raise InputError(f"It holds a {kind}, and no snapshots.")
                self.times = file["times"][:]
                names = [*_ARRAYS, *(name for name in _RECORDS if name in file)]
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

    def take(self, name: str, rows: Sequence[int] | Indices, columns: Indices) -> Array:
        """Some `columns` of some rows of an array."""
        if columns.size and is_range(columns):
            return self.read(name, rows, int(columns[0]), int(columns[-1]) + 1)
        block = np.empty((len(rows), len(columns)))
        for low, high, own in windows(columns):
            places = columns[own] - low
            for i, target in enumerate(block):
                target[own] = self.read(name, rows[i : i + 1], low, high)[0, places]
        return block

    def lazy(self, name: str, numbers: Indices) -> LazyArray:
        """The entries with these `numbers` of "values" or "pressure"."""

        def read(rows: Indices, columns: Indices | None) -> Array:
            return self.take(name, rows, numbers if columns is None else numbers[columns])

        return LazyArray(read, np.arange(len(self.times)), len(numbers))

    def spread(self, name: str, row: int, first: int = 0) -> SpreadList:
        """A row from its `first` column on, of which each process reads a stretch."""
        count, rank, size = self.shapes[name][1] - first, self.group.rank, self.group.size
        ends = (first + count * own // size for own in (rank, rank + 1))
        return SpreadList(self.group, self.read(name, [row], *ends)[0])

    def stored(self, checkpoint: Checkpoint, numbers: Indices) -> Array:
        """Those of a checkpoint's numbers that have these places."""
        return self.take("checkpoints", [checkpoint.slot], _HEAD + numbers)[0]

    def final(self, checkpoint: Checkpoint, numbers: Indices) -> Array:
        """The entries with these `numbers` of the state that a checkpoint reports as its last."""
        states = 2 * (self.shapes["values"][1] + self.shapes["pressure"][1])
        return self.stored(
            checkpoint, numbers + states * (self.shapes["checkpoints"][1] > _HEAD + states)
        )

    def with_pieces(self, checkpoint: Checkpoint) -> Checkpoint:
        """A stored checkpoint, ready to be written to another file."""
        return replace(checkpoint, pieces=[self.spread("checkpoints", checkpoint.slot, _HEAD)])

    def last_checkpoint(self, verify: bool = True) -> Checkpoint | None:
        """The newest whole checkpoint, once all that it counts has passed its checksum."""
        heads = self.read("checkpoints", range(2), 0, _HEAD)
        sums = self._shared_out(lambda slot: self._sum("checkpoints", slot, first=1), 2)
        whole = [i for i, head in enumerate(heads) if head[1] and head[0] == sums[i]]
        if not whole:
            if heads[1].any():
                raise InputError(f"{self.path}: {DAMAGED}")
            return None
        newest = max(whole, key=lambda i: heads[i, 1])
        _, rows, count, seconds, series_sum = heads[newest]
        self._slot, self._rows, self._series_sum = 1 - newest, int(rows), int(series_sum)
        if verify and not self._is_intact(int(count)):
            raise InputError(f"{self.path}: The file is damaged: its data fail their checksum.")
        return Checkpoint(self._rows, int(count), float(seconds), slot=newest)

    def _is_intact(self, count: int) -> bool:
        sums = self._shared_out(lambda i: self._sum("pressure", i, self._sum("values", i)), count)
        series = checksum(self.read("series", range(self._rows)))
        stored = self.read("checksums", range(count))[:, 0]
        return series == self._series_sum and np.array_equal(sums, stored)

    def _shared_out(self, work: Callable[[int], int], count: int) -> Array:
        """The `work` for each number below a `count`, which the processes take in turn."""
        found = np.zeros(count)
        with self.group.agreeing():
            for i in range(self.group.rank, count, self.group.size):
                found[i] = work(i)
        return self.group.sum(found)

    def _sum(self, name: str, row: int, start: int = 0, first: int = 0) -> int:
        """The checksum of a row from its `first` column on, which goes on from a `start`."""
        for low in range(first, width := self.shapes[name][1], _AT_ONCE):
            start = checksum(self.read(name, [row], low, min(low + _AT_ONCE, width)), start=start)
        return start

    def failure(self) -> Failure | None:
        """What ended the run, unless it has since gone on."""
        if "failure" not in self.shapes or not (record := self.read("failure", [0])[0]).any():
            return None
        if record[0] != checksum(record[1:]):
            raise InputError(f"{self.path}: {DAMAGED}")
        return Failure(int(record[1]), record[2:].tobytes().rstrip(b"\0").decode(errors="ignore"))

    def set_failure(self, failure: Failure | None) -> None:
        record = np.zeros(_FAILURE, "<f8")
        if failure is not None:
            text = failure.message.encode()[: 8 * (_FAILURE - 2)]
            record[1], record[2:].view(np.uint8)[: len(text)] = failure.rows, list(text)
            record[0] = checksum(record[1:])
        if "failure" in self.shapes:
            self._set("failure", record)

    def warnings(self) -> dict[str, str]:
        """The run's, each by its cause."""
        return self._record("warnings")

    def set_warnings(self, warnings: Mapping[str, str]) -> None:
        self._set_record("warnings", {cause: text[:600] for cause, text in warnings.items()})

    def stability(self) -> dict[str, Any]:
        """What the check of a steady run found."""
        return self._record("stability")

    def set_stability(self, facts: Mapping[str, Any]) -> None:
        self._set_record("stability", facts)

    def _record(self, name: str) -> dict[str, Any]:
        if name not in self.shapes or not (record := self.read(name, [0])[0]).any():
            return {}
        if record[0] != checksum(record[1:]):
            raise InputError(f"{self.path}: {DAMAGED}")
        return dict(json.loads(record[1:].tobytes().rstrip(b"\0")))

    def _set_record(self, name: str, facts: Mapping[str, Any]) -> None:
        record, text = np.zeros(_TEXT, "<f8"), json.dumps(facts).encode()
        record[1:].view(np.uint8)[: len(text)] = list(text)
        record[0] = checksum(record[1:])
        if name in self.shapes and self.group.any(facts != self._record(name)):
            self._set(name, record)

    def add_snapshot(self, index: int, values: Piece, pressure: Piece) -> None:
        own = {"values": self._stretches([values]), "pressure": self._stretches([pressure])}
        size = len(values) + len(pressure)
        total = joined_checksum(self.group, self._stretches([values, pressure]), size)
        own["checksums"] = self._stretches([np.array([total], float)])
        with self._writing():
            for name, stretches in own.items():
                self._write(name, index, stretches)

    def commit(self, checkpoint: Checkpoint, series: Array) -> None:
        fresh = series[self._rows : checkpoint.rows].ravel()
        with self._writing(sync=True):
            self._write("series", self._rows, self._stretches([fresh]))
        series_sum = checksum(fresh, start=self._series_sum)
        head = np.array([checkpoint.rows, checkpoint.snapshots, checkpoint.seconds, series_sum])
        pieces: list[Piece] = [head, *checkpoint.pieces]
        total = joined_checksum(self.group, self._stretches(pieces), sum(map(len, pieces)))
        record = self._stretches([np.r_[total, head], *checkpoint.pieces])
        with self._writing(sync=True):
            self._write("checkpoints", self._slot, record[::-1])
        self._slot, self._rows, self._series_sum = 1 - self._slot, checkpoint.rows, series_sum

    def _set(self, name: str, record: Array) -> None:
        with self._writing(sync=True):
            self._write(name, 0, self._stretches([record]))

    def _stretches(self, pieces: Sequence[Piece]) -> list[tuple[int, Array]]:
        """What this process writes of some `pieces` in a row, each with its first column."""
        found, at = [], 0
        for piece in pieces:
            if isinstance(piece, SpreadList):
                found.append((at + piece.first, piece.block))
            elif self.group.rank == 0:
                found.append((at, piece))
            at += len(piece)
        return found

    def _write(self, name: str, row: int, stretches: Sequence[tuple[int, Array]]) -> None:
        for first, values in stretches:
            view = np.ascontiguousarray(values, "<f8").view(np.uint8)
            self._file.seek(self._offsets[name] + 8 * (row * self.shapes[name][1] + first))
            while len(view):
                view = view[self._file.write(view.data) :]

    @contextlib.contextmanager
    def _writing(self, sync: bool = False) -> Iterator[None]:
        """At its end all the processes have written, and with `sync` that has reached the disk."""
        with self.group.agreeing():
            try:
                yield
                if sync:
                    os.fsync(self._file.fileno())
            except OSError as error:
                raise MachineError(
                    f"Writing {self.path} failed: {error.strerror}. Its last checkpoint is safe. "
                    "Make room, and run again to resume."
                ) from None
