"""Snapshots: the states of a model at a list of times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import InputError, positive, whole
from cfrom.model.equation import Equation, moved_model

_Index = int | np.integer | slice | list[int] | Indices | Mask


class Reader(Protocol):
    """Anything that can give a block of a (snapshots, unknowns) array."""

    def __call__(self, rows: Indices, columns: Indices | None) -> Array: ...


class LazyArray:
    """A (snapshots, unknowns) array that stays on disk, or unbuilt, until it is indexed."""

    ndim = 2

    def __init__(self, read: Reader, rows: Indices, width: int) -> None:
        self._read, self._rows = read, rows
        self.shape = (len(rows), width)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: _Index | tuple[_Index, _Index]) -> Array:
        rows, columns = index if isinstance(index, tuple) else (index, None)
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.shape[1]))
        elif columns is not None:
            columns = np.arange(self.shape[1])[columns]
        picked = self._rows[rows]
        block = self._read(np.atleast_1d(picked), None if columns is None else columns.ravel())
        return block.reshape(picked.shape + (self.shape[1:] if columns is None else columns.shape))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype=dtype)

    def fill(self, rows: Indices, block: Array) -> None:
        """Put some whole rows into a `block`. A subclass may do that with no copy."""
        block[:] = self[rows]

    def subset(self, rows: slice) -> "LazyArray":
        """Some of the snapshots, still unread."""
        return LazyArray(self._read, self._rows[rows], self.shape[1])


@dataclass(frozen=True, eq=False, repr=False)
class Snapshots:
    """The states of a model at a list of times.

    Attributes:
        model: The flow or the `Equation` that they belong to.
        times: Increasing times (k,), evenly spaced or not.
        values: The states (k, n). They may be on disk until they are indexed.
        viscosity: The viscosity that they were computed with, which is the model's by default.
        pressure: The pressures (k, vertices), or None.
        series: The "time", the "energy", and each force and probe, at every time step.
        final: The state (n,) at the end of the run, which need not be a snapshot's time.
        run: How they were made: the scheme, solver, processes, steps and seconds.
        fields: The fields (k, m) that are no part of the state, such as OpenFOAM's p and nut.
        points: For a run of a list whose mesh is the model's with moved points: those points, in
            one row.
    """

    model: Equation
    times: Array
    values: Array | LazyArray
    viscosity: float | None = None
    pressure: Array | LazyArray | None = None
    series: Mapping[str, Array] = field(default_factory=dict)
    final: Array | None = None
    run: Mapping[str, Any] = field(default_factory=dict)
    fields: Mapping[str, Array | LazyArray] = field(default_factory=dict)
    points: Array | LazyArray | None = None

    def __post_init__(self) -> None:
        times = np.asarray(self.times, dtype=float)
        values = self.values
        if not isinstance(values, LazyArray):
            values = np.asarray(values, dtype=float)
        expected = (times.size, self.model.mass.shape[0])
        if times.ndim != 1 or not times.size or values.shape != expected:
            raise InputError(
                f"Snapshot values have one row for each time and one column for each unknown: "
                f"the shape should be {expected}, not {values.shape}."
            )
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise InputError("Snapshot times must be finite and increasing.")
        if not isinstance(values, LazyArray) and not (finite := np.isfinite(values)).all():
            raise InputError(f"The snapshot at t = {times[~finite.all(1)][0]:g} is not finite.")
        if self.viscosity is None:
            object.__setattr__(self, "viscosity", self.model.viscosity)
        elif self.viscosity != self.model.viscosity:
            positive("viscosity", self.viscosity)
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return (
            f"Snapshots({len(self)} of {self.values.shape[1]:,} values, "
            f"t = {self.times[0]:g} to {self.times[-1]:g}, viscosity {self.viscosity:g})"
        )

    def window(self, start: float = -np.inf, end: float = np.inf, every: int = 1) -> "Snapshots":
        """The snapshots from `start` to `end`, both included, keeping one in `every`."""
        rows = window_rows(self.times, start, end, every)
        pressure = None if self.pressure is None else rows_of(self.pressure, rows)
        values = rows_of(self.values, rows)
        fields = {name: rows_of(own, rows) for name, own in self.fields.items()}
        return replace(
            self, times=self.times[rows], values=values, pressure=pressure, fields=fields
        )


def as_lazy(array: Array | LazyArray) -> LazyArray:
    if isinstance(array, LazyArray):
        return array
    return LazyArray(
        lambda rows, columns: array[rows][:, slice(None) if columns is None else columns],
        np.arange(len(array)),
        array.shape[1],
    )


def side_by_side(parts: Sequence[LazyArray]) -> LazyArray:
    """The array whose rows have those of each of the `parts` in turn. They stay unread."""
    ends = np.cumsum([0, *(part.shape[1] for part in parts)])

    def read(rows: Indices, columns: Indices | None) -> Array:
        if columns is None:
            block = np.empty((len(rows), ends[-1]))
            for part, start, end in zip(parts, ends, ends[1:], strict=False):
                part.fill(rows, block[:, start:end])
            return block
        if not is_range(columns):
            block = np.empty((len(rows), len(columns)))
            for part, start, end in zip(parts, ends, ends[1:], strict=False):
                if (own := (start <= columns) & (columns < end)).any():
                    block[:, own] = part[rows, columns[own] - start]
            return block
        first, last = (int(columns[0]), int(columns[-1]) + 1) if len(columns) else (0, 0)
        pieces = [
            part[rows, max(first - start, 0) : last - start]
            for part, start, end in zip(parts, ends, ends[1:], strict=False)
            if start < last and first < end
        ]
        return pieces[0] if len(pieces) == 1 else np.hstack([np.zeros((len(rows), 0)), *pieces])

    return LazyArray(read, np.arange(len(parts[0])), int(ends[-1]))


def is_range(columns: Indices) -> bool:
    """Whether each of some numbers is one above the last."""
    return bool((np.diff(columns) == 1).all())


def rows_of(array: Array | LazyArray, rows: slice) -> Array | LazyArray:
    """Some rows of an array, which stay unread if it is lazy."""
    return array.subset(rows) if isinstance(array, LazyArray) else array[rows]


def columns_of(array: Array | LazyArray, span: slice) -> Array | LazyArray:
    """Some adjacent columns of an array, which stay unread if it is lazy."""
    first, last, _ = span.indices(array.shape[1])
    if not isinstance(array, LazyArray) or last - first == array.shape[1]:
        return array if isinstance(array, LazyArray) else array[:, span]

    def read(rows: Indices, columns: Indices | None) -> Array:
        return array[rows, span if columns is None else first + columns]

    return LazyArray(read, np.arange(len(array)), last - first)


def on_own_mesh(run: Snapshots) -> Snapshots:
    """The run with a model that has the run's own `points`."""
    if run.points is None:
        return run
    return replace(run, model=moved_model(run.model, run.points[0]), points=None)


def is_steady(run: Snapshots) -> bool:
    """Whether the run is the one state of a steady solve."""
    return run.run.get("scheme") == "steady"


def window_rows(times: Array, start: float, end: float, every: int) -> slice:
    """Which of `times` a window holds, forgiving round-off at its ends."""
    slack = 1e-4 * np.diff(times).min() if len(times) > 1 else 1e-9 * abs(times[0])
    first = int(np.searchsorted(times, start - slack, side="left"))
    last = int(np.searchsorted(times, end + slack, side="right"))
    if first >= last:
        raise InputError(
            f"No snapshot lies between t = {start:g} and {end:g}: "
            f"they run from {times[0]:g} to {times[-1]:g}."
        )
    return slice(first, last, whole("every", every))


def find_times(times: Array, wanted: Array) -> Indices:
    """Where each of `wanted` is among `times`, forgiving round-off."""
    slack = 1e-6 * np.diff(times).min(initial=1.0) + 1e-14 * np.abs(wanted)
    found = np.searchsorted(times, wanted - slack)
    if (missing := np.abs(np.r_[times, np.inf][found] - wanted) > slack).any():
        raise InputError(
            f"There is no state at the snapshot time {wanted[missing][0]:g}. "
            "Predict with times=snapshots.times."
        )
    return found
