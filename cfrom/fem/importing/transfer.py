"""Carrying another solver's field, wherever its values lie, to a flow's nodes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import InputError
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.importing.interpolation import Interpolation
from cfrom.fem.importing.matching import match
from cfrom.fem.mesh.grid import Grid, flat_axes, scattered, spanned
from cfrom.fem.mesh.mesh import Mesh, shape_of


@dataclass(frozen=True, eq=False)
class Samples:
    """A field's `values`, at the `points` or `on_cells`. Its `grid` is read only if needed."""

    points: Array
    values: Array
    on_cells: bool
    grid: Callable[[], Grid]
    name: str = "velocity"

    def lie_as(self, other: "Samples") -> bool:
        alike = (self.on_cells, self.values.shape) == (other.on_cells, other.values.shape)
        return alike and (self.points is other.points or np.array_equal(self.points, other.points))


def cloud(mesh: Mesh, points: Array) -> tuple[bool, Callable[[], Grid]]:
    """Whether some bare `points` are the centres of a mesh's cells, and the grid for them."""
    if points.shape == (len(mesh.cells), mesh.dimension) and np.isfinite(points).all():
        corners = mesh.cells[:, : shape_of(mesh).size(1)]
        gaps, rows = map(np.asarray, KDTree(points).query(mesh.points[corners].mean(1)))
        sizes = np.ptp(mesh.points[corners], axis=1).max(1)
        if (gaps < 0.1 * sizes).all() and len(np.unique(rows)) == len(rows):
            halves = [[0, 1, 2], [0, 2, 3]] if mesh.cell_type == "quad" else [slice(None)]
            simplices = np.concatenate([corners[:, half] for half in halves])
            return True, lambda: Grid(mesh.points, simplices, np.tile(rows, len(halves)), points)
    return False, lambda: scattered(points)


class FieldTransfer:
    """Carries each field that lies as the `first` does. The results are (all nodes, components).

    The nodes that are `held` are by default those that have a given velocity.
    """

    def __init__(self, parts: FlowParts, first: Samples, held: Mask | None = None) -> None:
        (space, constraints), points = parts.outline, first.points.astype(float)
        self._dim = dim = space.mesh.dimension
        if points.ndim != 2 or not dim <= points.shape[1] <= 3 or not np.isfinite(points).all():
            raise InputError(f"The points need {dim} to 3 finite coordinates each.")
        try:
            self._axes = flat_axes(points, dim)
        except InputError:
            raise InputError(
                f"The snapshots are {spanned(points)}D, and the model is {dim}D. Save a slice."
            ) from None
        self._count, self.remarks, self.name = len(points), list[str](), first.name
        self._matching = None if first.on_cells else match(space, points @ self._axes)
        if self._matching is None:
            grid = first.grid().flattened(self._axes)
            if grid.rank != dim:
                raise InputError(f"The snapshots are {grid.rank}D, and the model is {dim}D.")
            held = np.asarray((constraints.number < 0).all(1)) if held is None else held
            self._interpolation = Interpolation(space, grid, held)
            self._count, self.remarks = len(grid.places), self._interpolation.remarks

    def vectors(self, values: Array) -> Array:
        """The values, with one component along each of the model's axes."""
        count, dim = self._count, self._dim
        if not values.size or values.size % count or values.size // count not in (dim, 2, 3):
            raise InputError(
                f"A field must have {dim} component(s) at each of the {count} points. "
                f"Its shape is {values.shape}."
            )
        if values.ndim > 1 and len(values) != count:
            raise InputError(f"A field's shape must be ({count}, components), not {values.shape}.")
        vectors = values.reshape(count, -1).astype(float)
        if vectors.shape[1] < dim:
            raise InputError(f"The field has {vectors.shape[1]} components, on a {dim}D mesh.")
        return vectors @ self._axes if vectors.shape[1] == len(self._axes) else vectors[:, :dim]

    def scalars(self, values: Array) -> Array:
        """The values of a scalar, as a column."""
        if values.size != self._count:
            raise InputError(
                f"The {self.name} must have one value at each of the {self._count} points. Its "
                f"shape is {values.shape}."
            )
        return values.reshape(-1, 1).astype(float)

    def __call__(self, values: Array, boundary: Array | None = None) -> Array:
        """Cell data lean on the `boundary` values, if those are given."""
        if self._matching is not None:
            return self._matching(values)
        return self._interpolation(values, boundary)

    def nearest(self, values: Array) -> Array | None:
        """For cell data, the value of the cell that each node lies in."""
        return None if self._matching is not None else self._interpolation.nearest(values)
