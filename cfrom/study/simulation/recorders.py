"""Where a run's snapshots go: to memory, or to a file that it can resume from."""

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, InputError
from cfrom.core.limits import check_memory
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.stepping.control.automatic import MEMORY
from cfrom.fem.stepping.control.marcher import Snapshot, Stretch
from cfrom.fem.stepping.runs import Request
from cfrom.fem.stepping.schedule import Stops
from cfrom.fem.stepping.scheme import State, restored
from cfrom.io.locks import lock_beside, locked
from cfrom.io.store.runs import Checkpoint, Failure, Piece, RunFile
from cfrom.io.store.snapshots import before_failure, stored_snapshots
from cfrom.io.store.succession import Wanted, advising, enlarge, prepare
from cfrom.model.snapshots import Snapshots
from cfrom.study.simulation.verdict import CAUSES, Verdict

Watch = Callable[[Sequence[str], Array], None]  # takes the names and the rows of the series so far
Facts = Mapping[str, str | int]  # a run's scheme, solver, processes and steps
_LEAST_PAUSE = 1.0  # seconds between checkpoints
_SHARE = 0.02  # the most of a run's time that goes on them


class Recorder:
    """Keeps a run in memory.

    Attributes:
        rows: How many of the `series` are done.
        states: The states of the last two or three rows, from the newest.
        memory: What the choice of the step remembers, once it has any.
        warnings: The reasons to doubt the run, each by its cause.
        stability: The verdict on a steady run, once it has one.
        unchecked: Whether its stored part is from a release that kept no warnings.
    """

    def __init__(self, flow: Flow, request: Request, facts: Facts) -> None:
        self.flow, self.schedule, self.facts = flow, request.schedule, facts
        parts, schedule = parts_of(flow), request.schedule
        self._space, self._sharing = parts.space, parts.sharing
        self.names = ["time", *parts.names]
        check_memory("The time series", 8 * len(self.names) * schedule.rows, "Take longer steps.")
        self.series = np.zeros((schedule.rows, len(self.names)))
        self.rows, self._begun = 0, time.perf_counter()
        self.states: list[State] = []
        self.memory: Array | None = None
        self.warnings, self.unchecked = dict[str, str](), False
        self.stability: Verdict = {}
        self._final: Array | None = None
        self._columns: slice | list[int] = slice(None)

    @property
    def time(self) -> float:
        return float(self.series[self.rows - 1, 0])

    @property
    def finished(self) -> bool:
        return bool(self.rows) and self.time >= self.schedule.end

    @property
    def last(self) -> Stretch | None:
        """The stretch from which the run goes on, unless it has not begun."""
        done, splitting = self.series[: self.rows][-1:], self.warnings.get("splitting")
        stretch = Stretch(done[:, 0], done[:, 1:], self.states, None, self.memory, splitting)
        return stretch if self.rows else None

    def open(self, stack: contextlib.ExitStack) -> None:
        count = len(self.schedule.times)
        sizes = (len(self._sharing.numbers), self._space.pressure_size)
        cure = "Pass file= to keep them on disk."
        check_memory("Keeping the snapshots", 8 * count * sum(sizes), cure)
        self._values, self._pressure = (np.zeros((count, size)) for size in sizes)

    def take(self, item: Snapshot | Stretch) -> None:
        """A snapshot counts once a stretch has reached its time."""
        self._keep(*item) if isinstance(item, Snapshot) else self._extend(item)

    def _keep(self, number: int, u: Array, p: Array) -> None:
        self._values[number], self._pressure[number] = u, p

    def _extend(self, stretch: Stretch) -> None:
        times, rows, self.states, self._final, self.memory, splitting = stretch
        if (needed := self.rows + len(times)) > len(self.series):
            self._enlarge(self._room(needed, times))
        block, self.rows = self.series[self.rows : needed], needed
        block[:, 0], block[:, 1:] = times, rows[:, self._columns]
        if splitting != self.warnings.get("splitting"):
            self.warn("splitting", splitting)

    def warn(self, cause: str, sentence: str | None) -> None:
        """Take the latest word on a `cause`. With no `sentence`, it is no reason for doubt."""
        self.warnings = {k: v for k, v in (self.warnings | {cause: sentence}).items() if v}

    def judge(self, verdict: Verdict) -> None:
        self.stability = verdict
        for cause, key in CAUSES.items():
            self.warn(cause, verdict.get(key))

    def result(self) -> Snapshots:
        steps = {"steps": self.rows - 1} if isinstance(self.schedule, Stops) else {}
        return Snapshots(
            self.flow,
            self.schedule.times,
            self._values,
            pressure=None if self._space.pressure is None else self._pressure,
            series=dict(zip(self.names, self.series[: self.rows].T, strict=True)),
            final=self.states[0].values if self._final is None else self._final,
            run={**self.facts, **steps, "seconds": time.perf_counter() - self._begun},
        )

    def abandon(self, message: str, good_until: float) -> ComputationError:
        """End a run that has failed. The error has the good snapshots."""
        rows = np.searchsorted(self.series[: self.rows, 0], good_until, side="right")
        return self._abandon(Failure(int(rows), message))

    def _abandon(self, failure: Failure) -> ComputationError:
        return self._error(failure, before_failure(self.result(), failure), "")

    def _error(self, failure: Failure, good: Snapshots | None, place: str) -> ComputationError:
        error = ComputationError(failure.message)
        if good is not None:
            kept = f"The {len(good):,} good snapshot(s), up to t = {good.times[-1]:g}, are kept"
            error = ComputationError(f"{failure.message} {kept}{place}.")
            error.snapshots = good
        return error

    def _room(self, needed: int, times: Array) -> int:
        """The rows that the series is likely to need, if the step stays much as it is."""
        likely = needed + 1.3 * len(times) * (self.schedule.end - times[-1]) / (
            times[-1] - self.time
        )
        return int(np.clip(likely, 2 * needed, 16 * needed))

    def _enlarge(self, rows: int) -> None:
        check_memory("The time series", 8 * len(self.names) * rows, "End the run sooner.")
        self.series = np.r_[self.series, np.zeros((rows - len(self.series), len(self.names)))]


class FileRecorder(Recorder):
    """Keeps a run in a file, which all the processes write.

    A `watch` sees the series at each checkpoint before the last.

    Past the last two states, a checkpoint of the split scheme has the final velocity. With an
    automatic step it has that, then the third state, and then the `memory`.
    """

    def __init__(
        self, flow: Flow, request: Request, facts: Facts, path: Path, watch: Watch | None
    ) -> None:
        super().__init__(flow, request, facts)
        self._watch, self._path, self._group = watch, path, self._space.group
        self._flexible = request.flexible
        self._due = time.perf_counter() + _LEAST_PAUSE
        self._extra = self._sharing.total * (request.scheme == "split")
        if isinstance(request.schedule, Stops):
            self._extra = self._sharing.total + flow.unknowns + MEMORY

    def open(self, stack: contextlib.ExitStack) -> None:
        self._group.once(
            lambda: stack.enter_context(locked(lock_beside(self._path), str(self._path)))
        )
        self.schedule = prepare(self._path, self._wanted(len(self.series)))
        self._file = file = RunFile(self._path, True, self._group)
        stack.callback(lambda: self._file.close())
        with advising():
            last = file.last_checkpoint()
        # A run of an earlier release goes on with the series that it has.
        names = file.settings["series"]
        self._columns = [self.names.index(name) - 1 for name in names[1:]]
        self.names, self.series = names, np.zeros(file.shapes["series"])
        if last is not None:
            self.warnings, self.unchecked = file.warnings(), "warnings" not in file.shapes
            self.stability = file.stability()
            self.rows, self._begun = last.rows, time.perf_counter() - last.seconds
            self.series[: self.rows] = file.read("series", range(last.rows))
            self._restore(last)
            # A run goes on from a failed solve, but not from states that have gone wrong.
            if (failure := self._group.once(file.failure)) and failure.rows < self.rows:
                raise self._failed(failure)
            if failure:
                file.set_failure(None)

    def _restore(self, checkpoint: Checkpoint) -> None:
        pressure, operators = self._space.pressure, parts_of(self.flow).operators
        total, size, read = (
            self._sharing.total,
            self.flow.unknowns,
            partial(self._file.stored, checkpoint),
        )
        vertices = total + (np.zeros(0, int) if pressure is None else pressure.sharing.numbers)
        firsts = [0, size]
        if isinstance(self.schedule, Stops) and self.rows > 1:
            firsts.append(2 * size + total)
            self.memory = read(3 * size + total + np.arange(MEMORY))
        for first in firsts[: self.rows]:
            u, p = read(first + self._sharing.numbers), read(first + vertices)
            self.states.append(restored(operators, u, p))

    def _wanted(self, rows: int) -> Wanted:
        given = self.flow, self.schedule, self._flexible, self.facts, self.names
        return Wanted(*given, rows=rows, extra=self._extra)

    def _keep(self, number: int, u: Array, p: Array) -> None:
        self._file.add_snapshot(number, *self._pieces(u, p))

    def _extend(self, stretch: Stretch) -> None:
        super()._extend(stretch)
        if self._group.any(time.perf_counter() > self._due or self.finished):
            self._commit()
            if (watch := self._watch) and self._group.rank == 0 and not self.finished:
                watch(self.names, self.series[: self.rows])

    def warn(self, cause: str, sentence: str | None) -> None:
        super().warn(cause, sentence)
        self._file.set_warnings(self.warnings)

    def judge(self, verdict: Verdict) -> None:
        super().judge(verdict)
        self._file.set_stability(verdict)

    def _abandon(self, failure: Failure) -> ComputationError:
        self._commit()
        self._file.set_failure(failure)
        return self._failed(failure)

    def result(self) -> Snapshots:
        # Some network disks lose one of two writes to a page, so those of several are checked.
        return stored_snapshots(self._path, self.flow, verify=self._group.size > 1)

    def _failed(self, failure: Failure) -> ComputationError:
        try:
            good = before_failure(self.result(), failure)
        except InputError:  # no snapshot is good, or the file is too old to say which
            good = None
        return self._error(failure, good, f" in {self._path}")

    def _commit(self) -> None:
        begun = time.perf_counter()
        now, before, third = [*self.states, self.states[-1], self.states[-1]][:3]
        pieces = [*self._pieces(now.values, now.p), *self._pieces(before.values, before.p)]
        if self._extra:
            pieces.append(
                self._sharing.in_order(now.values if self._final is None else self._final)
            )
        if isinstance(self.schedule, Stops):
            memory = np.zeros(MEMORY) if self.memory is None else self.memory
            pieces += [*self._pieces(third.values, third.p), memory]
        count = int(np.searchsorted(self.schedule.times, self.time, side="right"))
        checkpoint = Checkpoint(self.rows, count, begun - self._begun, pieces)
        if len(self.series) > self._file.shapes["series"][0]:
            self._move(checkpoint)
        else:
            self._file.commit(checkpoint, self.series)
        ended = time.perf_counter()
        self._due = ended + max(_LEAST_PAUSE, (ended - begun) / _SHARE)

    def _move(self, checkpoint: Checkpoint) -> None:
        """Commit to a copy of the file that has room for the series."""
        enlarge(self._file, checkpoint, self.series, self._wanted(len(self.series)))
        self._file = RunFile(self._path, True, self._group)
        self._file.last_checkpoint(verify=False)

    def _pieces(self, u: Array, p: Array) -> tuple[Piece, Piece]:
        pressure = self._space.pressure
        return self._sharing.in_order(u), p if pressure is None else pressure.sharing.in_order(p)
