"""A series of fields from any source, of which nothing is read until it is needed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.snapshots import window_rows
from cfrom.core.terminal import note, progress_bar
from cfrom.fem.importing.transfer import Samples
from cfrom.io.files import PathLike, naming
from cfrom.io.foam import heat
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.folders import case_folder
from cfrom.io.series.arrays.catalogue import SUFFIXES
from cfrom.io.series.arrays.reading import ArraySeries, Layout, Names
from cfrom.io.series.table import list_files, list_frames

Source = PathLike | Sequence[PathLike]


@dataclass(frozen=True)
class Series:
    """For each frame its file, its time if that is known, and the function that reads it.

    An OpenFOAM `case` has more to give, from the folders that its `sources` name. The fields of a
    `masked` series may have NaN.
    """

    sources: Sequence[Path]
    times: Sequence[float | None]
    readers: Sequence[Callable[[], Samples]]
    case: FoamCase | None = None
    masked: bool = False
    temperatures: Sequence[Callable[[], Samples]] | None = None

    def at(self, times: ArrayLike | None) -> "Series":
        """With the `times` that a user gives, if any, and a warning if the files hold others."""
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
        rows = window_rows(self.checked_times(), start, end, 1)
        return replace(
            self,
            sources=self.sources[rows],
            times=self.times[rows],
            readers=self.readers[rows],
            temperatures=self.temperatures and self.temperatures[rows],
        )

    def fields(self) -> Iterator[Samples]:
        with progress_bar("Snapshots", len(self.readers)) as report:
            for done, read in enumerate(self.readers, 1):
                yield read()
                report(done)


def open_series(
    source: Source | Mapping[str, ArrayLike],
    field: Names = None,
    layout: Layout = Layout(),  # noqa: B008
    times: ArrayLike | None = None,
    temperature: str | None = None,
) -> Series:
    """Of the `times` that a user gives, only their number is used here.

    A `temperature` is read too if it is named, or is "" for the usual names.
    """
    files = [] if isinstance(source, Mapping) else list_files(source)
    if isinstance(source, Mapping) or files[0].suffix.lower() in SUFFIXES:
        if temperature is not None:
            raise InputError(
                "A temperature is read from VTK, XDMF and OpenFOAM files. For arrays, use "
                "import_snapshots with temperatures=."
            )
        count, given = None if times is None else np.size(times), files or source
        arrays = ArraySeries(given, field, layout, count)  # type: ignore[arg-type]
        readers = [partial(arrays, index) for index in range(len(arrays.times))]
        sources = files if len(files) == len(readers) else (files or [Path()])[:1] * len(readers)
        return Series(sources, arrays.times, readers, masked=True)
    if layout != Layout() or not isinstance(field, str | None):
        raise InputError(
            "axes, points, spacing, the name of the times, and a list of fields are for arrays. "
            f"{files[0]} says itself where its values lie."
        )
    if folder := case_folder(files[0]):
        return foam_series(FoamCase(folder), field)
    frames = list_frames(files, field)
    readers = [partial(frame.field, field) for frame in frames]
    series = Series([frame.source for frame in frames], [frame.time for frame in frames], readers)
    if temperature is None:
        return series
    warm = list_frames(files, temperature, "temperature")
    if [frame.time for frame in warm] != series.times:
        raise InputError(f"{files[0]} does not have the temperature at the velocity's times.")
    return replace(
        series, temperatures=[partial(f.field, temperature, "temperature") for f in warm]
    )


def foam_series(case: FoamCase, field: str | None, start: float | None = None) -> Series:
    """From the `start` on. By default time 0 and lone early times are left out."""
    field = field or "U"
    with naming(case.folder):
        names, first = (
            case.usable(field),
            float(case.first_of_use(field)) if start is None else start,
        )
    readers = [partial(_foam_field, case, field, name) for name in names]
    series = Series([case.folder / name for name in names], [*map(float, names)], readers, case)
    return series.window(first)


def with_foam_temperatures(series: Series, name: str | None = None) -> Series:
    """An OpenFOAM case's series with its T, if each of its times has one."""
    case, times, name = series.case, [source.name for source in series.sources], name or heat.FIELD
    if case is None or not all(case.folders.has(f"{time}/{name}") for time in times):
        return series
    return replace(series, temperatures=[partial(_foam_field, case, name, time) for time in times])


def _foam_field(case: FoamCase, field: str, time: str) -> Samples:
    values, grid = case.field(time, field).inside(), case.split.grid
    values = values @ case.axes if values.shape[1] == 3 else values
    return Samples(grid.points, values, True, lambda: grid, field)
