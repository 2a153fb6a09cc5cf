"""The time steps of a run, and which of them give snapshots."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, positive

_SPARE_ROWS = 16_384  # of the series at first, where the number of steps is not known


@dataclass(frozen=True)
class Schedule:
    """`steps` steps of length `step`, with a snapshot after `first` and then after `every` more."""

    step: float
    steps: int
    first: int
    every: int

    @property
    def times(self) -> Array:
        return self.step * np.arange(self.first, self.steps + 1, self.every, dtype=float)

    @property
    def end(self) -> float:
        return self.step * self.steps

    @property
    def interval(self) -> float:
        return self.step * self.every

    @property
    def rows(self) -> int:
        """The number of rows of the series."""
        return self.steps + 1

    def samples(self, count: int) -> Array:
        """Up to `count` times at which the run will need its data."""
        return self.step * np.unique(np.linspace(0, self.steps, count).round())

    def snapshot(self, index: int) -> int | None:
        """The number of the snapshot that is taken after `index` steps, if one is."""
        number, rest = divmod(index - self.first, self.every)
        return number if number >= 0 and not rest else None

    def until_stop(self, index: int) -> int:
        """The steps from there to the next snapshot, or to the end."""
        ahead = self.first - index
        return min(self.steps - index, ahead if ahead > 0 else ahead % self.every or self.every)

    def aligned(self, stored: "Schedule | Stops") -> "Schedule":
        """Much the same schedule, spaced so that it falls on the snapshots of a `stored` one."""
        assert isinstance(stored, Schedule)
        if self.first != stored.first or stored.every > 2 * self.every:
            return self
        return replace(self, every=_spacing(self.steps - self.first, self.every, stored.every))


@dataclass(frozen=True)
class Stops:
    """The times of a run that chooses its own step. It has the same members as a `Schedule`."""

    start: float
    interval: float
    end: float
    step: ClassVar[None] = None

    @property
    def times(self) -> Array:
        spans = (self.end - self.start) / self.interval
        times = self.start + self.interval * np.arange(math.floor(spans + 1e-6) + 1)
        times[-1] = self.end if spans - (len(times) - 1) < 1e-6 else times[-1]
        return times

    @property
    def rows(self) -> int:
        return _SPARE_ROWS + 4 * len(self.times)

    def samples(self, count: int) -> Array:
        return np.linspace(0, self.end, count)

    def landings(self) -> Array:
        """The snapshots' times, and the end."""
        return np.unique(np.r_[self.times, self.end])

    def aligned(self, stored: "Schedule | Stops") -> "Stops":
        assert isinstance(stored, Stops)
        if self.start != stored.start or stored.interval > 2 * self.interval:
            return self
        span, widest = (
            int(t / stored.interval + 1e-6) for t in (self.end - self.start, self.interval)
        )
        return replace(self, interval=stored.interval * _spacing(span, widest, 1))


def stored_schedule(settings: Mapping[str, Any]) -> Schedule | Stops:
    return (Schedule if "step" in settings else Stops)(**settings)


def plan(step: float | str, end: float, start: float, interval: float | None) -> Schedule | Stops:
    """The schedule for these times. Each must be a whole number of steps, if the step is given."""
    if isinstance(step, str) and step != "auto":
        raise InputError(f'step must be a positive number or "auto", not {step!r:.80}.')
    step, end = step if isinstance(step, str) else positive("step", step), positive("end", end)
    if not 0 <= start <= end * (1 + 1e-12):
        raise InputError(f"The snapshots' start must lie between 0 and end = {end:g}, not {start}.")
    if isinstance(step, str):
        start = float(start) if start < end * (1 - 1e-9) else end
        interval = (
            (end - start) / 100 or end if interval is None else positive("interval", interval)
        )
        limits.check_limit(
            "The number of snapshots", (end - start) / interval + 1, limits.SNAPSHOTS
        )
        return Stops(start, min(interval, 2 * end), end)
    limits.check_limit("The number of steps", end / step, limits.STEPS)
    steps, first = _count("end", end, step), _count("start", start, step)
    if interval is None:
        every = _spacing(steps - first, max(1, (steps - first) // 100), 1)
    else:
        every = _count("interval", min(positive("interval", interval), 2 * step * steps), step)
    limits.check_limit("The number of snapshots", (steps - first) // every + 1, limits.SNAPSHOTS)
    return Schedule(step, steps, first, every)


def _spacing(span: int, widest: int, unit: int) -> int:
    """A multiple of `unit` near `widest`. If one does, it puts the last snapshot at the end."""
    most = max(1, widest // unit)
    return unit * next((n for n in range(most, most // 2, -1) if span % (n * unit) == 0), most)


def _count(name: str, span: float, step: float) -> int:
    count = round(span / step)
    if abs(span / step - count) > min(1e-6 * count, 0.01):
        near = sorted(
            {max(1, rounding(span / step)) * step for rounding in (math.floor, math.ceil)}
        )
        raise InputError(
            f"{name} = {span:g} is not a whole number of steps of {step:g}. "
            f"Change the step, or take {name} = {' or '.join(f'{t:.10g}' for t in near)}."
        )
    return count
