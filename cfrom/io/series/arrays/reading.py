"""Which of a file's arrays are the field, its coordinates and its times."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.core.terminal import note
from cfrom.fem.importing.transfer import Samples
from cfrom.io.series.arrays.axes import Axes, Sizes, given_axes, guessed_axes
from cfrom.io.series.arrays.catalogue import SUFFIXES, catalogue, numbered
from cfrom.io.series.arrays.coordinates import Coordinates
from cfrom.io.series.arrays.stored import Dense, Stack, Stored
from cfrom.io.series.components import VELOCITIES, key, vectors
from cfrom.io.series.flags import Flag, described, flags_among, with_gaps

Names = str | Sequence[str] | None
_Marks = Callable[[int], Array]  # a flag's value at each place, in the frame that has this number
# The usual names, the likeliest first. All of a group but its last must be there.
_FIELDS = (
    *("u v w", "ux uy uz", "vx vy vz", "ufiltered vfiltered -", "uoriginal voriginal -"),
    *("velocity -", "u -", "vel -", "snapshots -", "data -"),
)
_POINTS = ("x y z", "points -", "coordinates -", "coords -", "xyz -", "xy -", "nodes -", "x -")
_TIMES = ("time", "times", "t")


@dataclass(frozen=True)
class ArrayLayout:
    """What a user says of some arrays: the keys of [snapshots] that have these names."""

    axes: str | None = None
    points: Names = None
    times: str | None = None
    spacing: Sequence[float] | None = None


class ArraySeries:
    """The arrays of a file, of numbered files, or of a dictionary.

    Attributes:
        times: The times that the arrays hold, or None for each frame.
        numbering: The numbers in the arrays' names, if each frame is an array in one file.
        summary: A line that says what was taken, if there is more to say than the obvious.
        unused: The names of the other arrays.
    """

    def __init__(
        self,
        source: Sequence[Path] | Mapping[str, ArrayLike],
        field: Names,
        layout: ArrayLayout,
        count: int | None,
    ) -> None:
        self._beside = Path() if isinstance(source, Mapping) else source[0].parent
        self._arrays, self._used = _arrays(source), set[str]()
        listed = [name for name in self._arrays if not numbered(name, self._arrays)]
        self._listed = listed
        names = self._given(field) or self._with_roles("uvw") or self._usual(_FIELDS[:5])
        names = names or self._vector() or self._usual(_FIELDS[5:]) or self._largest()
        self._fields, self._name = [*map(self._find, names)], _plain(names[0]) or "values"
        if len({array.shape for array in self._fields}) > 1:
            shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(names, self._fields, strict=True))
            raise InputError(f"The components differ in shape: {shapes}. Set snapshots.field.")
        points = _names(layout.points) or self._usual(_POINTS) or self._with_roles("xyz")
        places, own = map(self._find, points), self._own_axes(points, layout)
        coordinates = Coordinates(
            [a.take(0, 0) if isinstance(a, Stack) else a.whole() for a in places], layout.spacing
        )
        times = self._times(layout.times)
        shape, count = self._fields[0].shape, count if times is None else len(times)
        # One frame has no axis for the time. A long one stands in while the others are found.
        if lone := count == 1 and not isinstance(self._fields[0], Stack):
            shape, count, own = (4, *shape), None, ["t", *own] * bool(own)
            if layout.axes is not None:
                layout = replace(layout, axes="t" + layout.axes.lower().replace("t", ""))
        options = [{"t": count, **option} for option in coordinates.options]
        options += [{**option, "c": None} for option in options] * (len(names) == 1)
        stacked = lone or (isinstance(self._fields[0], Stack) and shape[0] > 3)
        if layout.axes is None and {*own} <= {*"txyz"} and "t" in own:
            axes, self._sizes = given_axes(_in_plane(own), shape, options)
        elif layout.axes is None:
            given = names[0], shape, options, coordinates.order, stacked
            axes, self._sizes = (_guessed_frame if lone else guessed_axes)(*given)
        else:
            axes, self._sizes = given_axes(layout.axes, shape, options)
        self._lone, self._sizes["t"] = lone, 1 if lone else self._sizes["t"]
        limits.check_limit("The number of snapshots", self._sizes["t"], limits.SNAPSHOTS)
        self._axis = [i for i, size in enumerate(shape) if size > 1][axes.index("t")]
        self._letters = "".join(axes).replace("t", "")
        self._grid = coordinates.grid(self._sizes)
        self.times: list[float | None] = [None] * self._sizes["t"] if times is None else [*times]
        self.numbering = getattr(self._fields[0], "numbering", None) if not self._axis else None
        self._flags = dict(self._fitting_flags(names[0], axes))
        self.unused = unused = [name for name in listed if name not in self._used]
        more = f" and {len(unused) - 10} more" * (len(unused) > 10)
        remarks = self._clock + described({name: flag for name, (flag, _) in self._flags.items()})
        remarks += f" Not used: {', '.join(unused[:10])}{more}." * bool(unused)
        self.summary = f"The field is {', '.join(names)}.{remarks}" * bool(remarks)

    def __call__(self, index: int) -> Samples:
        order = [self._letters.index(letter) for letter in "xyznc" if letter in self._letters]
        shape, points = [self._sizes[letter] for letter in self._letters], self._grid.points
        frames = (a.whole() if self._lone else a.take(self._axis, index) for a in self._fields)
        parts = (frame.reshape(shape).transpose(order) for frame in frames)
        values = np.column_stack([part.reshape(len(points), -1) for part in parts])
        marks = [(name, flag, read(index)) for name, (flag, read) in self._flags.items()]
        return Samples(points, with_gaps(values, marks), False, lambda: self._grid, self._name)

    def _own_axes(self, points: list[str], layout: ArrayLayout) -> list[str]:
        """What a file says of the field's long axes. Those with coordinates must not go unused."""
        field, roles = self._fields[0], dict(zip(points, "xyz", strict=False)) if points[1:] else {}
        pairs = zip(field.axes, field.shape, strict=False)
        own = ["t" if a == layout.times else roles.get(a, a) for a, size in pairs if size > 1]
        lists = [axis for axis in own if axis in self._listed and axis not in "txyz"]
        if len(lists) > 1 and not (points or layout.spacing):
            raise InputError(
                "Say with snapshots.points which of its coordinates are x and y: "
                f"{', '.join(lists)}."
            )
        return own

    def _fitting_flags(self, field: str, axes: Axes) -> Iterator[tuple[str, tuple[Flag, _Marks]]]:
        """A flag has the field's axes, less any of the time and the components."""
        free = {name: _plain(name) for name in self._listed if name not in self._used}
        # PIVlab has a flag for its vectors as they were found, and one for the filtered ones.
        other = "filtered" if "original" in field else "original" if "filtered" in field else "/"
        for name, word in ((n, w) for n, w in free.items() if not w.endswith(other)):
            for flag in flags_among([word]).values():
                if (read := self._marks(self._arrays[name], axes)) is None:
                    note(
                        f"Warning: {name} has the shape {self._arrays[name].shape}, which does not "
                        "fit the field. So it makes no gaps."
                    )
                else:
                    self._used.add(name)
                    yield name, (flag, read)

    def _marks(self, array: Stored, axes: Axes) -> _Marks | None:
        long = [i for i, size in enumerate(array.shape) if size > 1]
        spelt = [[re.sub(f"[{left}]", "", axis) for axis in axes] for left in ("-", "c", "t", "tc")]
        for own in ([*filter(None, some)] for some in (*spelt, spelt[-1][::-1])):
            if [math.prod(self._sizes[c] for c in axis) for axis in own] == [
                array.shape[i] for i in long
            ]:
                time_axis = long[own.index("t")] if "t" in own else None
                return partial(self._flag_values, array, time_axis, "".join(own).replace("t", ""))
        return None

    def _flag_values(self, array: Stored, axis: int | None, letters: str, index: int) -> Array:
        values = array.whole() if axis is None else array.take(axis, index)
        order = [letters.index(letter) for letter in "xyznc" if letter in letters]
        values = values.reshape([self._sizes[letter] for letter in letters]).transpose(order)
        return values.reshape(len(self._grid.points), -1).max(1)

    def _given(self, field: Names) -> list[str]:
        """A name may be the stem of a vector's components, as U is of U_x and U_y."""
        stems = (
            vectors(self._listed) if isinstance(field, str) and field not in self._arrays else {}
        )
        return stems.get(key(str(field)), _names(field))

    def _vector(self) -> list[str]:
        found = vectors(name for name in self._listed if "/" not in name)
        return next((found[stem] for stem in VELOCITIES if stem in found), [])

    def _with_roles(self, roles: str) -> list[str]:
        found = [[n for n in self._listed if self._arrays[n].role == role] for role in roles]
        return [names[0] for names in found if names] if found[0] and found[1] else []

    def _find(self, name: str) -> Stored:
        """An array of the source, or the only one in a file beside it."""
        self._used.add(name.lstrip("/"))
        if name.lstrip("/") in self._arrays:
            return self._arrays[name.lstrip("/")]
        if Path(name).suffix.lower() not in SUFFIXES:
            raise unknown("array", name, self._listed)
        if len(found := catalogue(self._beside / name)) > 1:
            raise InputError(
                f"{name} has several arrays ({', '.join(found)}), and one is expected."
            )
        self._used.update(found)
        return next(iter(found.values()))

    def _usual(self, groups: Iterable[str]) -> list[str]:
        free = sorted((name for name in self._listed if name not in self._used), reverse=True)
        for *needed, last in map(str.split, groups):
            having = {
                word: [n for n in free if _plain(n).lower() == word] for word in (*needed, last)
            }
            if all(having[word] for word in needed):
                if len({name.lower() for name in having[needed[0]]}) > 1:
                    raise InputError(
                        f"Several arrays could be {needed[0]}: {', '.join(having[needed[0]])}. "
                        "Name those to use with snapshots.field, points and times."
                    )
                return [names[0] for names in having.values() if names]
        return []

    def _largest(self) -> list[str]:
        sizes = {name: np.prod(self._arrays[name].shape) for name in self._listed}
        if len(found := [n for n, size in sizes.items() if 2 * size >= max(sizes.values())]) > 1:
            raise InputError(f"Say with snapshots.field which to use: {', '.join(found)}.")
        return found

    def _times(self, name: str | None) -> Array | None:
        """T is more often a temperature, so it comes last, and counts only if it is a list."""
        free, self._clock = [n for n in self._listed if n not in self._used], ""
        usual = [
            n for word in _TIMES for n in sorted(free, reverse=True) if _plain(n).lower() == word
        ]
        for own in _names(name) or [*usual, *(n for n in free if self._arrays[n].role == "t")]:
            found = self._find(own) if name else self._arrays[own]
            if sum(size > 1 for size in found.shape) == 1:
                self._used.add(own)
                self._clock = f" The times are in {found.unit}." * bool(found.unit)
                return found.whole().ravel()
            if name:
                raise InputError(
                    f"The times '{name}' have the shape {found.shape}, and are no list."
                )
        return None


def _guessed_frame(
    name: str, shape: Sequence[int], options: Sequence[Sizes], order: str, time_first: bool
) -> tuple[Axes, dict[str, int]]:
    """`guessed_axes`, for a `shape` whose first axis is the time and is not the array's own."""
    try:
        return guessed_axes(name, shape, options, order, time_first)
    except InputError:
        raise InputError(
            f"'{name}' has the shape {tuple(shape[1:])} and no times, and its layout as one steady "
            'frame is not clear. Give snapshots.axes, as in "yx", or for frames in time give '
            "snapshots.interval."
        ) from None


def holds_a_series(file: Path) -> bool:
    """Whether it has a list of times, so that it is more than one frame."""
    lists = {n: a for n, a in catalogue(file).items() if sum(size > 1 for size in a.shape) == 1}
    return any(
        a.role == "t" or _plain(n) in _TIMES or _plain(n).lower() in _TIMES[:2]
        for n, a in lists.items()
    )


def _names(given: Names) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _plain(name: str) -> str:
    """The word that a name ends in, without its folders, numbers and underscores."""
    return next(reversed(re.findall(r"[^/]+", re.sub(r"[*_]|\.np[yz]$", "", name))), "")


def _in_plane(roles: list[str]) -> str:
    """The letters for a file's own axes. A section along x and z is a plane like any other."""
    space = sorted(role for role in roles if role != "t")
    return (
        "".join(role if role == "t" else "xyz"[space.index(role)] for role in roles)
        if space[1:]
        else "".join(r if r == "t" else "n" for r in roles)
    )


def _filled(values: ArrayLike) -> ArrayLike:
    return np.ma.filled(np.ma.array(values, float), np.nan) if np.ma.is_masked(values) else values


def _arrays(source: Sequence[Path] | Mapping[str, ArrayLike]) -> dict[str, Stored]:
    if isinstance(source, Mapping):
        arrays = {name: np.atleast_1d(_filled(values)) for name, values in source.items()}
        return {name: Dense(a.shape, False, a.__getitem__) for name, a in arrays.items()}
    first = catalogue(source[0])
    if len(source) == 1:
        return first

    def member(file: Path, name: str) -> Stored:
        if name not in (found := catalogue(file)):
            raise InputError(f"{file} has no array '{name}', as the first file has.")
        return found[name]

    return {
        name: Stack([partial(member, file, name) for file in source], array)
        for name, array in first.items()
    }
