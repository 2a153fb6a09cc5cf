"""A run's series as a CSV file that grows while it runs."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from cfrom.core.arrays import Array
from cfrom.study.folder import append_rows, write_table


class LiveSeries:
    """It is for watching. The stored run has the same rows, so a fault here stops nothing."""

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
