"""A series of fields from any source, of which nothing is read until it is needed."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.terminal import note, progress_bar
from cfrom.fem.equations.scalars.conditions import TEMPERATURE
from cfrom.fem.importing.transfer import Samples
from cfrom.io.files import PathLike, naming
from cfrom.io.foam import heat
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.folders import case_folder
from cfrom.io.series.arrays.catalogue import SUFFIXES
from cfrom.io.series.arrays.reading import ArrayLayout, ArraySeries, Names, holds_a_series
from cfrom.io.series.numbering import numbering, places
from cfrom.io.series.table import list_files, list_frames
from cfrom.io.series.text.reading import TextSeries, is_text
from cfrom.model.snapshots import window_rows

Source = PathLike | Sequence[PathLike]


@dataclass(frozen=True)
class Series:
    """For each frame its file, its time if that is known, and the function that reads it.

    An OpenFOAM `case` has more to give, from the folders that its `sources` name. The fields of a
    `masked` series may have NaN. If the frames' numbers have gaps, `places` says how many intervals
    each lies after the first. `scalars` has the readers of each scalar's frames. `others` gives the
    names of what else the source holds, and `beside` has the readers of those that are to be read.
    """

    sources: Sequence[Path]
    times: Sequence[float | None]
    readers: Sequence[Callable[[], Samples]]
    case: FoamCase | None = None
    masked: bool = False
    scalars: Mapping[str, Sequence[Callable[[], Samples]]] = dataclasses.field(default_factory=dict)
    places: Array | None = None
    others: Callable[[], Sequence[str]] = list
    beside: Mapping[str, Sequence[Callable[[], Samples]]] = dataclasses.field(default_factory=dict)

    def spaced(self, start: float, interval: float) -> Array:
        """The times of frames that were taken at this `interval`."""
        return start + interval * (
            np.arange(len(self.times)) if self.places is None else self.places
        )

    def picked(self, rows: Sequence[int]) -> "Series":
        return replace(
            self,
            sources=[self.sources[i] for i in rows],
            times=[self.times[i] for i in rows],
            readers=[self.readers[i] for i in rows],
            scalars={name: [own[i] for i in rows] for name, own in self.scalars.items()},
            places=None,
        )

    def at(self, times: ArrayLike | None) -> "Series":
        """The series at the `times` that a user gives, with a warning if the files hold others."""
        if times is None:
            return self
        if (given := np.asarray(times, dtype=float)).shape != (len(self.times),):
            raise InputError(
                f"The series has {len(self.times)} frames, and {given.size} times are given."
            )
        for source, own, time in zip(self.sources, self.times, given, strict=True):
            if own is not None and abs(own - time) > 1e-5 * np.abs(given).max():
                note(f"Warning: {source} holds the time {own:g}, and is taken as {time:g}.")
                break
        return replace(self, times=given.tolist())

    def checked_times(self) -> Array:
        if None in self.times:
            raise InputError("These files do not hold their times. Give times, one for each file.")
        times = np.array(self.times, dtype=float)
        if not (times.size and np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise InputError("Snapshot times must be finite and increasing.")
        return times

    def window(self, start: float = -np.inf, end: float = np.inf) -> "Series":
        return self.picked(range(len(self.times))[window_rows(self.checked_times(), start, end, 1)])

    def fields(self) -> Iterator[Samples]:
        with progress_bar("Snapshots", len(self.readers)) as report:
            for done, read in enumerate(self.readers, 1):
                yield read()
                report(done)


def open_series(
    source: Source | Mapping[str, ArrayLike],
    field: Names = None,
    layout: ArrayLayout = ArrayLayout(),  # noqa: B008
    times: ArrayLike | None = None,
    scalars: Mapping[str, str] | None = None,
) -> Series:
    """List a source's frames. Of the `times` that a user gives, only their number is used here.

    `scalars` gives each scalar to read its name in the source. For the temperature, "" stands for
    the usual names.
    """
    scalars = scalars or {}
    if isinstance(source, Mapping):
        return _of_arrays([source], field, layout, times, scalars)
    files = list_files(source)
    if cases := [*filter(None, map(case_folder, files))]:
        if len(files) > 1:
            raise _several(source, *files[:2])
        _check_layout(layout, files[0], field)
        series = foam_series(FoamCase(cases[0]), field)  # type: ignore[arg-type]
        return with_foam_scalars(series, scalars)
    if files[0].suffix.lower() in SUFFIXES:
        apart = len(files) > 1 and holds_a_series(files[0])
        groups = [[file] for file in files] if apart else [files]
        series = _of_arrays(groups, field, layout, None if apart else times, scalars)
    elif is_text(files[0]):
        text = TextSeries(files, field, layout, scalars)
        rows = range(len(text.times))
        others = {name: [partial(text.scalar, name, i) for i in rows] for name in scalars}
        series = Series(
            text.sources,
            text.times,
            [partial(text, i) for i in rows],
            None,
            True,
            others,
            None,
            text.unused.copy,
        )
    else:
        _check_layout(layout, files[0])
        series = _of_frames(files, field, scalars)
    return _in_order(series, source, files) if len(files) > 1 else series


def _check_layout(layout: ArrayLayout, file: Path, field: Names = None) -> None:
    if layout != ArrayLayout() or not isinstance(field, str | None):
        raise InputError(
            "axes, points, spacing, the name of the times, and a list of fields are for arrays and "
            f"tables. {file} says itself where its values lie."
        )


def _several(source: object, first: PathLike, second: PathLike) -> InputError:
    name = source if isinstance(source, str | Path) else "The list"
    return InputError(
        f"{name} matches several cases, such as {first} and {second}, and a source is one. "
        "Narrow it to the frames of one case, or list the cases with their parameters, as in "
        "cfrom run runs.csv."
    )


def _of_arrays(
    groups: Sequence[Sequence[Path] | Mapping[str, ArrayLike]],
    field: Names,
    layout: ArrayLayout,
    times: ArrayLike | None,
    scalars: Mapping[str, str],
) -> Series:
    """Each group has a stretch of the series: in a file, in one for each frame, or in memory."""
    if scalars:
        raise InputError(
            "A temperature or a scalar is read from VTK, XDMF, OpenFOAM and text files. For "
            "arrays, use import_snapshots with temperatures=."
        )
    sources, held, readers = list[Path](), list[float | None](), list[Callable[[], Samples]]()
    for group in groups:
        arrays = ArraySeries(group, field, layout, None if times is None else np.size(times))
        count, files = len(arrays.times), [Path()] if isinstance(group, Mapping) else list(group)
        sources += files if len(files) == count else files[:1] * count
        held, readers = held + arrays.times, readers + [partial(arrays, i) for i in range(count)]
    if arrays.summary:
        note(arrays.summary)
    series = Series(sources, held, readers, masked=True, others=arrays.unused.copy)
    if (numbers := arrays.numbering) is None or len(groups) > 1:
        return series
    if numbers.twins and None in held:
        raise _several(sources[0], *numbers.twins)
    return replace(
        series,
        places=places(numbers.numbers, count, f"the arrays in {sources[0]}", None not in held),
    )


def _of_frames(files: Sequence[Path], field: Names, scalars: Mapping[str, str]) -> Series:
    frames = list_frames(files, field)
    readers = [partial(frame.field, field) for frame in frames]
    series = Series([frame.source for frame in frames], [frame.time for frame in frames], readers)
    others = {}
    for name, key in scalars.items():
        own = list_frames(files, key, TEMPERATURE)
        if [frame.time for frame in own] != series.times:
            raise InputError(f"{files[0]} does not have the {name} at the velocity's times.")
        others[name] = [partial(frame.field, key, TEMPERATURE) for frame in own]
    return replace(series, scalars=others, others=partial(frames[0].others, field))


def _in_order(series: Series, source: Source, files: Sequence[Path]) -> Series:
    """The frames of several files, by the times that they hold, or else by their numbers."""
    single, times = list(series.sources) == list(files), series.times
    if single and None in times and all("postProcessing" in file.parts[-4:-2] for file in files):
        with contextlib.suppress(ValueError):  # OpenFOAM names a sample's folder after its time
            times = [float(file.parent.name) for file in files]
    if len({*times}) == 1:  # some programs give every file the time 0
        times = [None] * len(times)
    series, found = replace(series, times=times), numbering([file.as_posix() for file in files])
    if not (patterned := isinstance(source, str | os.PathLike)) and None in times:
        return series
    if None in times:
        if found.twins or not single:
            raise _several(source, *(found.twins or files[:2]))
        return replace(series, places=places(found.numbers, len(files), "the files"))
    rows = _by_time(series, source, single)
    if single and patterned and found.numbers is not None and not (found.numbers % 1).any():
        places(found.numbers, len(files), "the files", timed=True)
    return series.picked(rows)


def _by_time(series: Series, source: Source, single: bool) -> list[int]:
    """A run that went on in a new file may give its first time again, and the later file counts."""
    times = np.array(series.times, float)
    if single:
        rows = np.argsort(times, kind="stable")
    else:
        rows = np.flatnonzero(np.r_[np.diff(times) != 0, True])
    if (back := np.flatnonzero(np.diff(times[rows]) <= 0)).size:
        first, second = (series.sources[row] for row in rows[back[0] : back[0] + 2])
        raise _several(
            source,
            f"{first} at t = {times[rows[back[0]]]:g}",
            f"{second} at t = {times[rows[back[0] + 1]]:g}",
        )
    return rows.tolist()


def foam_series(case: FoamCase, field: str | None, start: float | None = None) -> Series:
    """A case's series from the `start` on. By default time 0 and lone early times are left out."""
    field = field or "U"
    with naming(case.folder):
        names = case.usable(field)
        first = case.seconds([case.first_of_use(field)])[0] if start is None else start
        times = case.seconds(names).tolist()
    readers = [partial(_foam_field, case, field, name) for name in names]
    return Series([case.folder / name for name in names], times, readers, case).window(first)


def with_foam_scalars(series: Series, scalars: Mapping[str, str]) -> Series:
    """An OpenFOAM case's series, with those of the `scalars` that each of its times has."""
    if (case := series.case) is None:
        return series
    times, found = [source.name for source in series.sources], {}
    for name, key in scalars.items():
        if (field := key or heat.default_scalar(case, times)) and heat.has_field(
            case, times, field
        ):
            found[name] = [partial(_foam_field, case, field, time) for time in times]
    return replace(series, scalars=found)


def _foam_field(case: FoamCase, field: str, time: str) -> Samples:
    values, grid = case.field(time, field).inside(), case.split.grid
    values = values @ case.axes if values.shape[1] == 3 else values
    return Samples(grid.points, values, True, lambda: grid, field)
