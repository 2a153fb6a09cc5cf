"""An array in a file, which is read one time after another however its axes lie."""

import math
import tempfile
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.series.numbering import FrameNumbers

_BLOCK = 2_000_000  # values that are read at once
_RUN = 512  # values: shorter runs of a file cost more to find than to read


class Stored(Protocol):
    """A file may say what an array is: its `role` such as "x" or "u", the role or else the name of
    each of its `axes`, and its `unit`. Where it does not, they are empty."""

    role: str
    axes: tuple[str, ...]
    unit: str

    @property
    def shape(self) -> tuple[int, ...]: ...

    def whole(self) -> Array: ...

    def take(self, axis: int, index: int) -> Array: ...


class Dense:
    """`read` takes an index of the array as it lies in the file: with its axes reversed, if it is
    in `fortran` order."""

    def __init__(
        self,
        shape: tuple[int, ...],
        fortran: bool,
        read: Callable[[Any], Any],
        role: str = "",
        axes: tuple[str, ...] = (),
        unit: str = "",
    ) -> None:
        self.role, self.axes, self.unit = role, axes, unit
        self.shape, self._turn, self._read = shape, -1 if fortran else 1, read
        self._sorted: dict[int, Any] = {}

    def whole(self) -> Array:
        return self._values(()).T if self._turn < 0 else self._values(())

    def take(self, axis: int, index: int) -> Array:
        shape, axis = self.shape[:: self._turn], range(len(self.shape))[:: self._turn][axis]
        if math.prod(shape) <= _BLOCK:
            values = np.asarray(self._small.take(index, axis))
        elif math.prod(shape[axis + 1 :]) >= _RUN or not axis:
            values = self._values((*[slice(None)] * axis, index))
        else:
            values = self._from_a_copy(shape, axis, index)
        return values.T if self._turn < 0 else values

    @cached_property
    def _small(self) -> Array:
        return self._values(())

    def _values(self, index: Any) -> Array:
        values = np.asarray(self._read(index))
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"An array has values of the type {values.dtype}, and no real numbers."
            )
        return np.array(values, float)

    def _from_a_copy(self, shape: tuple[int, ...], axis: int, index: int) -> Array:
        """The file is sorted by this axis once, or each time would cost a pass over all of it."""
        along = int(np.argmax(shape[:axis]))
        rest = [size for i, size in enumerate(shape) if i not in (axis, along)]
        row, count = 8 * math.prod(rest), shape[along]
        if axis not in self._sorted:
            self._sorted[axis] = file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            step = max(1, _BLOCK * count // math.prod(shape))
            for start in range(0, count, step):
                block = self._values((*[slice(None)] * along, slice(start, start + step)))
                for i, part in enumerate(np.moveaxis(block, (axis, along), (0, 1))):
                    file.seek(row * (i * count + start))
                    file.write(part.tobytes())
        self._sorted[axis].seek(row * index * count)
        values = np.fromfile(self._sorted[axis], count=row // 8 * count)
        return np.moveaxis(values.reshape(count, *rest), 0, along)


class Stack:
    """Numbered arrays of one shape, or one array in numbered files, along a new first axis.

    They are `like` the first one. Arrays in one file have the `numbering` of their names.
    """

    def __init__(
        self,
        members: Sequence[Callable[[], Stored]],
        like: Stored,
        numbering: FrameNumbers | None = None,
    ) -> None:
        self._members, self.shape, self.numbering = members, (len(members), *like.shape), numbering
        self.role, self.unit = like.role, like.unit
        self.axes = ("t", *like.axes) if like.axes else ()

    def whole(self) -> Array:
        return np.array([self.take(0, i) for i in range(self.shape[0])])

    def take(self, axis: int, index: int) -> Array:
        if axis:
            return np.array([member().take(axis - 1, index) for member in self._members])
        if (member := self._members[index]()).shape != self.shape[1:]:
            raise InputError(
                f"Number {index + 1} of the arrays has the shape {member.shape}, and the first "
                f"has {self.shape[1:]}."
            )
        return member.whole()
