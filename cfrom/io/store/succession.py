"""What a new run takes over from the one that is stored in its file."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.parallel import Group
from cfrom.core.terminal import note
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.stepping.schedule import Schedule, Stops, stored_schedule
from cfrom.io.files import atomic_for_all
from cfrom.io.store import models
from cfrom.io.store.container import Arrays, opening
from cfrom.io.store.runs import Checkpoint, RunFile, create_run


@dataclass(frozen=True)
class Wanted:
    """A run that is asked for. Its snapshots' spacing may give way if it is `flexible`.

    Its file needs room for so many `rows` of the series, and `extra` numbers in a checkpoint.
    """

    flow: Flow
    schedule: Schedule | Stops
    flexible: bool
    run: Mapping[str, str | int]
    series: Sequence[str]
    rows: int
    extra: int

    @property
    def group(self) -> Group:
        return parts_of(self.flow).space.group


def prepare(path: Path, wanted: Wanted) -> Schedule | Stops:
    """Leave at `path` a file for this run, with all of it that is known. Gives its schedule.

    A stored run that has the same causes is carried on. Any other is moved aside.
    """
    if (group := wanted.group).once(path.exists):
        with advising():
            stored = RunFile(path, group=group)
        with contextlib.closing(stored):
            if schedule := _take_over(stored, wanted):
                return schedule
        aside = group.once(lambda: _move_aside(path))
        note(f"The stored snapshots are of other settings. They are now {aside}.")
    _create(path, wanted)
    return wanted.schedule


@contextlib.contextmanager
def advising() -> Iterator[None]:
    """Add the cure to the complaint about a file that can't be resumed."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} Move it away to compute the run anew.") from None


def _causes(wanted: Wanted) -> tuple[dict[str, Any], Arrays]:
    schedule = wanted.schedule
    model, arrays = models.describe(wanted.flow, schedule.samples(257))
    return {"model": model, "schedule": vars(schedule), "scheme": wanted.run["scheme"]}, arrays


def _create(path: Path, wanted: Wanted) -> None:
    (causes, arrays), schedule = _causes(wanted), wanted.schedule
    mark = models.fingerprint(causes, arrays, wanted.group)
    settings = {**causes, "fingerprint": mark, "run": wanted.run, "series": wanted.series}
    values = parts_of(wanted.flow).sharing.total
    sizes = (values, wanted.flow.unknowns - values, wanted.rows)
    create_run(wanted.group, path, settings, arrays, schedule.times, sizes, wanted.extra)


def _take_over(stored: RunFile, wanted: Wanted) -> Schedule | Stops | None:
    if "schedule" not in stored.settings:
        return None
    old, new = stored_schedule(stored.settings["schedule"]), wanted.schedule
    if old.step != new.step or old.end > new.end:
        return None
    causes, arrays = _causes(replace(wanted, schedule=old))
    shorter = _shorter_tables(stored.path, arrays)
    if models.fingerprint(causes, arrays | shorter, wanted.group) != stored.settings["fingerprint"]:
        return None
    new = new.aligned(old) if wanted.flexible else new
    if new == old and not shorter:
        return new
    with advising():
        last = stored.last_checkpoint()
    if last is None:
        return None
    series, slack = stored.read("series", range(last.rows)), 1e-12 * new.end
    past = new.times[new.times <= series[-1, 0] + slack]
    kept = np.searchsorted(old.times, past - slack)
    if (np.abs(np.r_[old.times, np.inf][kept] - past) > slack).any():
        return None
    if past.size:  # a time that differs by round-off must not be taken for one still to come
        series[-1, 0] = max(series[-1, 0], past[-1])
    if new != wanted.schedule:
        note(f"The snapshots are {new.interval:g} apart, to fit those that are stored.")
    rows = max(wanted.rows, 2 * last.rows) if isinstance(new, Stops) else wanted.rows
    wanted = replace(wanted, schedule=new, series=stored.settings["series"], rows=rows)
    _copy(stored, stored.with_pieces(last), series, kept.tolist(), wanted)
    return new


def _shorter_tables(path: Path, arrays: Arrays) -> Arrays:
    """The stored tables to which the new ones only add rows. The past is the same with either."""
    with opening(path) as (_, _, file):
        old = {key: file[key][:] for key in arrays if key.startswith("tables/") and key in file}
    return {
        key: rows
        for key, rows in old.items()
        if isinstance(new := arrays[key], np.ndarray)
        and len(rows) < len(new)
        and np.array_equal(rows, new[: len(rows)])
    }


def enlarge(stored: RunFile, last: Checkpoint, series: Array, wanted: Wanted) -> None:
    """Close a run's file, and put one with more rows in its place, with the `last` checkpoint."""
    _copy(stored, last, series, range(last.snapshots), wanted)


def _copy(
    stored: RunFile, last: Checkpoint, series: Array, kept: Sequence[int], wanted: Wanted
) -> None:
    """A file has a fixed size, so a longer one takes its place, once that is whole."""
    with atomic_for_all(wanted.group, stored.path) as partial:
        _create(partial, wanted)
        with contextlib.closing(RunFile(partial, True, wanted.group)) as file:
            for index, number in enumerate(kept):
                rows = (stored.spread(name, number) for name in ("values", "pressure"))
                file.add_snapshot(index, *rows)
            file.commit(replace(last, snapshots=len(kept)), series)
            file.set_failure(stored.failure())
            file.set_warnings(stored.warnings())
        stored.close()
        if len(kept) < last.snapshots:
            aside = wanted.group.once(lambda: _move_aside(stored.path))
            note(f"This run keeps {len(kept):,} of the stored snapshots. All are in {aside}.")


def _move_aside(path: Path) -> Path:
    """Under a name that nothing has yet."""
    names = (path.with_name(f"{path.stem}.old{n}{path.suffix}") for n in range(1, 10**6))
    return path.rename(next(name for name in names if not name.exists()))
