"""Which columns of some text frames are the field, its places, its time and its flags."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.terminal import note, progress_bar
from cfrom.fem.importing.transfer import Samples
from cfrom.io.files import check_file, decode, naming
from cfrom.io.series.arrays.reading import ArrayLayout, Names
from cfrom.io.series.components import PLACES, key, named, usual_vector, vectors
from cfrom.io.series.flags import Flag, described, flags_among, with_gaps
from cfrom.io.series.text import tecplot
from cfrom.io.series.text.places import Places
from cfrom.io.series.text.sheets import Sheet, read_sheet

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tec", ".vec", ".v3d", ".raw", ".xy", ".asc")
_TEMPERATURES = ("temperature", "t", "temp", "theta")
_SAMPLED = 5  # frames, which show the places
_CODES = 5  # different whole numbers, up to which a column with no name is a flag


def is_text(file: Path) -> bool:
    """Tecplot's meshes are left to VTK."""
    if file.suffix.lower() not in _SUFFIXES or not file.is_file():
        return False
    with naming(file):
        check_file(file)
    with file.open("rb") as stream:
        return not tecplot.has_cells(decode(stream.read(16384)))


class TextSeries:
    """The frames of some `files`. One file may hold several, as zones or with a column of times.

    Attributes:
        sources: The file of each frame.
        times: The time that it holds, or None.
        unused: The names of the other columns.
    """

    def __init__(
        self, files: Sequence[Path], field: Names, layout: ArrayLayout, scalars: Mapping[str, str]
    ) -> None:
        if layout.axes or layout.spacing:
            raise InputError(f"axes and spacing are for arrays, and {files[0]} lists its places.")
        self._sheets = functools.lru_cache(_SAMPLED)(_sheets)
        picks = np.unique(np.linspace(0, len(files) - 1, _SAMPLED).astype(int))
        samples = [self._sheets(files[i])[0] for i in picks]
        with naming(files[0]):
            self._choose(samples, field, layout, scalars)
        self._frames = functools.lru_cache(1)(self._split)
        self._index: list[tuple[Path, int]] = [(file, 0) for file in files]
        self.times: list[float | None] = [None] * len(files)
        self._listed = len(first := self._frames(files[0])) > 1 or first[0].time is not None
        if self._listed:
            self._list(files)
        self.sources = [file for file, _ in self._index]
        picks = np.unique(np.linspace(0, len(self._index) - 1, _SAMPLED).astype(int))
        self._places = Places([self._columns(i, self._points) for i in picks])
        self._tell(samples[0])

    def __call__(self, index: int) -> Samples:
        values = self._columns(index, self._field)
        marks = [(n, flag, self._columns(index, [n])[:, 0]) for n, flag in self._flags.items()]
        with naming(self.sources[index]):
            values = with_gaps(values, marks)
        if self._frame(index).void_zeros and not self._flags:
            values[~values.any(1)] = np.nan
        return self._samples(index, values, key(self._field[0]))

    def scalar(self, name: str, index: int) -> Samples:
        return self._samples(index, self._columns(index, self._scalars[name]), name)

    def _samples(self, index: int, values: Array, name: str) -> Samples:
        places, points = self._places, self._columns(index, self._points)
        with naming(self.sources[index]):
            arranged = places.arranged(points, values)
            return Samples(places.grid.points, arranged, False, lambda: places.grid, name)

    def _frame(self, index: int) -> Sheet:
        file, number = self._index[index]
        if len(frames := self._frames(file)) > 1 and not self._listed:
            raise InputError(f"{file} holds {len(frames)} frames, and the first file holds one.")
        return frames[number]

    def _columns(self, index: int, names: Sequence[str]) -> Array:
        sheet = self._frame(index)
        if lacking := [name for name in names if name not in sheet.names]:
            raise InputError(f"{self.sources[index]} has no column '{lacking[0]}', as others have.")
        values = sheet.rows[:, [*map(sheet.names.index, names)]]
        if names is self._points and not np.isfinite(values).all():
            raise InputError(f"{self.sources[index]}: A row has no number for its place.")
        return values

    def _list(self, files: Sequence[Path]) -> None:
        self._index, self.times = [], []
        with progress_bar("Files", len(files)) as report:
            for done, file in enumerate(files, 1):
                self._index += [(file, i) for i in range(len(self._frames(file)))]
                self.times += [frame.time for frame in self._frames(file)]
                limits.check_limit("The number of snapshots", len(self.times), limits.SNAPSHOTS)
                report(done)

    def _split(self, file: Path) -> list[Sheet]:
        """Zones with one time and with places of their own are the blocks of one frame."""
        frames: list[Sheet] = []
        for sheet in self._sheets(file):
            places = [sheet.names.index(name) for name in self._points if name in sheet.names]
            if self._clock in sheet.names:
                clock = sheet.rows[:, sheet.names.index(self._clock)]
                order = np.argsort(clock, kind="stable")
                times, starts = np.unique(clock[order], return_index=True)
                parts = np.split(sheet.rows[order], starts[1:])
                timed = zip(times.tolist(), parts, strict=True)
                frames += [sheet._replace(rows=part, time=time) for time, part in timed]
            elif (
                frames
                and frames[-1].time == sheet.time
                and not np.array_equal(frames[-1].rows[:, places], sheet.rows[:, places])
            ):
                frames[-1] = sheet._replace(rows=np.r_[frames[-1].rows, sheet.rows])
            else:
                frames.append(sheet)
        return frames

    def _choose(
        self, samples: list[Sheet], field: Names, layout: ArrayLayout, scalars: Mapping[str, str]
    ) -> None:
        names = samples[0].names
        clocks = [n for n in names if key(n) == "time" or (key(n) == "t" and n[0] == "t")]
        self._clock = [*named(layout.times or [], names, "column"), *clocks, ""][0]
        unnamed = names == _numbered(len(names))
        if layout.points:
            self._points = named(layout.points, names, "column")
        else:
            self._points = names[: _fixed_columns(samples)] if unnamed else _coordinates(names)
        self._flags = flags_among(names)
        rest = [n for n in names if n not in (*self._points, *self._flags, self._clock)]
        usual = [n for word in _TEMPERATURES for n in rest if key(n) == word][:1]
        self._scalars = {n: named(k, rest, "column") if k else usual for n, k in scalars.items()}
        if not all(self._scalars.values()):
            raise InputError(f"Say which column is the temperature: {', '.join(rest)}.")
        if field:
            self._field = named(field, names, "column")
        elif unnamed:
            self._field = rest[: len(self._points) if len(self._points) > 1 else 3]
        else:
            self._field = usual_vector(rest) or [
                n for n in rest if [n] not in self._scalars.values()
            ]
            if len(self._field) != 1 and not usual_vector(rest):
                raise InputError(f"Say with snapshots.field which to use: {', '.join(rest)}.")
        if not self._field or len(self._points) > 3:
            raise InputError("A frame needs one to three columns for the place, and the field's.")
        for name in (name for name in rest if unnamed and name not in self._field):
            self._flags |= _unnamed_flag(samples, name, self._field)

    def _tell(self, sheet: Sheet) -> None:
        scalars = (name for own in self._scalars.values() for name in own)
        used = (*self._points, *self._field, *self._flags, *scalars, self._clock)
        self.unused = unused = [name for name in sheet.names if name not in used]
        zeros = " A vector of zeros is a gap, as DaVis has it." * (
            sheet.void_zeros and not self._flags
        )
        more = f" and {len(unused) - 10} more" * (len(unused) > 10)
        note(
            f"The field is {', '.join(self._field)}, at {', '.join(self._points)}."
            f"{described(self._flags)}{zeros}"
            + f" Not used: {', '.join(unused[:10])}{more}."
            * bool(unused)
        )


def _sheets(file: Path) -> list[Sheet]:
    with naming(file):
        check_file(file, limits.MESH_BYTES)
        text = decode(file.read_bytes())
        if "\0" in text:
            raise InputError(
                "It is binary, and this format is read only as text. Export it as that."
            )
        try:
            found = (
                tecplot.read_zones(text) if tecplot.is_tecplot(text[:16384]) else [read_sheet(text)]
            )
        except InputError:
            raise
        except (ValueError, LookupError, ZeroDivisionError) as error:
            raise InputError(f"Its Tecplot zones can't be read ({error}).") from None
    return [sheet._replace(names=sheet.names or _numbered(sheet.rows.shape[1])) for sheet in found]


def _numbered(count: int) -> list[str]:
    return [f"column {i}" for i in range(1, count + 1)]


def _coordinates(names: list[str]) -> list[str]:
    groups = vectors(names)
    found = [groups[stem] for stem in ("xyz", *PLACES) if stem in groups]
    if not (found := found or [[n] for n in names if key(n) in ("x", "y", "z", "distance")]):
        raise InputError(
            f"Say with snapshots.points which columns are the coordinates: {', '.join(names)}. "
            "For cell data from ParaView, apply the filter Cell Centers before you save."
        )
    return found[0] if len(found[0]) > 1 else [name for (name,) in found]


def _fixed_columns(samples: list[Sheet]) -> int:
    """How many leading columns have the same values in all the frames: those are the place."""
    width = min(sheet.rows.shape[1] for sheet in samples)
    levels = [[np.unique(sheet.rows[:, i]) for sheet in samples] for i in range(min(width, 4))]
    fixed = [all(np.array_equal(own[0], other) for other in own) for own in levels]
    return fixed.index(False) if fixed[0] and not all(fixed) else min(2, width - 1)


def _unnamed_flag(samples: list[Sheet], name: str, field: list[str]) -> dict[str, Flag]:
    """Programs differ in their codes, so the one that most vectors with a speed have is good."""
    rows, names = np.concatenate([sheet.rows for sheet in samples]), samples[0].names
    column, moving = rows[:, names.index(name)], rows[:, [*map(names.index, field)]]
    codes, counts = np.unique(column[np.nan_to_num(moving).any(1)], return_counts=True)
    if not 0 < len(codes) <= _CODES or (column != column.round()).any():
        return {}
    good = codes[counts.argmax()]
    return {name: Flag(lambda values: values != good, f"is not {good:g}, its usual value")}
