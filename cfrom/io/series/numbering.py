"""The order of numbered files or arrays, and the gaps in their numbers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.terminal import note

# A minus counts as a sign only after a separator, since u-1 and u-2 are no negative numbers.
_SIGN, _EXPONENT = r"(?:(?<![^_=\-\s/])-)?", r"(?:[eE][-+]\d+)?"
_WHOLE = re.compile(rf"({_SIGN}\d+{_EXPONENT})")
_POINTED = re.compile(rf"({_SIGN}\d+(?:\.\d+)?{_EXPONENT})")
# A MATLAB name can't have a point, and has u_0_25 for 0.25.
NUMBER = re.compile(rf"({_SIGN}\d+(?:[._]\d+)?{_EXPONENT})")
_EVEN = 0.01  # of a step, by which a number may be rounded
_SHOWN = 3  # gaps


class FrameNumbers(NamedTuple):
    """The `order` of some names, and in that order the one number that changes, if just one does.

    `twins` are two names that have the same last number, as the frames of two cases do.
    """

    order: list[int]
    numbers: Array | None
    twins: tuple[str, str] | None = None


def numbering(names: Sequence[str], underscores: bool = False) -> FrameNumbers:
    """u_1.10 may be a decimal, or the tenth of run 1. The reading that is more even is taken."""
    readings = [_read(names, pattern) for pattern in (NUMBER if underscores else _POINTED, _WHOLE)]
    return max(readings, key=lambda pair: pair[0])[1]


def places(numbers: Array | None, count: int, what: str, timed: bool = False) -> Array:
    """How many intervals each frame lies after the first. Any gap is named.

    So are uneven numbers, unless the frames are `timed` by themselves.
    """
    plain = np.arange(count, dtype=float)
    if numbers is None or count < 3 or _evenness(numbers) == 1:
        return plain
    steps = np.diff(numbers) / np.diff(numbers).min()
    if _evenness(numbers) < 0.5 or (abs(steps - steps.round()) > _EVEN * steps).any():
        odd = int(np.argmax(abs(steps - np.median(steps))))
        if not timed:
            note(
                f"Warning: The numbers of {what} are uneven, as from {numbers[odd]:.10g} to "
                f"{numbers[odd + 1]:.10g}. An interval takes the frames to be evenly spaced."
            )
        return plain
    gaps = np.flatnonzero(steps > 1.5)
    spans = ", ".join(f"{numbers[i]:.10g} to {numbers[i + 1]:.10g}" for i in gaps[:_SHOWN])
    found, more = np.r_[0, np.cumsum(steps.round())], " and more" * (len(gaps) > _SHOWN)
    note(
        f"Warning: The numbers of {what} have a gap from {spans}{more}, "
        f"so {int(found[-1]) + 1 - count:,} frame(s) are missing. The others keep their times."
    )
    return found


def _read(names: Sequence[str], pattern: re.Pattern[str]) -> tuple[float, FrameNumbers]:
    """One reading of the numbers in some names, with a score that is higher for a likelier one."""
    parts = [pattern.split(name) for name in names]
    keys = [[float(w.replace("_", ".")) if i % 2 else w for i, w in enumerate(p)] for p in parts]
    order = sorted(range(len(names)), key=keys.__getitem__)
    if len({*map(tuple, keys)}) < len(names):
        return -1.0, FrameNumbers(order, None)
    if len({*map(len, keys)}) > 1:
        return 0.0, FrameNumbers(order, None)
    columns = [*zip(*(keys[i] for i in order), strict=True)]
    varying = [i for i, column in enumerate(columns) if len({*column}) > 1]
    if not (counted := [i for i in varying if i % 2]):
        return 0.0, FrameNumbers(order, None)
    last = np.array(columns[counted[-1]], float)
    if len(np.unique(last)) == len(last):
        ordered = bool((np.diff(last) > 0).all()) and len({columns[i] for i in varying}) == 1
        return _evenness(last) if ordered else 0.0, FrameNumbers(order, last if ordered else None)
    if _is_clock([[parts[k][i] for k in order] for i in varying], parts[0][varying[0] + 1 :]):
        return 0.0, FrameNumbers(order, None)
    first, second = np.flatnonzero(last == last[np.argmax(_counts(last) > 1)])[:2]
    return 0.0, FrameNumbers(order, None, (names[order[first]], names[order[second]]))


def _is_clock(fields: list[list[str]], rest: list[str]) -> bool:
    """Whether the parts of some names that change are those of a time of day.

    Its seconds come round again, as the frames of several cases do, but they reach the end of their
    minute. The `rest` of a name follows the first such part.
    """
    pairs = all(re.fullmatch(r"[0-5]\d", word) for field in fields[:2] for word in field)
    return pairs and len(rest[0]) == 1 and max(fields[1]) >= "45"


def _counts(values: Array) -> Indices:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[which]


def _evenness(numbers: Array) -> float:
    """The share of the steps that are the least one."""
    steps = np.diff(numbers)
    return float(np.mean(steps < steps.min() * (1 + 2 * _EVEN))) if steps.size else 1.0
