"""A run that the first process does alone, for a model that is too small to share."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.core.parallel import alone
from cfrom.core.sharing import Sharing
from cfrom.fem.equations.flow import Flow, parts_of, undivided
from cfrom.io.files import PathLike
from cfrom.io.store.snapshots import stored_snapshots
from cfrom.model.snapshots import Snapshots

_MESSAGE = 4_000_000  # values in one message


def on_first_process(
    model: Flow, record: Callable[[Flow], Snapshots], file: PathLike | None
) -> Snapshots:
    """Let the first process `record` the whole flow. Each process gets its part of the result."""
    space, sharing = parts_of(model).space, parts_of(model).sharing
    found: list[Any] = []

    def work() -> tuple[bool, ComputationError | None]:
        failure, whole = None, None
        try:
            with alone():
                whole = record(undivided(model))
        except ComputationError as error:
            failure, whole = type(error)(str(error)), error.snapshots
        found.append(whole)
        return whole is not None, failure

    def hand_out() -> Snapshots:
        if file is not None:
            stored = stored_snapshots(Path(file), model, verify=False)
            return replace(stored, run=space.group.once(lambda: found[0].run))
        times, series, final, run = space.group.once(
            lambda: (found[0].times, found[0].series, found[0].final, found[0].run)
        )
        values, pressure = _parts(lambda: found[0].values, len(times), sharing), None
        if space.pressure is not None:
            pressure = _parts(lambda: found[0].pressure, len(times), space.pressure.sharing)
        final = None if final is None else final[sharing.numbers]
        return Snapshots(model, times, values, None, pressure, series, final, run)

    any_good, failure = space.group.once(work, lengthy=True)
    if failure is None:
        return hand_out()
    failure.snapshots = hand_out() if any_good else None
    raise failure


def _parts(whole: Callable[[], Array], count: int, sharing: Sharing) -> Array:
    """This process's columns of an array that only the first one has."""
    mine, size = np.empty((count, len(sharing.numbers))), 1 + _MESSAGE // sharing.total

    def send(rows: slice) -> None:
        mine[rows] = sharing.group.once(lambda: whole()[rows])[:, sharing.numbers]

    for start in range(0, count, size):
        send(slice(start, start + size))
    return mine
