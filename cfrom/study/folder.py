"""A results folder and its text files. Only what an earlier run left there is removed."""

import contextlib
import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, InputError
from cfrom.core.parallel import processes
from cfrom.io.files import PARTIAL, atomic, write_text
from cfrom.io.locks import locked

FORMAT_VERSION = 1  # of summary.json, prediction.json and the list of written files


class Folder:
    """Text is written by the first process alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.written: list[Path] = []

    def add(self, files: Iterable[Path]) -> None:
        self.written += files

    def file(self, name: str) -> Path:
        self.written.append(self.path / name)
        return self.written[-1]

    def write_json(self, name: str, data: Mapping[str, object]) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **data}, indent=2, allow_nan=False)
        path = self.file(name)
        processes().once(lambda: write_text(path, text + "\n"))

    def write_csv(self, name: str, series: Mapping[str, Array]) -> None:
        path, rows = self.file(name), np.column_stack(list(series.values()))
        processes().once(lambda: write_table(path, list(series), rows))

    def write_rows(self, name: str, rows: Iterable[Iterable[float | str | None]]) -> None:
        """A CSV file that has text in it."""
        path, text = self.file(name), io.StringIO()
        csv.writer(text).writerows(map(_as_text, row) for row in rows)
        processes().once(lambda: write_text(path, text.getvalue()))


def write_table(path: Path, names: Sequence[str], rows: Array) -> None:
    csv.writer(head := io.StringIO()).writerow(map(_as_text, names))
    with atomic(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(head.getvalue().removesuffix("\r\n") + "\n")
        append_rows(file, rows)


def append_rows(file: IO[str], rows: Array) -> None:
    np.savetxt(file, rows, "%.12g", ",")


def _as_text(cell: float | str | None) -> float | str | None:
    """A spreadsheet would take a text that starts with one of these for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell[:1] in "=+-@\t\r" else cell


@contextlib.contextmanager
def results_folder(path: Path, command: str) -> Iterator[Folder]:
    """Hold the folder. On success, remove what only the last `command` wrote, if unchanged."""
    folder, group, ledger = Folder(path), processes(), path / f".cfrom-{command}.json"
    with contextlib.ExitStack() as stack:

        def claim() -> None:
            try:
                stack.enter_context(locked(path / ".cfrom.lock", f"the folder {path}"))
            except OSError as error:
                raise InputError(f"Can't write to the folder {path}: {error.strerror}.") from None

        group.once(claim)
        try:
            yield folder
        except ComputationError:
            if group.rank == 0:  # with no exchange, as this process may have failed alone
                with contextlib.suppress(OSError):
                    _tidy(folder, ledger, failed=True)
            raise
        group.once(lambda: _tidy(folder, ledger, failed=False))


def _stamp(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]


def _tidy(folder: Folder, ledger: Path, failed: bool) -> None:
    root = folder.path
    ours = {f.relative_to(root).as_posix(): _stamp(f) for f in folder.written if f.exists()}
    try:
        earlier = dict(json.loads(ledger.read_bytes())["files"])
    except (OSError, ValueError, LookupError, TypeError):
        earlier = {}
    ours = {**earlier, **ours} if failed else ours
    for name in earlier.keys() - ours.keys():
        file = root / name
        with contextlib.suppress(OSError):
            if file.resolve().is_relative_to(root.resolve()) and _stamp(file) == earlier[name]:
                file.unlink()
                file.parent.rmdir()
    for parent in {file.parent for file in folder.written}:
        for leftover in parent.glob(f"{PARTIAL}*"):
            leftover.unlink(missing_ok=True)
    write_text(ledger, json.dumps({"format_version": FORMAT_VERSION, "files": ours}))


class LiveSeries:
    """A run's series as a CSV file that grows. The stored run has it too, so a fault is no harm."""

    def __init__(self, path: Path) -> None:
        self._path, self._rows = path, 0

    def __call__(self, names: Sequence[str], rows: Array) -> None:
        """Take all the `rows` so far."""
        with contextlib.suppress(OSError):
            if self._rows:
                with self._path.open("a", encoding="utf-8", newline="") as file:
                    append_rows(file, rows[self._rows :])
            else:
                write_table(self._path, names, rows)
            self._rows = len(rows)

    def remove(self) -> None:
        """Take the file away, if this has written it."""
        if self._rows:
            self._path.unlink(missing_ok=True)
