"""What each axis of an array is.

The letters are t for the time, x, y and z for a grid, n for a list of points, and c for the
components. Brackets join those that are flattened into one axis, the slowest first.
"""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence

from cfrom.core.errors import InputError

Axes = tuple[str, ...]
Sizes = Mapping[str, int | None]  # for each letter that the array must have, its length if known
_LEGEND = (
    "t is the time, x, y and z are a grid's directions, n is a list of points, c is the "
    "components, and brackets join those that share an axis"
)


def spelt(axes: Axes) -> str:
    return "".join(f"({letters})" if len(letters) > 1 else letters for letters in axes)


def given_axes(
    text: str, shape: Sequence[int], options: Sequence[Sizes]
) -> tuple[Axes, dict[str, int]]:
    """The axes that a user has spelt, for those of the `shape` that are longer than 1."""
    plain = re.sub(r"[\s,]", "", text.lower())
    axes = tuple(part.strip("()") for part in re.findall(r"\([txyznc]+\)|[txyznc]", plain))
    letters = "".join(axes)
    if letters != re.sub(r"[()]", "", plain) or len(set(letters)) < len(letters) or "t" not in axes:
        raise InputError(
            f'snapshots.axes is "{text}". It needs t, and each letter once: {_LEGEND}.'
        )
    if len(axes) == len(shape):
        axes = tuple(letters for letters, size in zip(axes, shape, strict=True) if size > 1)
    long, letters = [size for size in shape if size > 1], "".join(axes)
    for sizes in options:
        if {*letters} - {"c"} == {*sizes} - {"c"} and (
            found := _fitted(axes, long, {**sizes, "c": None})
        ):
            return axes, found
    raise InputError(
        f'snapshots.axes is "{text}", which does not fit the shape {tuple(shape)}. '
        f"{_known(options)}"
    )


def guessed_axes(
    name: str, shape: Sequence[int], options: Sequence[Sizes], order: str, time_first: bool
) -> tuple[Axes, dict[str, int]]:
    """The only axes that fit. Of several, those with the coordinates' own `order` are taken."""
    long = [size for size in shape if size > 1]
    for flattened in (False, True):
        found = {
            axes: sizes
            for option in options
            for axes in _arrangements(option, len(long), flattened)
            if (sizes := _fitted(axes, long, option)) and _plausible(sizes, option)
            if axes[0] == "t" or not time_first
        }
        alike = {a: s for a, s in found.items() if re.sub("[tc]", "", "".join(a)) == order}
        if len(found := found if flattened else alike or found) == 1:
            return found.popitem()
        if found:
            choices = [f'"{spelt(axes)}"' for axes in found]
            raise InputError(
                f"The layout of '{name}' is ambiguous: its shape {tuple(shape)} fits "
                f"{', '.join(choices[:8])}{' and more' * (len(choices) > 8)}. Say which with "
                f"snapshots.axes, where {_LEGEND}."
            )
    raise InputError(
        f"The shape of '{name}', {tuple(shape)}, fits no layout. {_known(options)} Name the arrays "
        f"with snapshots.field, points and times, and give snapshots.axes, where {_LEGEND}."
    )


def _known(options: Sequence[Sizes]) -> str:
    sizes = {letter: size for option in options for letter, size in option.items() if size}
    listed = ", ".join(f"{letter} = {size}" for letter, size in sizes.items())
    return f"The coordinates and the times have the lengths {listed}." if sizes else ""


def _arrangements(sizes: Sizes, count: int, flattened: bool) -> Iterator[Axes]:
    if not flattened and len(sizes) == count:
        yield from itertools.permutations(sizes)
    elif flattened and count == 2:
        for letters in map("".join, itertools.permutations(key for key in sizes if key != "t")):
            yield from (("t", letters), (letters, "t"))


def _fitted(axes: Axes, shape: Sequence[int], sizes: Sizes) -> dict[str, int] | None:
    """The length of each letter, if these axes have this shape."""
    found: dict[str, int] = {}
    for letters, length in zip(axes, shape, strict=False):
        free = [letter for letter in letters if sizes[letter] is None]
        known = math.prod(sizes[letter] or 1 for letter in letters)
        if len(free) > 1 or length % known or (not free and length != known):
            return None
        found |= {letter: sizes[letter] or length // known for letter in letters}
    return found if len(axes) == len(shape) else None


def _plausible(found: Mapping[str, int], sizes: Sizes) -> bool:
    """Two or three along an axis are components, and no grid, unless the coordinates say so."""
    free = [found[letter] for letter in "xyzn" if sizes.get(letter, 0) is None]
    return found.get("c", 2) in (2, 3) and all(size > 3 for size in free)
