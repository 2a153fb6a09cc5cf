"""Where the rows of some text frames lie."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh.grid import Grid, scattered
from cfrom.io.series.arrays.coordinates import Coordinates

_SAME = 1e-6  # of the extent: the round-off of six digits
_FULL = 0.3  # of a lattice, which frames that leave out their bad rows still fill
_REPEATED = 0.3  # of the rows: blocks share their edges, but not so many


class Places:
    """The places in some `samples` of the frames, each (rows, dimension): a lattice or a cloud.

    A frame may list them in any order, and may leave some out.
    """

    def __init__(self, samples: Sequence[Array]) -> None:
        every = np.concatenate(samples)
        self._slack = _SAME * max(np.ptp(every, axis=0).max(), 10 * _SAME * np.abs(every).max())
        axes = [_levels(column, self._slack) for column in every.T]
        numbers = np.transpose(
            [np.searchsorted(a, c + self._slack) for a, c in zip(axes, every.T, strict=True)]
        )
        distinct = np.sort(np.unique(numbers, axis=0, return_index=True)[1])
        filled = len(distinct) / np.prod([float(len(axis)) for axis in axes])
        ragged = len({len(sample) for sample in samples}) > 1
        self._points = every[distinct]
        self._axes = axes if filled == 1 or (ragged and filled > _FULL) else None
        self._last: tuple[Array, Indices] | None = None

    @cached_property
    def grid(self) -> Grid:
        long = [i for i, axis in enumerate(self._axes or ()) if len(axis) > 1]
        if self._axes is None or len(long) < 2:
            return scattered(self._points)
        axes = [self._axes[i] for i in long]
        flat = Coordinates(axes, None).grid(dict(zip("xyz", map(len, axes), strict=False)))
        points = np.tile(self._points[0], (len(flat.points), 1))
        points[:, long] = flat.points
        return Grid(points, flat.simplices)

    def arranged(self, points: Array, values: Array) -> Array:
        """The `values` of the rows at some `points`, in the order of the grid. Others are NaN."""
        if self._last is None or not np.array_equal(points, self._last[0]):
            gaps, rows = map(np.asarray, self._tree.query(points))
            if (far := gaps > max(10 * self._slack, 0.01 * self._spacing)).any():
                where = ", ".join(f"{x:g}" for x in points[far.argmax()])
                raise InputError(f"It has a row at ({where}), where the other frames have none.")
            if len(np.unique(rows)) < (1 - _REPEATED) * len(rows):
                raise InputError(
                    "It has several rows for each place. If those are frames, it needs a column "
                    "'time'. Or name all its coordinates with snapshots.points."
                )
            self._last = points, rows
        found = np.full((len(self.grid.points), values.shape[1]), np.nan)
        found[self._last[1]] = values
        return found

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.grid.points)

    @cached_property
    def _spacing(self) -> float:
        return float(np.asarray(self._tree.query(self.grid.points, 2)[0])[:, 1].min())


def _levels(values: Array, slack: float) -> Array:
    found = np.unique(values)
    return found[np.r_[True, np.diff(found) > slack]]
