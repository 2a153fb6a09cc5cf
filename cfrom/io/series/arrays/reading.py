"""Which of a file's arrays are the field, its coordinates and its times."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.core.terminal import note
from cfrom.fem.importing.transfer import Samples
from cfrom.io.series.arrays.axes import given_axes, guessed_axes
from cfrom.io.series.arrays.catalogue import SUFFIXES, catalogue, numbered
from cfrom.io.series.arrays.coordinates import Coordinates
from cfrom.io.series.arrays.stored import Dense, Stack, Stored

Names = str | Sequence[str] | None
# The usual names, the likeliest first. All of a group but its last must be there.
_FIELDS = ("u v w", "ux uy uz", "vx vy vz", "velocity -", "u -", "vel -", "snapshots -", "data -")
_POINTS = ("x y z", "points -", "coordinates -", "coords -", "xyz -", "xy -", "nodes -", "x -")
_TIMES = ("t -", "time -", "times -")


@dataclass(frozen=True)
class Layout:
    """What a user says of some arrays: the keys of [snapshots] that have these names."""

    axes: str | None = None
    points: Names = None
    times: str | None = None
    spacing: Sequence[float] | None = None


class ArraySeries:
    """The arrays of a file, of numbered files, or of a dictionary.

    Attributes:
        times: Those that the arrays hold, or None for each frame.
    """

    def __init__(
        self,
        source: Sequence[Path] | Mapping[str, ArrayLike],
        field: Names,
        layout: Layout,
        count: int | None,
    ) -> None:
        self._beside = Path() if isinstance(source, Mapping) else source[0].parent
        self._arrays, self._used = _arrays(source), set[str]()
        listed = [name for name in self._arrays if not numbered(name, self._arrays)]
        self._listed = listed
        names = _names(field) or self._usual(_FIELDS) or self._largest()
        self._fields, self._name = [*map(self._find, names)], _plain(names[0]) or "values"
        if len({array.shape for array in self._fields}) > 1:
            shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(names, self._fields, strict=True))
            raise InputError(f"The components differ in shape: {shapes}. Set snapshots.field.")
        places = map(self._find, _names(layout.points) or self._usual(_POINTS))
        coordinates = Coordinates(
            [a.take(0, 0) if isinstance(a, Stack) else a.whole() for a in places], layout.spacing
        )
        times = self._times(layout.times)
        shape, count = self._fields[0].shape, count if times is None else len(times)
        options = [{"t": count, **option} for option in coordinates.options]
        options += [{**option, "c": None} for option in options] * (len(names) == 1)
        stacked = isinstance(self._fields[0], Stack) and shape[0] > 3
        if layout.axes is None:
            axes, self._sizes = guessed_axes(names[0], shape, options, coordinates.order, stacked)
        else:
            axes, self._sizes = given_axes(layout.axes, shape, options)
        limits.check_limit("The number of snapshots", self._sizes["t"], limits.SNAPSHOTS)
        self._axis = [i for i, size in enumerate(shape) if size > 1][axes.index("t")]
        self._letters = "".join(axes).replace("t", "")
        self._grid = coordinates.grid(self._sizes)
        self.times: list[float | None] = [None] * self._sizes["t"] if times is None else [*times]
        if unused := [name for name in listed if name not in self._used]:
            more = f" and {len(unused) - 10} more" * (len(unused) > 10)
            note(f"The field is {', '.join(names)}. Not used: {', '.join(unused[:10])}{more}.")

    def __call__(self, index: int) -> Samples:
        order = [self._letters.index(letter) for letter in "xyznc" if letter in self._letters]
        shape, points = [self._sizes[letter] for letter in self._letters], self._grid.points
        parts = (a.take(self._axis, index).reshape(shape).transpose(order) for a in self._fields)
        values = np.column_stack([part.reshape(len(points), -1) for part in parts])
        return Samples(points, values, False, lambda: self._grid, self._name)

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
        for found in map(self._find, _names(name) or self._usual(_TIMES)):
            if sum(size > 1 for size in found.shape) == 1:
                return found.whole().ravel()
            if name:
                raise InputError(
                    f"The times '{name}' have the shape {found.shape}, and are no list."
                )
        return None


def _names(given: Names) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _plain(name: str) -> str:
    """The word that a name ends in, without its folders, numbers and underscores."""
    return next(reversed(re.findall(r"[^/]+", re.sub(r"[*_]|\.np[yz]$", "", name))), "")


def _arrays(source: Sequence[Path] | Mapping[str, ArrayLike]) -> dict[str, Stored]:
    if isinstance(source, Mapping):
        arrays = {name: np.atleast_1d(values) for name, values in source.items()}
        return {name: Dense(a.shape, False, a.__getitem__) for name, a in arrays.items()}
    first = catalogue(source[0])
    if len(source) == 1:
        return first

    def member(file: Path, name: str) -> Stored:
        if name not in (found := catalogue(file)):
            raise InputError(f"{file} has no array '{name}', as the first file has.")
        return found[name]

    return {
        name: Stack([partial(member, file, name) for file in source], array.shape)
        for name, array in first.items()
    }
