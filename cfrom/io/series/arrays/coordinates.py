"""The places of an array's values: on a grid, or in a list of points."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.fem.mesh.grid import Grid, scattered


class Coordinates:
    """The places of the values: from no `arrays`, one of all points, or one for each direction.

    Attributes:
        options: For each way to read them, the length of each of the letters x, y, z and n.
        order: The letters of their own axes, if they are grids.
    """

    def __init__(self, arrays: Sequence[Array], spacing: Sequence[float] | None) -> None:
        arrays = [np.squeeze(array) for array in arrays if array.size > 1]
        if len(arrays) == 1 and arrays[0].ndim > 1:
            short = [i for i, size in enumerate(arrays[0].shape) if size in (2, 3)]
            if not short:
                raise InputError(
                    f"The points have the shape {arrays[0].shape}, with no axis of 2 or 3."
                )
            arrays = list(np.moveaxis(arrays[0], short[-1], 0))
        if not all(np.isfinite(array).all() for array in arrays):
            raise InputError("The coordinates must be finite, where the view is masked too.")
        if arrays and spacing:
            raise InputError("The data have coordinates, so leave out snapshots.spacing.")
        self._arrays, self._spacing, self.order = arrays, spacing, ""
        self.options: list[dict[str, int | None]] = []
        letters, shapes = "xyz"[: len(arrays)], {array.shape for array in arrays}
        if not arrays:
            self.options = [dict.fromkeys(space) for space in ("n", "xy", "xyz")]
        elif all(array.ndim == 1 for array in arrays):
            steps = [np.diff(array) for array in arrays]
            if len(arrays) > 1 and all((s > 0).all() or (s < 0).all() for s in steps):
                self.options.append(dict(zip(letters, map(len, arrays), strict=True)))
            if len(shapes) == 1:
                self.options.append({"n": len(arrays[0])})
        elif len(shapes) == 1 and arrays[0].ndim <= len(arrays):
            self.order = _directions(arrays)
            self.options = [dict(zip(self.order, arrays[0].shape, strict=True))]
        if not self.options:
            raise InputError(
                f"The coordinates, of the shapes {[a.shape for a in arrays]}, make neither a grid "
                "nor a list of points. Name them with snapshots.points."
            )

    def grid(self, sizes: Mapping[str, int]) -> Grid:
        """The grid, whose points have x as their slowest index."""
        letters = [letter for letter in "xyzn" if letter in sizes]
        shape, arrays = [sizes[letter] for letter in letters], self._arrays
        if not arrays:
            steps = self._spacing or [1.0]
            if len(steps) not in (1, len(shape)):
                raise InputError(f"snapshots.spacing needs 1 or {len(shape)} numbers.")
            arrays = [
                step * np.arange(size, dtype=np.float64)
                for step, size in zip(itertools.cycle(steps), shape)
            ]
        if letters == ["n"]:
            return scattered(np.column_stack(arrays))
        if self.order:
            arrays = [array.transpose([*map(self.order.index, letters)]) for array in arrays]
        else:
            arrays = list(np.meshgrid(*arrays, indexing="ij"))
        numbers = np.arange(arrays[0].size).reshape(shape)
        first = numbers[(slice(-1),) * len(shape)].reshape(-1, 1)
        strides = np.array(numbers.strides) // numbers.itemsize
        # Kuhn's simplices: each is a path along the edges, from one corner to the opposite one.
        paths = [first + np.r_[0, np.cumsum(path)] for path in itertools.permutations(strides)]
        return Grid(np.column_stack([array.ravel() for array in arrays]), np.concatenate(paths))


def _directions(arrays: Sequence[Array]) -> str:
    """A letter for each axis of a grid, by the coordinate that changes most along it."""
    count = arrays[0].ndim
    changes = np.array([[np.abs(np.diff(a, axis=i)).mean() for a in arrays] for i in range(count)])
    changes /= changes.sum(1, keepdims=True) + 1e-300
    best = max(
        itertools.permutations(range(len(arrays)), count),
        key=lambda p: changes[range(count), p].sum(),
    )
    return "".join("xyz"[sorted(best).index(i)] for i in best)
